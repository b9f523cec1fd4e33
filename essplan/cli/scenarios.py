"""essplan scenarios."""

from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from essplan.cli.console import Status, say, warn
from essplan.cli.options import Commands, add_command, add_study_options, overrides
from essplan.model.errors import InputError

if TYPE_CHECKING:
    from essplan.scenarios.prepare import ScenarioSets


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "scenarios",
        _scenarios,
        "generate and reduce the scenarios, and save them",
        "essplan scenarios study.toml --out days.npz",
        "essplan scenarios study.toml --out days.csv --set reduction.count=10",
    )
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="a .npz or .csv file")
    add_study_options(parser, reports=False)


def _scenarios(arguments: Namespace) -> int:
    from essplan.io.scenario_file import check_suffix, save_scenarios
    from essplan.io.study_file import load_study, named_files
    from essplan.io.writing import check_writable
    from essplan.model.limits import usable_cores
    from essplan.scenarios.prepare import prepare_scenarios

    out: Path = arguments.out
    check_suffix(out)
    check_writable(out.parent)
    study = load_study(arguments.study, overrides(arguments))
    if out.exists() and any(out.samefile(file) for file in named_files(arguments.study, study)):
        raise InputError(f"{out} is an input of the study, and would be lost. Choose another --out.")
    warn(study.warnings)
    sets = prepare_scenarios(study, arguments.workers or usable_cores())
    warn(warning for warning in sets.warnings if warning not in study.warnings)
    save_scenarios(sets.planning, out)
    count, steps, buses = sets.planning.p_kw.shape
    say(f"{_table(sets)}\n\nWrote {out}: scenarios × steps × buses = {count:,} × {steps:,} × {buses:,}")
    return Status.SOLVED


def _table(sets: "ScenarioSets") -> str:
    from essplan.cli.description import aligned

    full, kept = Counter(sets.full.day_type), Counter(sets.planning.day_type)
    distances = {record.day_type: dict(record.distances).get(record.count) for record in sets.records}
    rows = [["day type", "days a year", "scenarios", "kept", "CDF distance"]]
    for day, count in kept.items():
        distance = "-" if distances.get(day) is None else f"{distances[day]:.4f}"
        rows.append([day, f"{sets.days_per_year[day]:g}", f"{full[day]:,}", f"{count:,}", distance])
    return "\n".join(aligned(rows))
