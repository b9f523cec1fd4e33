"""All that the pipeline knows of a model, and all that a model is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from essplan.execution.options import Options
from essplan.execution.watch import Stop, Watch
from essplan.model.arrays import Ints
from essplan.model.result import BuiltOption, Result
from essplan.model.scenarios import Scenarios
from essplan.model.storage import Battery
from essplan.model.study import Study
from essplan.problem.days import StageDays


@dataclass(frozen=True)
class WarmStart:
    """The storage of a similar study's plan, after each block."""

    block1: tuple[Battery, ...]
    block2: tuple[Battery, ...]


@dataclass(frozen=True)
class Task:
    study: Study
    options: Options  # Its scheduler is a connected Dask client, or None.
    watch: Watch
    batteries: tuple[Battery, ...] | None = None  # to evaluate; None asks for a plan
    start: WarmStart | None = None
    reinforcements: tuple[BuiltOption, ...] = ()  # to evaluate
    needs_headroom: bool = True  # A sweep keeps no table of buses.
    needs_alternatives: bool = True  # the best plans of wires, storage or settings alone

    def result(self, **findings: Any) -> Result:
        """A result from what the model found. The pipeline completes the fields that are blank here."""
        study = self.study
        return Result(
            **findings,
            status="optimal",
            kind="plan" if self.batteries is None else "evaluation",
            settings=study.settings(),
            seed=study.uncertainty.seed if study.uncertainty else None,
            validation=None,
            reduction=(),
            seconds={},
            versions={},
        )


class Solution(Protocol):
    @property
    def stop(self) -> Stop | None:
        """Why it is unfinished; None if it is optimal."""


SolutionT = TypeVar("SolutionT", bound=Solution)


class Model(Protocol[SolutionT]):
    """Made from a `Task`. The pipeline calls the methods in this order, and may repeat the first three."""

    def solve(self, stages: Sequence[StageDays]) -> SolutionT:
        """The plan or the evaluation. If the watch stops it, the best so far."""

    def limit_breakers(self, solution: SolutionT, stage: int, full: Scenarios) -> Ints:
        """The rows of a case's full set in which what is built cannot keep the limits, the worst first."""

    def can_improve(self, solution: SolutionT) -> bool:
        """Whether its comparison with other plans has found a better one for `solve` to start from."""

    def assess(self, solution: SolutionT) -> Result:
        """Compares the final solution with its alternatives, and describes it through `Task.result`."""

    def as_built(self, solution: SolutionT) -> Sequence[Study]:
        """Each case's study, with its grid as built."""
