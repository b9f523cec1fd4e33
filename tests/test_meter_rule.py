"""A column counts only where something says that it is electric power, and which way that flows."""

import random
import re
import tomllib

import numpy as np
import pytest
from meter_exports import KW, STARTS, STEP, iso, joined, read_files, says

from essplan import InputError

LOAD = KW[:, 0].astype(float)
NOISE = np.random.default_rng(4).integers(1, 90, (4, len(LOAD)))
DAYTIME = np.array([7 <= start.hour < 19 for start in STARTS])
SUN = DAYTIME * 8 * NOISE[0]
DRAWN, FED = np.maximum(LOAD - SUN, 0), np.maximum(SUN - LOAD, 0)
BY_DAY, BY_NIGHT = np.where(DAYTIME, LOAD, np.nan), np.where(DAYTIME, np.nan, LOAD)
ANY = {"meters": {"*": "3"}}


def table(columns, title=()):
    pairs = list(columns.items()) if isinstance(columns, dict) else columns
    cells = [np.broadcast_to(values, len(STARTS)).tolist() for _, values in pairs]
    rows = (joined([iso(t), *row], ";").replace("nan", "") for t, *row in zip(STARTS, *cells, strict=True))
    return [*title, joined(["Time", *(name for name, _ in pairs)], ";"), *rows]


def by_rows(column, series, header="kW"):
    rows = (f"{iso(t)};{name};{values[at]}" for at, t in enumerate(STARTS) for name, values in series.items())
    return [f"Time;{column};{header}", *rows]


def total(export, key="p_kw"):
    return (getattr(export.days, key) * export.days.sign).sum(axis=2).ravel()


@pytest.mark.parametrize(
    "other",
    [
        *(
            "Gas",
            "Gas (kWh)",
            "GasUsageKwh",
            "Gasverbrauch kWh",
            "Water usage",
            "Fernwärme (kWh)",
            "Heat kWh",
        ),
        *("North Amps", "North kV", "Current L1", "U L1", "Strom (A)", "Hz", "North kVA", "Consumption m3"),
        *("Consumption (€)", "Export credit", "Loading %", "Außentemperatur", "Max demand kW"),
        *("1-0:32.7.0", "7-0:3.0.0", "0-1:24.2.1", "1-1:1.6.0 [kW]", "1-1:9.29.0", "1.0.31.7.0.255"),
    ],
)
@pytest.mark.parametrize("own", ["North kW", "Consumption (kW)"])
def test_what_is_no_electric_power_is_left_out_and_named(tmp_path, own, other):
    export = read_files(tmp_path, table({own: LOAD, other: NOISE[1]}), unit="kW", **ANY)
    np.testing.assert_allclose(total(export), LOAD)
    assert says(export, f"not read: the column {other!r}")


