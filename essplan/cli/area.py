"""essplan assess and essplan area."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

from essplan.cli.console import Status, note, say
from essplan.cli.options import (
    DEFAULT_OUT,
    Commands,
    add_command,
    add_out_option,
    add_solving_options,
    add_study_options,
    overrides,
    solving_options,
)
from essplan.cli.sweep import status_of

if TYPE_CHECKING:
    from essplan.model.area import AreaResult


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "assess",
        _assess,
        "rank the feeders as they are, and give each bus's headroom; solve nothing",
        "essplan assess study.toml --out today",
        "essplan assess study.toml --outages --set outages.max_loading_percent=120",
    )
    add_study_options(parser)
    add_out_option(parser, DEFAULT_OUT / "assess")
    parser.add_argument(
        "--outages", action="store_true", help="also take each branch out, and restore supply"
    )

    parser = add_command(
        commands,
        "area",
        _area,
        "plan every feeder that breaks a limit; run it again to resume",
        "essplan area substation.toml --out plans",
        "essplan area folder_of_studies --budget 500000",
    )
    add_study_options(parser, many=True)
    add_solving_options(parser, DEFAULT_OUT / "area")
    parser.add_argument(
        "--budget", metavar="MONEY", type=float, help="mark the feeders to serve first with this"
    )


def _assess(arguments: Namespace) -> int:
    from essplan.areas.commands import assess

    result = assess(
        arguments.study,
        arguments.out,
        overrides=overrides(arguments),
        outages=arguments.outages,
        workers=arguments.workers,
        report=not arguments.no_report,
        progress=_progress(arguments),
    )
    _show(result, arguments)
    return Status.SOLVED


def _area(arguments: Namespace) -> int:
    from essplan.areas.commands import area
    from essplan.cli.stopping import stop_on_signals

    try:
        with stop_on_signals():
            result = area(
                arguments.study,
                arguments.out,
                overrides=overrides(arguments),
                budget=arguments.budget,
                report=not arguments.no_report,
                progress=_progress(arguments),
                **solving_options(arguments),
            )
    except KeyboardInterrupt:
        note("Stopped. The plans that have ended are kept: run the same command again to go on.")
        return Status.UNFINISHED
    _show(result, arguments)
    feeders = result.tables["feeders"]
    return status_of(set(feeders["status"])) or (
        Status.SOLVED if all(feeders["keeps_limits"]) else Status.UNFINISHED
    )


def _progress(arguments: Namespace) -> Callable[[str], None] | None:
    """At most a line a second, and none in a run that is over sooner."""
    shown = [monotonic()]

    def show(text: str) -> None:
        if monotonic() - shown[0] >= 1:
            shown[0] = monotonic()
            note(text)

    return None if arguments.quiet else show


def _show(result: "AreaResult", arguments: Namespace) -> None:
    from essplan.io.result_file import REPORT

    out: Path = arguments.out
    say(f"{result}\n\nTables: {', '.join(f'{name}.csv' for name in result.tables)} in {out}")
    if not arguments.no_report:
        say(f"Report: {out / REPORT}")
