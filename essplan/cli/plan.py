"""essplan plan and essplan evaluate."""

import re
from argparse import Namespace
from collections.abc import Iterable
from typing import TYPE_CHECKING

from essplan.cli.console import Status, note, say, warn
from essplan.cli.options import (
    Commands,
    add_command,
    add_example_option,
    add_excel_option,
    add_solving_options,
    add_study_options,
    advise_on_the_model,
    overrides,
    solving_options,
)
from essplan.model.errors import InputError

if TYPE_CHECKING:
    from essplan.model.result import Result
    from essplan.model.storage import Battery


def register(commands: Commands) -> None:
    plan = add_command(
        commands,
        "plan",
        _plan,
        "choose what to set, contract or build, where and when",
        "essplan plan",
        "essplan plan --example wires",
        "essplan plan study.toml --out results --set economics.years=15",
    )
    evaluate = add_command(
        commands,
        "evaluate",
        _evaluate,
        "give the same figures for storage and options that you chose",
        "essplan evaluate study.toml --storage 4:900:1700 27:300:600",
        "essplan evaluate study.toml --storage 4:900:1700 --reinforce 'line 2-4 +1@5'",
    )
    evaluate.add_argument(
        "--storage",
        metavar="BUS:KVA:KWH",
        nargs="+",
        action="extend",
        default=[],
        help="each battery's bus, power and capacity; add @YEAR for a later stage",
    )
    evaluate.add_argument(
        "--reinforce",
        metavar="NAME",
        nargs="+",
        action="extend",
        default=[],
        help="each reinforcement option to build; add @YEAR for a later stage",
    )
    add_example_option(plan, None)
    for parser in (plan, evaluate):
        add_study_options(parser, optional=parser is plan)
        add_solving_options(parser)
        add_excel_option(parser)


def _plan(arguments: Namespace) -> int:
    if arguments.study and arguments.example:
        raise InputError("Give a study or --example, not both.")
    return _solve(arguments, None)


def _evaluate(arguments: Namespace) -> int:
    return _solve(arguments, list(map(_battery, arguments.storage)), map(_option, arguments.reinforce))


def _option(text: str) -> tuple[str, int]:
    later = re.fullmatch(r"(.*)@([0-9]{1,9})", text)
    return (later[1], int(later[2])) if later else (text, 0)


def _battery(text: str) -> "Battery":
    from essplan.model.storage import Battery

    try:
        bus, power, rest = text.rsplit(":", 2)
        energy, at, year = rest.partition("@")
        values = float(power), float(energy), int(year) if at else 0
    except ValueError:
        raise InputError(
            f"--storage takes BUS:KVA:KWH, such as 4:900:1700, or 4:900:1700@5 for year 5, not {text!r}."
        ) from None
    return Battery(bus, *values)


def _solve(
    arguments: Namespace, batteries: "list[Battery] | None", built: Iterable[tuple[str, int]] = ()
) -> int:
    from essplan.cli.progress import shown_progress
    from essplan.cli.stopping import stop_on_signals
    from essplan.execution.options import Options
    from essplan.io.example import EXAMPLES
    from essplan.io.result_file import RESULT, overview_paths, save_result
    from essplan.io.result_workbook import require_excel
    from essplan.io.study_file import load_study
    from essplan.io.writing import check_writable
    from essplan.planning.pipeline import run_study
    from essplan.report.summary import summary

    check_writable(arguments.out)
    if arguments.excel:
        require_excel()
    study = load_study(arguments.study or EXAMPLES[arguments.example or "storage"], overrides(arguments))
    # With futures, doing nothing now is a first step too.
    if batteries == [] and not arguments.reinforce and not study.futures:
        raise InputError("One of these is required: --storage BUS:KVA:KWH, or --reinforce NAME.")
    if arguments.study is None and not arguments.quiet:
        which = f" --example {arguments.example}" if arguments.example else ""
        note(f"Planning the bundled example. `essplan init DIR{which}` writes it as a study to edit.")
    warn(study.warnings)
    with stop_on_signals() as stop:
        with shown_progress(quiet=arguments.quiet, model=study.model) as show:
            options = Options(**solving_options(arguments))
            watch = stop.watch(show, options.time_limit_s)
            result = run_study(study, options, batteries=batteries, reinforcements=built, watch=watch)
        stop.would_lose_work = True
        try:
            save_result(result, arguments.out, excel=arguments.excel)
        finally:  # On a full disk, the summary is all that is left of the work.
            say(summary(result, input_notes=False))
    say("")
    if arguments.study and all(warning.code != "other_model" for warning in result.warnings):
        advise_on_the_model(arguments)
    say(f"Result: {arguments.out / RESULT}")
    say(f"Tables: {', '.join(path.name for path in overview_paths(arguments.out, excel=arguments.excel))}")
    if not arguments.no_report:
        _draw_report(result, arguments)
    return Status.SOLVED if result.status == "optimal" else Status.UNFINISHED


def _draw_report(result: "Result", arguments: Namespace) -> None:
    try:
        from essplan.io.result_file import REPORT
        from essplan.report.page import write_report

        write_report(result, arguments.out / REPORT)
    except KeyboardInterrupt:
        note(f"Interrupted. The result is saved; `essplan report {arguments.out}` draws its page.")
    else:
        say(f"Report: {arguments.out / REPORT}")