READ = {
    "numbered tariffs": (table({"Electricity 1": BY_DAY, "Electricity 2": BY_NIGHT, "Gas": 5.5}), LOAD),
    "tariffs in unknown words": (table({"Consumo diurno": BY_DAY, "Consumo noturno": BY_NIGHT}), LOAD),
    "tariffs alone": (table({"T1": BY_DAY, "T2": BY_NIGHT}), LOAD),
    "a water heater": (table({"Water heater": LOAD}), LOAD),
    "production": (table({"ConsumptionUsageKw": LOAD, "ProductionUsageKw": SUN}), LOAD - SUN),
    "another column's unit": (table({"Gas": NOISE[1], "Unit": "m3", "Electricity": LOAD}), LOAD),
    "a unit now and then": (table({"Value": LOAD, "Unit": ["kW", "", "-", ""] * 48}), LOAD),
    "a copy": (table({"Consumo medido": LOAD, "Consumo registado": LOAD}), LOAD),
    "a sum and its parts": (
        table({"Site consumption": LOAD + SUN, "Shop consumption": LOAD, "Pump consumption": SUN}),
        LOAD + SUN,
    ),
    "a sum among registers": (
        by_rows("Register", {"Verbrauch gesamt": LOAD + SUN, "Verbrauch Ofen": LOAD, "Verbrauch Pumpe": SUN}),
        LOAD + SUN,
    ),
    "numbered meters": (table({"MT_001": LOAD, "MT_002": SUN, "Total": LOAD + SUN}), LOAD + SUN),
    "two-way meters": (table({"Shop 1 import": DRAWN, "Shop 1 export": FED, "Shop 2 import": SUN}), LOAD),
    "gas in rows": (by_rows("Type", {"Electricity": DRAWN, "Gas": NOISE[1], "Feed-in": FED}), LOAD - SUN),
    "a meter called Export": (by_rows("meter", {"Export": LOAD, "Mill": SUN}), LOAD + SUN),
    "two docks": (by_rows("meter", {"Import Dock": LOAD, "Export Dock": NOISE[1]}), LOAD + NOISE[1]),
    "a meter and its export": (by_rows("meter", {"M7": DRAWN, "M7 export": FED}), LOAD - SUN),
    "whole codes": (table({"1-0:1.29.0*255": DRAWN, "1.0.2.29.0.255": FED}), LOAD - SUN),
    "codes of phases": (table({"1-0:21.7.0": LOAD, "1-0:41.7.0": 3, "1-0:62.7.0.255": SUN}), LOAD + 3 - SUN),
    "codes of net power": (table({"16.7.0": LOAD - SUN, "1.7.0": DRAWN, "2.7.0": FED}), LOAD - SUN),
    "a direction in the title": (table({"kW": SUN}, ["Direction;Export", ""]), -SUN),
    "a code in the title": (table({"Wert": SUN}, ["Zählpunkt;Kennzahl;x", "AT1;1-1:2.9.0 P.01;y"]), -SUN),
    "a name in the title": (
        table({"kW": LOAD}, ["Customer;Solar Street Bakery", "Exported by;me", ""]),
        LOAD,
    ),
    "a name given once": (table({"Meter": ["M7", *[""] * (len(LOAD) - 1)], "kW": LOAD}), LOAD),
    "a table beside it": (
        table(
            [
                ("Value", LOAD),
                ("Day", [iso(t) for t in STARTS[::48]] + [""] * 188),
                ("Value", [9] * 4 + [""] * 188),
            ]
        ),
        LOAD,
    ),
}


@pytest.mark.parametrize("name", READ)
def test_what_the_file_shows_is_read(tmp_path, name):
    lines, right = READ[name]
    np.testing.assert_allclose(total(read_files(tmp_path, lines, unit="kW", **ANY)), right)


@pytest.mark.parametrize(
    ("lines", "asked"),
    [
        (table({"House (kW)": LOAD, "Turbine (kW)": SUN}), "House (kW)"),
        (table({"Export Dock (kW)": LOAD, "Mill (kW)": SUN}), "Export Dock (kW)"),
        (table({"Channel 1": LOAD, "Channel 2": SUN}), "Channel 2"),
        (table({"North kW": LOAD, "North Ia": NOISE[1]}), "North Ia"),
        (table({"Verbrauch": LOAD, "Netzbezug": DRAWN, "Batteriebezug": LOAD - DRAWN}), "Netzbezug"),
        (table({"Consumption": LOAD, "Production": SUN, "Export": FED}), "Production"),
        (table([("Usage", LOAD), ("Usage", SUN + 1)]), "#3"),
        (table([("[kWh]", SUN), ("[kW]", SUN), ("[kW]", LOAD)]), "[kWh]"),
        (table({"Wert": LOAD}, ["OBIS;1-1:3.29.0", ""]), "Wert"),
        (table({"Bezug": DRAWN, "Lieferung": FED}), "Lieferung"),
        (by_rows("Customer", {"Import Dock": LOAD, "Export Dock": NOISE[1]}), "Export Dock"),
        (table({"kW": LOAD}, ["Commodity;Gas", ""]), "kW"),
        (table({"kW": SUN}, ["Einspeisung Sonnenhof", ""]), "kW"),
        (table({"Verbrauch": SUN}, ["Energierichtung;Einspeisung", ""]), "Verbrauch"),
    ],
)
def test_what_it_does_not_show_is_asked(tmp_path, lines, asked):
    with pytest.raises(InputError, match=re.escape(f'\n"{asked}" = "?"')):
        read_files(tmp_path, lines, unit="kW", **ANY)


