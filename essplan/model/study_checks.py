"""Checks a study's tables against each other. Each table has checked its own values."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from essplan.model import checks
from essplan.model.dated_prices import DatedPrices, prices_on
from essplan.model.economics import DAY_TYPE_KEYS
from essplan.model.errors import InputError
from essplan.model.futures import Outlook
from essplan.model.generation import check_inverter_buses, generating_buses
from essplan.model.grid import check_margins, check_regulators
from essplan.model.grid.naming import refuse_mixture
from essplan.model.growth import (
    RATE_KEYS,
    StageYears,
    check_additions,
    check_rates,
    prosumption_key,
)
from essplan.model.history import History
from essplan.model.inverters import Inverters
from essplan.model.limits import MAX_CANDIDATES, MAX_FUTURE_STAGES, check_memory, check_size
from essplan.model.relief_prices import RELIEF_KEYS
from essplan.model.scenarios import Forecast, Scenarios
from essplan.model.storage import SITE_KEYS

if TYPE_CHECKING:
    from essplan.model.study import Study


def check_controls(study: "Study") -> None:
    check_regulators(study.grid)
    check_margins(study.grid)
    moves = isinstance(study.grid.slack_voltage_pu, Mapping)
    is_measured = getattr(study.prosumption, "slack_voltage_pu", None) is not None
    if moves and is_measured:
        raise InputError(
            "grid.slack_voltage_pu has no effect: the prosumption gives the measured voltage. Keep one."
        )


def check_day_types(study: "Study") -> None:
    day_types = tuple(dict.fromkeys(study.prosumption.day_type))
    names = {"prosumption.days_per_year": list(study.days_per_year)}
    for key in DAY_TYPE_KEYS:
        if isinstance(prices := getattr(study.economics, key), Mapping):
            names[f"economics.{key}"] = [day for day in prices if day != "default"]
    for key, named in names.items():
        if unknown := [day for day in named if day not in day_types]:
            raise InputError(
                f"{key} names day type {checks.listed(unknown)}, which the prosumption does not have. "
                + checks.suggestion(unknown[0], day_types)
            )
    if missing := [day for day in day_types if day not in study.days_per_year]:
        raise InputError(
            f"prosumption.days_per_year lacks day type {checks.listed(missing)}. "
            "Give each day type the number of days a year that it stands for."
        )
    _check_prices(study, day_types)


def _check_prices(study: "Study", day_types: tuple[str, ...]) -> None:
    economics, source, steps = study.economics, study.prosumption, study.prosumption.p_kw.shape[1]
    days = source.name if isinstance(source, Scenarios) else ("",)  # A forecast has no dates.
    if isinstance(source, History) and source.held_out:
        days += source.held_out.name
    of_day_type: dict[str, Callable[[str], object]] = {
        "imbalance_per_mwh": economics.imbalance_price,
        "surplus_per_mwh": economics.surplus_price,
        "energy_prices": lambda day_type: economics.energy_price(day_type, steps),
    }
    for key, price_of in of_day_type.items():
        if isinstance(prices := getattr(economics, key), DatedPrices):
            prices_on(prices, days, steps, f"economics.{key}")
        elif prices is not None:
            for day_type in day_types:
                price_of(day_type)


def check_uncertainty(study: "Study") -> None:
    if not isinstance(study.prosumption, Forecast):
        if study.uncertainty is not None:
            raise InputError("The table uncertainty has an effect only on a forecast. Remove it.")
        return
    if study.uncertainty is None:
        raise InputError(
            "A forecast needs the table uncertainty, with load_sigma, pv_sigma, bus_correlation "
            "and correlation_hours."
        )
    day_types, steps, _ = study.prosumption.p_kw.shape
    buses = len(set(study.prosumption.bus))
    check_size(
        "uncertainty.scenarios",
        scenarios=day_types * study.uncertainty.scenarios,
        steps=steps,
        buses=buses,
    )
    # Fresh days are drawn one day type at a time.
    check_size("validation.scenarios", scenarios=study.validation.scenarios, steps=steps, buses=buses)


def check_storage(study: "Study") -> None:
    if len(study.candidates) > study._most_candidates:
        raise InputError(
            f"storage.candidates holds {len(study.candidates):,} buses, and at most {MAX_CANDIDATES:,} "
            "can be searched. List the buses at which storage could really stand."
        )
    existing = [battery.bus for battery in study.storage.existing]
    for key, buses in (("storage.candidates", study.candidates), ("storage.existing", existing)):
        check_buses(study, buses, key)
        _check_distinct_nodes(study, buses, key)
    sites = dict.fromkeys([*study.candidates, *existing])
    for key in SITE_KEYS:
        value = getattr(study.storage, key)
        for bus in value if isinstance(value, Mapping) else ():
            if bus not in sites and bus != "default":
                raise InputError(
                    f"storage.{key}.{bus} has no effect: {bus!r} is not among storage.candidates. "
                    + checks.suggestion(bus, [*sites, "default"])
                )
    for bus in sites:
        study.storage.at(bus)


def check_flexibility(study: "Study") -> None:
    buses = [offer.bus for offer in study.flexibility]
    check_buses(study, buses, "flexibility")
    _check_distinct_nodes(study, buses, "flexibility")


def check_relief_prices(study: "Study") -> None:
    for key in RELIEF_KEYS:
        if isinstance(prices := getattr(study.economics, key), Mapping):
            buses = [bus for bus in prices if bus != "default"]
            check_buses(study, buses, f"economics.{key}")
            _check_distinct_nodes(study, buses, f"economics.{key}")
    if isinstance(prices := study.economics.unserved_per_mwh, Mapping) and "default" not in prices:
        node_of = study.grid.network.node_of
        priced = {node_of[bus] for bus in prices}
        if missing := [bus for bus in study.grid.buses[1:] if node_of[bus] not in priced]:
            raise InputError(
                f"economics.unserved_per_mwh has no price for bus {checks.listed(missing)}. Add a 'default'."
            )


def check_growth(study: "Study", outlooks: Sequence[Outlook]) -> None:
    network, own = study.grid.network, {future.name: future.growth for future in study.futures}
    for outlook in outlooks:
        growth = outlook.growth
        try:
            for key in RATE_KEYS:
                if isinstance(rates := getattr(growth, key), Mapping):
                    check_naming(study, rates, f"growth.{key}")
            check_rates(growth, network, study.prosumption)
            check_naming(study, [one.bus for one in growth.additions], "growth.additions")
            check_additions(growth, network, study.prosumption, study.economics.years)
        except InputError as error:
            place = f"In future {outlook.name!r}: " if own.get(outlook.name or "") else ""
            raise InputError(f"{place}{error}") from None


def check_stages(study: "Study", outlooks: Sequence[Outlook], stages: Sequence[StageYears]) -> None:
    futures = len(study.futures)
    if futures and len(stages) == 1:
        raise InputError(
            "Futures need at least two stages, and this study has one: all that is bought in the first "
            "stage is the same in every future. Add a later year to growth.stage_years."
        )
    remedy = "Give fewer futures, or fewer growth.stage_years."
    if futures * len(stages) > MAX_FUTURE_STAGES:
        raise InputError(
            f"{futures} futures of {len(stages)} stages make {futures * len(stages)} cases, and at most "
            f"{MAX_FUTURE_STAGES} can be planned. {remedy}"
        )
    sets = len({prosumption_key(one.growth, s.last) for one in outlooks for s in stages})
    days, steps, _ = study.prosumption.p_kw.shape
    days *= study.uncertainty.scenarios if study.uncertainty else 1
    buses = len(set(study.prosumption.bus))
    check_memory(
        f"{sets} stages{' of all futures' * bool(futures)}, each with {days:,} scenarios of {steps:,} "
        f"steps at {buses:,} buses,",
        16 * sets * days * steps * buses,
        f"Use fewer scenarios, longer steps, or fewer stages{' or futures' * bool(futures)}.",
    )


def check_inverters(study: "Study", outlooks: Sequence[Outlook]) -> None:
    """Of a study that has inverters' rules, or may buy them."""
    owner = "[inverters]" if study.inverters else "reinforcement.inverter_control"
    additions = (one for outlook in outlooks for one in outlook.growth.additions)
    buses = generating_buses(study.prosumption, additions, owner)
    check_inverter_buses(study.inverters or Inverters(), study.grid.network, buses)
    if (
        study.inverters
        and study.reinforcement
        and study.inverters.control == study.reinforcement.inverter_control
    ):
        raise InputError(
            "reinforcement.inverter_control has no effect: the inverters have that control already, by "
            "inverters.control. Remove one of the two."
        )


def check_buses(study: "Study", buses: Sequence[str], owner: str) -> None:
    known = study.grid.network.node_of
    check_naming(study, buses, owner)
    if unknown := [bus for bus in dict.fromkeys(buses) if bus not in known]:
        raise InputError(
            f"{owner} names unknown bus {checks.listed(unknown)}, which the grid does not have. "
            + checks.suggestion(unknown[0], known)
            + ' Or write "all".' * (owner == "storage.candidates")
        )


def check_naming(study: "Study", buses: Iterable[str], owner: str) -> None:
    refuse_mixture(buses, study.grid.ambiguous_names, study.grid.aliases, owner)


def _check_distinct_nodes(study: "Study", buses: Iterable[str], key: str) -> None:
    seen: dict[int, str] = {}
    for bus in buses:
        node = study.grid.network.node_of[bus]
        if node in seen:
            raise InputError(f"{key} names one bus twice, as {seen[node]!r} and {bus!r}. Keep one.")
        seen[node] = bus
