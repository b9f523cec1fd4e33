"""Known powers at buses 2 and 3, and the tools to write them as an export and read them back."""

from datetime import datetime, timedelta

import numpy as np

from essplan.io.history.export import read_export
from essplan.io.history.form import MeterForm
from essplan.io.history.meter_table import read_meter_table
from essplan.io.tables import TableForm

SLACK = ("1", 0.4)
STEP = timedelta(minutes=30)
STARTS = [datetime(2023, 5, 11) + index * STEP for index in range(4 * 48)]
# Bus 3 feeds in at times. The energies of a step are whole kWh.
KW = 2 * np.random.default_rng(1).integers([100, -150], [400, 200], (len(STARTS), 2))
ROWS = [(start, *powers) for start, powers in zip(STARTS, KW.tolist(), strict=True)]
LONG = [(start, bus, powers[bus - 2]) for start, *powers in ROWS for bus in (2, 3)]
DAYS = [
    (STARTS[at], bus, KW[at : at + 48, bus - 2].tolist()) for bus in (2, 3) for at in range(0, len(KW), 48)
]


def iso(start):
    return f"{start:%Y-%m-%d %H:%M}"


def drawn(kw):
    """kWh"""
    return max(kw, 0) // 2


def fed(kw):
    return max(-kw, 0) // 2


def joined(values, separator=","):
    return separator.join(map(str, values))


def wide(header, line=lambda t, a, b: f"{iso(t)},{a},{b}"):
    return [*header.split("\n"), *(line(*row) for row in ROWS)]


def long(header, line):
    return [*header.split("\n"), *(line(*row) for row in LONG)]


def read_files(folder, files, **keys):
    """`files` are one file's lines, or those of each by its name."""
    files = files if isinstance(files, dict) else {"meters.csv": files}
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n", "utf-8")
    form = MeterForm(**keys)
    source = folder / form.meters if isinstance(form.meters, str) else form.meters or {}
    meters = read_meter_table(source, TableForm(), ("1", "2", "3", "4", "5"))
    return read_export(
        [folder / name for name in files if name != form.meters], TableForm(), form, meters, SLACK
    )


def net_kw(export):
    """[step, bus]"""
    days = export.days
    signed = (days.p_kw * days.sign).reshape(-1, len(days.bus))
    return np.stack([signed[:, np.array(days.bus) == bus].sum(axis=1) for bus in ("2", "3")], axis=1)


def says(export, text):
    return any(text in line for line in export.warnings + export.facts)
