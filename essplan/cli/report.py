"""essplan report."""

from argparse import Namespace
from pathlib import Path

from essplan.cli.console import Status, say
from essplan.cli.options import Commands, add_command


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "report",
        _report,
        "draw the page of a saved result",
        "essplan report essplan-out",
        "essplan report essplan-out --out board/storage.html",
    )
    parser.add_argument("directory", metavar="DIR", type=Path, help="a folder that plan or evaluate wrote")
    parser.add_argument("--out", metavar="FILE", type=Path, help="the page; default: DIR/report.html")


def _report(arguments: Namespace) -> int:
    from essplan.io.result_file import REPORT, load_result, result_path
    from essplan.model.errors import InputError
    from essplan.report.page import write_report

    page = arguments.out or result_path(arguments.directory).with_name(REPORT)
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out is {page}, but the report is a web page. Give a name that ends in .html.")
    write_report(load_result(arguments.directory), page)
    say(f"Report: {page}")
    return Status.SOLVED
