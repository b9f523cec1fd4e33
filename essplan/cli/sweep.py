"""essplan sweep."""

import re
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from essplan.cli.console import Status, note, say
from essplan.cli.options import (
    Commands,
    add_command,
    add_solving_options,
    add_study_options,
    overrides,
    solving_options,
)
from essplan.model.errors import InputError

Row = Mapping[str, Any]

_SHOWN = {
    "power_kva": "kVA",
    "energy_kwh": "kWh",
    "total_cost": "total cost",
    "dispatch_error_mwh_per_year": "error, MWh/year",
}
_MOST_SHOWN = 200  # rows
_PIECES = r""""(?:\\.|[^"\\])*"|'[^']*'|."""  # quoted text, or one character


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "sweep",
        _sweep,
        "plan once for each value of some keys; run it again to resume",
        "essplan sweep study.toml --vary economics.imbalance_per_mwh=300,500,700 --out prices",
        "essplan sweep study.toml --vary storage.cost_per_kwh=200,300 --vary economics.years=10,15",
        "essplan sweep study.toml --row economics.years=10 --row economics.years=20 storage.max_sites=1",
    )
    parser.add_argument(
        "--vary",
        metavar="KEY=A,B,C",
        nargs="+",
        action="extend",
        default=[],
        help="a dotted study key and its TOML values; several give every combination",
    )
    parser.add_argument(
        "--row",
        metavar="KEY=VALUE",
        nargs="*",
        action="append",
        default=[],
        help="the changes of one row of a list; repeatable",
    )
    add_study_options(parser)
    add_solving_options(parser)


def _sweep(arguments: Namespace) -> int:
    from essplan.cli.stopping import stop_on_signals
    from essplan.sweeps.points import varied_keys
    from essplan.sweeps.sweep import sweep
    from essplan.sweeps.table import PAGE, TABLE

    changes, fixed = _changes(arguments), overrides(arguments)
    keys, new = varied_keys(changes, fixed), []

    def show(row: Row) -> None:
        new.append(row["row"])
        if not arguments.quiet:
            settings = " ".join(f"{key}={row[key]}" for key in keys if row[key] is not None)
            note(f"row {row['row']} of {len(changes)}  {settings}  {row['status']}")

    options: dict[str, Any] = solving_options(arguments) | {
        "report": not arguments.no_report,
        "progress": show,
    }
    try:
        with stop_on_signals():
            rows = sweep(arguments.study, changes, arguments.out, overrides=fixed, **options)
    except KeyboardInterrupt:
        note("Stopped. The rows that have ended are kept: run the same command again to go on.")
        return Status.UNFINISHED
    _note_troubles(rows)
    say(_summary(rows, keys, len(rows) - len(new)))
    say(f"\nTable: {arguments.out / TABLE}")
    if not arguments.no_report:
        say(f"Report: {arguments.out / PAGE}")
    return status_of({row["status"] for row in rows})


def _changes(arguments: Namespace) -> Sequence[Row]:
    """Each row of the list, with each combination of the grid."""
    from essplan.io.study_text import parse_value
    from essplan.sweeps.points import check_count, listed_changes

    if not arguments.vary and not arguments.row:
        raise InputError("Say what to sweep, such as --vary economics.imbalance_per_mwh=300,500,700.")
    axes = {key: list(map(parse_value, _split(key, text))) for key, text in _settings(arguments.vary).items()}
    grid, changes = listed_changes(axes) if axes else [{}], []
    check_count(len(grid) * len(arguments.row or [[]]))
    for words in arguments.row or [[]]:
        row = {key: parse_value(text) for key, text in _settings(words).items()}
        if both := [key for key in row if key in axes]:
            raise InputError(f"{both[0]} stands in both --row and --vary. Keep one.")
        changes += [{**row, **combination} for combination in grid]
    return changes


def _settings(words: Iterable[str]) -> dict[str, str]:
    from essplan.io.study_text import split_setting

    settings: dict[str, str] = {}
    for key, text in map(split_setting, words):
        if key in settings:
            raise InputError(f"{key} is given twice. Give all its values at once, as --vary {key}=A,B,C.")
        settings[key] = text
    return settings


def _split(key: str, text: str) -> list[str]:
    """At the commas that stand outside quotes and brackets."""
    values, depth = [""], 0
    for piece in re.findall(_PIECES, text, re.DOTALL):
        depth += (piece in "[{") - (piece in "]}")
        if piece == "," and not depth:
            values.append("")
        else:
            values[-1] += piece
    if not all(value.strip() for value in values):
        raise InputError(f"--vary {key}={text} has an empty value. To remove the key, use --row {key}=")
    return [value.strip() for value in values]


def _note_troubles(rows: Sequence[Row]) -> None:
    """Each message once, with its rows."""
    from essplan.report.wording import listed

    troubles: dict[str, list[str]] = {}
    for row in rows:
        if row["error"]:
            troubles.setdefault(f"{row['status']}: {row['error']}", []).append(str(row["row"]))
    for trouble, numbers in troubles.items():
        note(f"Row{'s' * (len(numbers) > 1)} {listed(numbers, 12)}, {trouble}")
    if warned := [row for row in rows if row["warnings"]]:
        note(
            f"Warning: see the table's warnings for {len(warned)} of {len(rows)} rows. "
            f"Row {warned[0]['row']}: {warned[0]['warnings']}"
        )


def _summary(rows: Sequence[Row], keys: Sequence[str], kept: int) -> str:
    from essplan.report.wording import counted, listed, number

    names = ["row", *keys, "status", "sites"]
    if any(row["reinforcements"] for row in rows):
        names.append("reinforcements")
    lines = [[*names, *_SHOWN.values()]]
    for row in rows[:_MOST_SHOWN]:
        texts = ["" if row[name] is None else str(row[name]) for name in names]
        lines.append([*texts, *("" if row[name] is None else number(row[name]) for name in _SHOWN)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    table = ["  ".join(map(str.rjust, line, widths)).rstrip() for line in lines]
    statuses = [f"{count} {status}" for status, count in Counter(row["status"] for row in rows).items()]
    closing = f"{counted(len(rows), 'row')}: {listed(statuses)}."
    closing += f" An earlier run had ended {kept}." * (kept > 0)
    closing += f" The first {_MOST_SHOWN} are shown." * (len(rows) > _MOST_SHOWN)
    return "\n".join([*table, "", closing])


def status_of(statuses: set[str]) -> Status:
    from essplan.sweeps.outcome import BAD_INPUT, FAILED, INFEASIBLE, UNFINISHED

    if BAD_INPUT in statuses:
        return Status.BAD_INPUT
    if statuses & {FAILED, UNFINISHED}:
        return Status.UNFINISHED
    return Status.INFEASIBLE if INFEASIBLE in statuses else Status.SOLVED
