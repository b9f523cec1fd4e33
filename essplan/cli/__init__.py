"""The essplan command. Its modules import the library only when a command runs, so that help is instant."""

import gc
import os
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from typing import NoReturn

from essplan import __version__
from essplan.cli import area, check, init, plan, report, scenarios, sweep
from essplan.cli.console import Status, note, tolerate_any_text
from essplan.cli.options import Parser
from essplan.model.errors import EssplanError, InfeasibleError, InputError

# In the order of the help. Each module's `register` adds its commands with `options.add_command`.
_COMMANDS = (
    plan,
    area,
    sweep,
    report,
    scenarios,
    check,
    init,
)

_EPILOG = """\
examples:
  essplan plan                           plan a bundled example
  essplan init mine --example village    write one as a study to edit
  essplan assess mine                    see which limits break
  essplan plan mine                      plan that study
  essplan plan --help                    a command's own options

exit status: 0 solved, 2 bad input, 3 infeasible, 4 stopped before the gap closed"""


def main() -> NoReturn:
    tolerate_any_text()
    # Imports and figures make many objects that last. Searching them for cycles is time lost.
    gc.set_threshold(10_000)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def run(words: Sequence[str]) -> int:
    """Carry out a command line, and give its exit status."""
    try:
        arguments = _parser().parse_args(words or ["--help"])
        return int(arguments.run(arguments))
    except SystemExit as stop:  # from the parser, which has said why
        return int(stop.code or 0)
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get("ESSPLAN_TRACEBACK"):
            raise
        status, message = _explained(error)
        note(message)
        return status


def _parser() -> ArgumentParser:
    parser = Parser(
        prog="essplan",
        description=(
            "Find what a distribution grid needs: a setting, a contract, a cable or a battery, where\n"
            "and when. Batteries can also be sized to keep a feeder's day-ahead schedule."
        ),
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"essplan {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        module.register(commands)
    return parser


def _explained(error: BaseException) -> tuple[Status, str]:
    match error:
        case InputError():
            return Status.BAD_INPUT, f"Error: {error}"
        case InfeasibleError():
            return Status.INFEASIBLE, f"Infeasible: {error}"
        case EssplanError():
            return Status.UNFINISHED, f"Stopped: {error}"
        case KeyboardInterrupt():
            return Status.UNFINISHED, "Stopped: interrupted before there was a result to keep."
        case MemoryError():
            remedy = "Use fewer scenarios, longer steps or a smaller feeder."
            return Status.BAD_INPUT, f"Error: this machine ran out of memory. {remedy}"
    return Status.FAULT, (
        f"A fault in essplan: {type(error).__name__}: {error}\n"
        "Run again with ESSPLAN_TRACEBACK=1 in the environment to see where, and report it."
    )