def test_a_pattern_names_meters_but_sets_no_sign(tmp_path):
    lines = table({"Water works kW": LOAD, "Water works kV": 11.1, "Mill kW": SUN})
    export = read_files(tmp_path, lines, meters={"Water*": "2", "Mi*": "3"})
    np.testing.assert_allclose(export.days.p_kw.reshape(-1, 2).T, [LOAD, SUN])
    with pytest.raises(InputError, match="'Export Dock kW'"):
        read_files(tmp_path, table({"Export Dock kW": LOAD, "Mill kW": SUN}), meters={"Ex*": "2", "Mi*": "3"})


@pytest.mark.parametrize(
    "names",
    ["Q1 Q2 Q3 Q4", "QI QII QIII QIV", "R1 R2 R3 R4", "1-1:5.29.0 1-1:6.29.0 1-1:7.29.0 1-1:8.29.0.255"],
)
def test_quadrants_one_and_two_draw_reactive_power(tmp_path, names):
    columns = {f"{name} [kvar]": values for name, values in zip(names.split(), NOISE, strict=True)}
    export = read_files(tmp_path, table({"A+ [kW]": LOAD} | columns), **ANY)
    np.testing.assert_allclose(total(export, "q_kvar"), [1, 1, -1, -1] @ NOISE)
    export = read_files(tmp_path, table({"E3 [kW]": LOAD, "Q3 [kvar]": NOISE[0]}), **ANY)
    np.testing.assert_allclose(total(export, "q_kvar"), NOISE[0])  # Here it is Australia's third channel.


def test_an_import_that_ends_is_no_zero(tmp_path):
    late = np.arange(len(LOAD)) >= 96
    for columns in (
        {"E1": LOAD, "E2": np.where(late, np.nan, 5), "B1": np.where(late, SUN, np.nan)},
        {"Import": np.where(late, np.nan, LOAD), "Export": np.where(late, SUN, np.nan)},
    ):
        assert np.isnan(total(read_files(tmp_path, table(columns), unit="kW", **ANY))[-48:]).all()


def test_blocks_are_joined_only_under_like_titles(tmp_path):
    def blocks(code):
        header, *rows = table({"kW": LOAD})
        titles = (
            ["Point;Code;From;To;", f"AT00990042;{own};{t:%d.%m.%Y};;x"]
            for own, t in (("1.9.0", STARTS[0]), (code, STARTS[96]))
        )
        return [*next(titles), header, *rows[:96], *next(titles), header, *rows[96:]]

    np.testing.assert_allclose(total(read_files(tmp_path, blocks("1.9.0"), **ANY)), LOAD)
    with pytest.raises(InputError, match="another table begins above row 102"):
        read_files(tmp_path, blocks("2.9.0"), **ANY)


def test_each_column_of_units_serves_its_own_readings(tmp_path):
    hourly = np.where(np.arange(len(LOAD)) % 2, np.nan, LOAD.reshape(-1, 2).mean(axis=1).repeat(2))
    units = ["kWh", "-"] * (len(LOAD) // 2)
    lines = table([("Usage", hourly), ("Units", units), ("Usage", LOAD / 2), ("Units", "kWh")])
    for keys in ({}, {"columns": {"#2": "ignore"}}):
        np.testing.assert_allclose(total(read_files(tmp_path, lines, **ANY, **keys)), LOAD)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("UNA:+.? 'UNB+UNOC:3+1:500'UNH+1+MSCONS:D:04B:UN'", "EDIFACT"),
        ("UNB+UNOA:1+X'\nUNH+1+MSCONS:D'", "EDIFACT"),
        ('<?xml version="1.0"?>\n<feed>\n<start>2023-05-11,1</start>', "XML"),
        ("<html><table><tr><td>2023-05-11", "HTML"),
        ('[{"time": "2023-05-11", "kw": 1}]', "JSON"),
        ("100,NEM13,202305110000,A,B\n250,1,11", "NEM13"),
    ],
)
def test_other_formats_are_named(tmp_path, text, name):
    with pytest.raises(InputError, match=f"{name}.*Convert it to CSV"):
        read_files(tmp_path, [text])


