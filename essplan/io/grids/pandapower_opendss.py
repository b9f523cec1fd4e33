"""What pandapower's converter makes of an OpenDSS model: banks to join, and guesses to warn of."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean

from essplan.io.grids.pandapower_tables import Edits, Net
from essplan.io.grids.source import Row
from essplan.model.checks import listed

_DEFAULT_KA = 0.4  # OpenDSS's normamps
_AVERAGED = ("vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent")


def regulator_banks(net: Net) -> list[list[Row]]:
    """The converter makes each single-phase regulator a three-phase trafo, so a bank looks parallel."""
    if not net.record("opendss_import").values:
        return []
    kv = {bus: row.get("vn_kv") for bus, row in net.rows("bus").items()}
    between = defaultdict(list)
    for row in net.in_service("trafo").values():
        between[row.id("hv_bus"), row.id("lv_bus")].append(row)
    return [rows for (hv, lv), rows in between.items() if kv.get(hv) == kv.get(lv) and len(rows) in (2, 3)]


def banks_joined(net: Net) -> Edits:
    """The first unit of each bank stands for all of it, at the mean tap."""
    edits: Edits = {}
    for bank in regulator_banks(net):
        edits |= dict.fromkeys(row.name for row in bank)
        means = {key: fmean(row.number(key) for row in bank) for key in _AVERAGED}
        edits[bank[0].name] = means | {"sn_mva": len(bank) * min(row.number("sn_mva") for row in bank)}
    return edits


def opendss_notes(net: Net) -> Iterator[str]:
    if not (report := net.record("opendss_import")).values:
        return
    laterals = int(report.number("single_phase_lines", 0) + report.number("two_phase_lines", 0))
    yield (
        "The grid is a balanced equivalent of an OpenDSS model, so single phases may break limits that "
        f"it keeps. Lines of one or two phases ({laterals}) count as three-phase lines, which "
        "understates their current, voltage drop and losses. pandapower's converter may also leave out "
        "the source's impedance, iron losses and generators: compare the net with the model."
    )
    if isinstance(said := report.get("warnings"), list) and said:
        yield f"pandapower's OpenDSS converter says: {listed(map(str, said), 4)}."
    for bank in regulator_banks(net):
        yield (
            f"{listed(row.name for row in bank)} are taken as the phases of one bank of regulators: "
            f"{bank[0].name} stands for them, with their summed rating, fixed at their mean tap."
        )
    lines = net.in_service("line").values()
    if guessed := [row.name for row in lines if row.get("max_i_ka") == _DEFAULT_KA]:
        yield (
            f"{listed(guessed, 4)}: the rating of 400 A is what OpenDSS makes up where the model gives none. "
            "Check it, and give normamps in the model or max_i_ka in the net."
        )
    if lines:
        total_km = sum(km for row in lines if isinstance(km := row.get("length_km"), int | float))
        yield (
            f"The lines add up to {total_km:,.4g} km. The converter takes a length with no unit as km, and a "
            "series reactor as 1 km. That changes no impedance, but check the lengths before you price by km."
        )
