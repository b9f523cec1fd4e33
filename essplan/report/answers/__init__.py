"""The answers that open the summary, the page and the notebook's view."""

from essplan.model.result import Result
from essplan.report import facts
from essplan.report.answers.answer import Answer
from essplan.report.answers.certainty import certainty, no_plan
from essplan.report.answers.futures import what_follows
from essplan.report.answers.problem import problem
from essplan.report.answers.purchase import purchase
from essplan.report.answers.saving import saving


def answers(result: Result) -> tuple[Answer, ...]:
    if not facts.has_plan(result):
        return problem(result), no_plan(result)
    later = [what_follows(result)] if result.futures else []
    return problem(result), purchase(result), *later, saving(result), certainty(result)