def test_the_voltage_above_may_be_measured(tmp_path):
    pu = 1 + NOISE[0] / 2000
    phases = {"U1": 400 * (pu + 0.01) / 3**0.5, "U2": 400 * (pu - 0.01) / 3**0.5}
    for files, columns in (
        (table({"3": LOAD, "U": pu}), {"U": "voltage pu"}),
        ({"a.csv": table({"3": LOAD}), "b.csv": table({"U": 0.4 * pu})}, {"U": "voltage kV"}),
        (table({"3": LOAD} | phases), dict.fromkeys(phases, "voltage V to neutral")),
        (
            [
                "t,bus,kW,U",
                *(
                    f"{iso(t)},{bus},{x * (bus == 3)},{u - (bus > 1) / 9}"
                    for t, x, u in zip(STARTS, LOAD, pu, strict=True)
                    for bus in (3, 1)
                ),
            ],
            {"U": "voltage pu"},
        ),
    ):
        export = read_files(tmp_path, files, columns=columns)
        np.testing.assert_allclose(export.days.slack_voltage_pu.ravel(), pu)
        np.testing.assert_allclose(total(export), LOAD)
    with pytest.raises(InputError, match=r"row 2.*far from the 0.4 kV.*to neutral"):
        read_files(tmp_path, table({"3": LOAD} | phases), columns={"U1": "voltage V"})


def nem12(channels, suffix, kw, days, unit="kWh", null=()):
    lines = [f"200,7001,{channels},1,{suffix},,M1,{unit},{STEP.seconds // 60:03},"]
    for day in days:
        energy = kw[48 * day : 48 * day + 48] / 2
        energy[9:30] *= day not in null
        lines.append(f"300,{STARTS[48 * day]:%Y%m%d},{joined(energy)},{'V' if day in null else 'A'},,,,")
        lines += ["400,1,9,A,,", "400,10,30,N,,", "400,31,48,S14,,"] * (day in null)
    return lines


EARLY, LATE, ALL = range(2), range(2, 4), range(4)
IS_LATE = np.arange(len(LOAD)) >= 96


@pytest.mark.parametrize("apart", [False, True], ids=["one file", "two files"])
def test_nem12_lists_the_channels_that_exist(tmp_path, apart):
    early = [*nem12("E1E2", "E1", LOAD, EARLY), *nem12("E1E2", "E2", NOISE[1], EARLY)]
    late = [
        line
        for name, kw in {"E1": LOAD, "B1": SUN, "E3": NOISE[2]}.items()
        for line in nem12("B1E1E3Q1", name, kw, LATE)
    ]
    late += nem12("B1E1E3Q1", "Q1", NOISE[3], LATE, "kVArh")
    files = {"a.csv": ["", *early], "b.csv": late} if apart else ["100,NEM12,1,A,B", *early, *late, "900"]
    export = read_files(tmp_path, files, power_factor=0.8, **ANY)
    right = LOAD + np.where(IS_LATE, NOISE[2] - SUN, NOISE[1])
    np.testing.assert_allclose(total(export), right)
    np.testing.assert_allclose(total(export, "q_kvar"), np.where(IS_LATE, NOISE[3], 0.75 * right))


@pytest.mark.parametrize("listed", [("E1E2", "E1E2"), ("E1", "E2")])
def test_nem12_gaps_stay_gaps(tmp_path, listed):
    lines = [*nem12(listed[0], "E1", LOAD, ALL, null=[1]), *nem12(listed[1], "E2", NOISE[1], range(3))]
    gaps = np.flatnonzero(np.isnan(total(read_files(tmp_path, lines, **ANY))))
    assert gaps.tolist() == [*range(57, 78), *range(144, 192)]


