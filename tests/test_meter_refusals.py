"""An export that is unclear or damaged is refused, with what it needs."""

import random

import numpy as np
import pytest
from meter_exports import (
    KW,
    STARTS,
    fed,
    iso,
    joined,
    long,
    read_files,
    wide,
)
from meter_layouts import LAYOUTS, PLAIN, energies, timed

from essplan import InputError


@pytest.mark.parametrize(
    ("files", "keys", "message"),
    [
        (wide("t,2,3\n,kW,kW"), {"unit": "kWh"}, "in kW, but history.unit is 'kWh'"),
        (wide("Unit,kW\n\nt,2,3"), {"unit": "kWh"}, "kW in its title, but history.unit is 'kWh'"),
        (wide("Values in kW\nUnit: kWh\nt,2,3"), {}, "kW and kWh in its title. Set history.unit"),
        (wide("t,2 (kW),3\n,kWh,kW"), {}, "in kW by its header, but in kWh"),
        (long("t,bus,p_kw,unit", lambda t, n, x: f"{iso(t)},{n},{x},MW"), {}, "in MW and in kW"),
        (wide("t,a,b"), {"meters": {"a": "2", "b": "3"}}, "no unit for the column 'a'. Set history.unit"),
        (["t,2", *(f"{iso(t)},{at}" for at, t in enumerate(STARTS))], {}, "running total, with no unit"),
        (wide("t,Consumption kW,Export kW"), {}, '(?s)does not say which bus.*"meters.csv" = "BUS"'),
        (wide("t,2,Export"), {}, "unknown bus or meter 'Export'"),
        (
            long("t,bus,p_kw,export_kw", lambda t, n, x: f"{iso(t)},{n},{x},{2 * fed(x)}"),
            {},
            "negative at times",
        ),
        (
            [f"bus,{joined(map(iso, STARTS))}", f"2,{joined(KW[:, 0])}"],
            {},
            "dates run along row 1. Transpose",
        ),
        (["200,7001,E1,1,E1,N1,9,KWH,30,", "300,20230511,1,2,A,,,,"], {}, "row 2 is not the day"),
        (
            {"a.csv": PLAIN, "m.csv": ["meter,bus,factor", "7,2,n/a"]},
            {"meters": "m.csv"},
            "'n/a' is not a number",
        ),
        (PLAIN[1:], {}, "readings begin in row 1, and no row above"),
        (["when,2,3", "noon,1,2", "night,3,4"], {}, "no column holds dates.*begins with 'when', '2', '3'"),
        (
            [*PLAIN[:9], "about noon,1,2", *PLAIN[9:]],
            {},
            "row 10, column 'timestamp': 'about noon' is not a date",
        ),
        (timed("date", lambda t: t.date()), {}, "No column gives the time of day"),
        (
            {"a.csv": PLAIN, "b.csv": energies("t,2,3")},
            {},
            r"b\.csv and .*a\.csv both have bus 2 at 2023-05-11 00:00",
        ),
        (
            {"a.csv": PLAIN, "b.csv": timed("t", lambda t: f"{iso(t)}Z")},
            {},
            "not keep one clock.*history.time_zone",
        ),
        (
            PLAIN,
            {"columns": {"timestmp": "timestamp"}},
            "'timestmp', which no export has. Did you mean 'timestamp'",
        ),
        (PLAIN, {"registers": {"A": "import"}}, "history.registers names 'A', which no export has"),
        (
            PLAIN,
            {"columns": {"2": "imports"}},
            "history.columns.2 cannot be 'imports'. Choose from net, import",
        ),
        (PLAIN, {"meters": {"a": "9"}}, "puts 'a' at bus '9', which the grid does not have"),
        (PLAIN, {"meters": {"*": ""}}, "no readings are left"),
        (
            {"a.csv": PLAIN, "m.csv": ["meter,bus", "07,2", "7,3"]},
            {"meters": "m.csv"},
            "row 3.*repeats row 2",
        ),
        (
            {"a.csv": PLAIN, "m.csv": ["meter,bus", "5.41449E+17,2"]},
            {"meters": "m.csv"},
            "rounded by a spreadsheet",
        ),
    ],
)
def test_what_is_not_clear_is_refused(tmp_path, files, keys, message):
    with pytest.raises(InputError, match=message):
        read_files(tmp_path, files, **keys)


SCRAPS = [
    *'\0\n\t",;.-:/=é²٣',
    "",
    "nan",
    "inf",
    "1e308",
    "9" * 400,
    "24:00",
    "Total",
    "kWh",
    "Export",
    "2",
    "0001",
    "UTC",
]


def check_damaged_exports(folder, seed, count):
    rng, outcomes = random.Random(seed), set()
    for layout in rng.choices(list(LAYOUTS.values()), k=count):
        files, keys = layout if isinstance(layout, tuple) else (layout, {})
        files = dict(files) if isinstance(files, dict) else {"meters.csv": files}
        name = rng.choice(list(files))
        text = "\n".join(files[name][: rng.choice([3, 9, 60, None])])
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(min(len(text), rng.choice([60, 300, 10**6])))
            text = text[:start] + rng.choice(SCRAPS) + text[start + rng.choice([0, 1, 3, 12]) :] or " "
        try:
            outcomes.add(not np.isinf(read_files(folder, files | {name: [text]}, **keys).days.p_kw).any())
        except InputError as error:
            outcomes.add("refused" if len(str(error)) < 5000 else error)
    assert outcomes == {True, "refused"}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("seed", "count"), [(0, 60), pytest.param(1, 600, marks=pytest.mark.slow)])
def test_a_damaged_export_is_read_or_explained(tmp_path, seed, count):
    check_damaged_exports(tmp_path, seed, count)
