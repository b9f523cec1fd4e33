"""The short text that the command prints."""

import textwrap

from essplan.model.result import Result
from essplan.report.decision import comparison, decision
from essplan.report.wording import size

WIDTH = 100


def summary(result: Result) -> str:
    """The decision, its figures, how sure they are, and every warning."""
    words = decision(result)
    storage = result.block2.storage
    sites = [f"  bus {one.bus}: {size(one.power_kva, one.energy_kwh)}" for one in storage]
    paragraphs = [
        [_wrap(words.headline), *(sites if len(sites) > 3 else []), *map(_wrap, words.money)],
        _table(comparison(result, block1=False)),
        [_wrap(line) for line in words.certainty],
        [_wrap(f"Warning: {warning}") for warning in words.warnings],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _wrap(text: str) -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def _table(rows: list[list[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([label.ljust(first), *map(str.rjust, cells, widths)]) for label, *cells in rows]
