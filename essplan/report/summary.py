"""The short text that the command prints."""

import textwrap

from essplan.io.result_works import works
from essplan.model.result import Result
from essplan.report import facts, futures, names, notes, rivals, tables
from essplan.report.answers import answers
from essplan.report.answers.answer import capital
from essplan.report.answers.purchase import headline
from essplan.report.business_case import case_sentences
from essplan.report.purchases import MOST_NAMED, are_few

WIDTH = 100


def summary(result: Result, *, input_notes: bool = True) -> str:
    """The four answers, the figures and the warnings. The command has shown the input's notes already."""
    paragraphs = [
        [
            answer.question,
            *(_wrap(one.sentence, "! ") for one in answer.alerts),
            _wrap(" ".join(answer.sentences), "  "),
        ]
        for answer in answers(result)
    ]
    warnings = [
        _wrap(f"Warning: {names.in_warning(result.grid, one)}")
        for one in notes.warnings(result)
        if input_notes or one not in result.input_notes
    ]
    figures: list[list[str]] = []
    if facts.has_plan(result):
        found = works(result)
        is_told = (
            are_few(result.grid, [one for one in found if one.future is None])
            and len(found) <= 2 * MOST_NAMED
        )
        if not is_told:
            paragraphs[1] += [_wrap(line, "  - ") for line in tables.works_in_lines(result)]
        columns = rivals.choices(result)
        if result.validation:
            columns[capital(facts.in_the_replay(result))] = result.validation
        steps, key = futures.first_steps(result)
        payments = tables.cash_flow(result) if result.earlier_schedules or result.alternatives else []
        figures = [
            [_wrap(line) for line in futures.trigger_sentences(result)],
            [*_table(steps), *map(_wrap, key)],
            [
                *_table(tables.comparison(result, columns)),
                _wrap(" ".join(notes.table_note(result, is_brief=True))),
            ],
            [_wrap(line) for line in (*tables.other_plans(result), *case_sentences(result))],
            [*_table(payments), _wrap(notes.CASH_FLOW)] if payments else [],
        ]
    paragraphs = [[_wrap(headline(result))], *paragraphs, *figures, warnings]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _wrap(text: str, start: str = "") -> str:
    indent = " " * max(2, len(start))
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=start,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _table(rows: tables.Table) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) for label, *cells in rows]