def test_nem12_counts_one_of_the_main_and_the_check_meter(tmp_path):
    series = {"D1": LOAD, "E1": LOAD + 1, "F1": LOAD - 1, "B1": SUN, "C1": SUN + 1, "V1": 230 + NOISE[0]}
    lines = [
        line
        for name, kw in series.items()
        for line in nem12("".join(series), name, kw, ALL, "kWh" * (name != "V1"))
    ]
    export = read_files(tmp_path, [line.replace(",", ";") for line in lines], **ANY)
    np.testing.assert_allclose(total(export), LOAD - SUN)
    assert says(export, "the channels 'E1', 'F1', 'C1'") and says(export, "'V1', which is no electric power")
    np.testing.assert_allclose(
        total(read_files(tmp_path, lines, registers={"D1": "ignore"}, **ANY)), LOAD + 1 - SUN
    )


# For each kind of column: what it is, its readings, and its names, of which some are unknown.
KINDS = {
    "import": ("import", DRAWN, ["Import", "Netzbezug", "1.29.0", "A+", "Otto", "Tarve", "Value"]),
    "export": ("export", FED, ["Export", "Einspeisung", "1-1:2.29.0.255", "A-", "Anto", "Myynti"]),
    "consumption": ("ignore", LOAD, ["Consumption", "Verbrauch gesamt", "Talo"]),
    "part": ("ignore", DRAWN // 3, ["Pump import", "Sauna", "Lamppu"]),
    "other": ("ignore", NOISE[1], ["Gas", "Amps", "Kaasu", "Virta"]),
}


@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 500), marks=pytest.mark.slow)])
def test_printed_keys_give_the_right_power(tmp_path, seeds):
    """Pasted as they are, they are refused. Answered, they give the truth. A wrong sum is never silent."""
    asked = 0
    for seed in seeds:
        rng = random.Random(seed)
        kinds = ["import", "export", *rng.sample(list(KINDS)[2:], rng.randrange(3))]
        columns = {rng.choice(KINDS[kind][2]): kind for kind in rng.sample(kinds, len(kinds))}
        series, unit = {name: KINDS[kind][1] for name, kind in columns.items()}, rng.choice(["", " (kW)"])
        in_rows = rng.random() < 0.4
        lines = (
            by_rows(rng.choice(["Register", "Suunta"]), series)
            if in_rows
            else table({name + unit: kw for name, kw in series.items()})
        )
        answers = {"Suunta": "register"} | {
            name + unit * (not in_rows): KINDS[kind][0] for name, kind in columns.items()
        }
        keys, export = {"unit": "kW", **ANY}, None
        for _ in range(4):
            try:
                export = read_files(tmp_path, lines, **keys)
                break
            except InputError as error:
                ((name, printed),) = tomllib.loads(str(error).split("\n\n")[1])["history"].items()
            asked += 1
            with pytest.raises(InputError, match="is still"):
                read_files(tmp_path, lines, **keys | {name: printed})
            keys[name] = keys.get(name, {}) | {key: answers[key] for key in printed}
        if not np.allclose(total(export), LOAD - SUN):
            counted = [name for name, kind in columns.items() if kind in ("import", "export")]
            named = any(
                re.search(f"not read.*'{re.escape(name)}", text)
                for name in counted
                for text in export.warnings
            )
            assert named and len(keys) == 2, (seed, lines[0], list(columns), keys)
    assert asked > len(seeds) / 4


@pytest.mark.parametrize("name", ["Export Dock", "Solar Street kW"])
@pytest.mark.parametrize("kind", ["columns", "registers"])
def test_a_sign_that_may_come_from_a_name_is_told_and_can_be_set(tmp_path, name, kind):
    lines = table({name: LOAD}) if kind == "columns" else by_rows("Register", {name: LOAD})
    assert says(read_files(tmp_path, lines, unit="kW", **ANY), f"only a name, say so in history.{kind}")
    export = read_files(tmp_path, lines, unit="kW", **{kind: {name: "import"}}, **ANY)
    np.testing.assert_allclose(total(export), LOAD)
    assert not says(export, "only a name")
