"""The parser, and the options that commands share."""

import re
from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Sequence
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from essplan.cli.console import Status, say

if TYPE_CHECKING:
    from argparse import _SubParsersAction

Commands: TypeAlias = "_SubParsersAction[Parser]"

DEFAULT_OUT = Path("essplan-out")


class Parser(ArgumentParser):
    """Refuses a command line in two lines, with the nearest option or choice where one is misspelt."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, formatter_class=RawDescriptionHelpFormatter, allow_abbrev=False)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> tuple[Any, list[str]]:
        arguments, unknown = super().parse_known_args(args, namespace)
        if unknown:
            word = unknown[0].partition("=")[0] if unknown[0].startswith("-") else unknown[0]
            self.error(f"{self.prog} does not take {word}.{_nearest(word, [*self._option_string_actions])}")
        return arguments, []

    def error(self, message: str) -> NoReturn:
        if choice := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            message += "." + _nearest(choice[1], re.findall(r"\w+", choice[2]))
        self.exit(Status.BAD_INPUT, f"Error: {message}\nSee '{self.prog} --help'.\n")


def _nearest(word: str, choices: Sequence[str]) -> str:
    from difflib import get_close_matches

    close = get_close_matches(word.lower(), choices, n=1, cutoff=0.7)
    return f" Did you mean {close[0]}?" if close else ""


def add_command(
    commands: Commands, name: str, run: Callable[[Namespace], int], summary: str, *examples: str
) -> Parser:
    """A command whose `run` gives the exit status. Each example is a whole command line."""
    parser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog="\n  ".join([f"example{'s' * (len(examples) > 1)}:", *examples]),
    )
    parser.set_defaults(run=run)
    return parser


def add_study_options(
    parser: Parser, *, optional: bool = False, many: bool = False, reports: bool = True
) -> None:
    """STUDY, --set, --workers, --quiet and --no-report."""
    parser.add_argument(
        "study",
        metavar="STUDY",
        type=Path,
        nargs="?" if optional else "+" if many else None,
        help="a study file, or a folder that holds study.toml"
        + "; or several, or a folder of them" * many
        + "; default: the bundled example" * optional,
    )
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="change a dotted study key to a TOML value; KEY= removes it; repeatable",
    )
    parser.add_argument("--workers", metavar="N", type=_count, help="threads to use; default: all cores")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    parser.add_argument("--no-report", action="store_true", help="draw no HTML page" if reports else SUPPRESS)


def add_example_option(parser: Parser, default: str | None) -> None:
    parser.add_argument(
        "--example",
        choices=("storage", "wires", "village"),
        default=default,
        help="which example: storage (default), wires (battery or cable) or village (PV and a tap change)",
    )


def add_excel_option(parser: Parser) -> None:
    parser.add_argument("--excel", action="store_true", help="also write all tables as result.xlsx")


def add_out_option(parser: Parser, default: Path) -> None:
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        default=default,
        help="folder for the results; default: %(default)s",
    )


def add_solving_options(parser: Parser, out: Path = DEFAULT_OUT) -> None:
    """--out, --engine, --solver, --scheduler, --time-limit, --gap and --prove."""
    add_out_option(parser, out)
    parser.add_argument(
        "--engine",
        choices=("reduced", "conic"),
        default="reduced",
        help="reduced, the default, is fast; conic solves the model as printed",
    )
    parser.add_argument("--solver", metavar="NAME", type=str.lower, help="clarabel (default), ecos or mosek")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on a Dask cluster, such as tcp://HOST:8786"
    )
    parser.add_argument(
        "--time-limit", metavar="SECONDS", type=_seconds, help="stop then, and keep the best plan so far"
    )
    parser.add_argument(
        "--gap",
        metavar="SHARE",
        type=_share,
        help="end the search at this gap; default: 0.001, and 0.0001 in the two-block model",
    )
    parser.add_argument(
        "--prove",
        action="store_true",
        help="solve or bound every set of sites, however long that takes; one-cost model only",
    )


def overrides(arguments: Namespace) -> dict[str, Any]:
    """The --set options, for `load_study`. Of two for one key, the later holds."""
    from essplan.io.study_text import parse_value, split_setting

    return {key: parse_value(text) for key, text in map(split_setting, arguments.set)}


def advise_on_the_model(arguments: Namespace) -> None:
    """The default is the first release's model, which few new studies want."""
    from essplan.io.study_file import study_path
    from essplan.io.study_text import read_toml

    if overrides(arguments).get("model", read_toml(study_path(arguments.study)).get("model")) is None:
        say('The study names no model, so it is two-block. To decide an investment, use model = "one_cost".')


def solving_options(arguments: Namespace) -> dict[str, Any]:
    """Keyword arguments for `plan` and `evaluate`."""
    names = ("engine", "solver", "workers", "scheduler", "gap", "prove")
    return {name: getattr(arguments, name) for name in names} | {"time_limit_s": arguments.time_limit}


def _count(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,4}", text) or not int(text):
        raise ArgumentTypeError(f"give a whole number from 1 to 9999, not {text!r}")
    return int(text)


def _share(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise ArgumentTypeError(f"give a share such as 0.01 or 1%, not {text!r}") from None


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) < inf:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"give a number of seconds above 0, not {text!r}")
