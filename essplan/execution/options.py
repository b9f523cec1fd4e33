"""How a study is solved, apart from what is solved."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypedDict

from essplan.engines.reduced_engine import ReducedEngine
from essplan.engines.subproblem import Engine, Subproblem
from essplan.model import checks
from essplan.model.control import Controller
from essplan.model.errors import InputError
from essplan.model.limits import usable_cores
from essplan.model.progress import ProgressCallback
from essplan.solvers.linear import LinearSolver, solve_linear


class PlanOptions(TypedDict, total=False):
    """The keywords of `plan` and `evaluate`, for type checkers."""

    engine: str
    solver: str | None
    workers: int | None
    time_limit_s: float | None
    progress: ProgressCallback | None
    scheduler: Any
    controller: Controller | None
    gap: float | None
    prove: bool


@dataclass(frozen=True, kw_only=True)
class Options:
    engine: str = "reduced"
    solver: str | None = None
    workers: int | None = None
    time_limit_s: float | None = None
    progress: ProgressCallback | None = None
    scheduler: Any = None  # an address, or a Dask client
    controller: Controller | None = None
    gap: float | None = None  # at which a search may end; None leaves it to the model
    prove: bool = False  # Solve or bound every set of sites, however long that takes.

    def __post_init__(self) -> None:
        checks.one_of(self.engine, "engine", ("reduced", "conic"))
        if self.solver is not None:
            from essplan.solvers.conic import check_solver

            check_solver(self.solver)
        if self.workers is not None:
            checks.whole_number(self.workers, "workers", at_least=1, at_most=9999)
        if self.time_limit_s is not None:
            checks.number(self.time_limit_s, "time_limit_s", above=0)
        if self.gap is not None:
            checks.number(
                self.gap, "gap", at_least=1e-6, at_most=0.5, why="It is a share: write 0.01 for 1%."
            )
        checks.flag(self.prove, "prove")
        for name in ("progress", "controller"):
            if not (getattr(self, name) is None or callable(getattr(self, name))):
                raise InputError(f"{name} must be a function, not {getattr(self, name)!r}.")

    @property
    def threads(self) -> int:
        return usable_cores() if self.workers is None else int(self.workers)

    @property
    def linear_solver(self) -> LinearSolver:
        if self.solver != "mosek":
            return solve_linear
        from essplan.solvers.mosek_linear import solve_with_mosek

        return solve_with_mosek

    def local_engine(self, subproblem: Subproblem) -> Engine:
        return _engine(self.engine, self.solver, self.threads, subproblem)

    def engine_for(self, subproblem: Subproblem) -> Engine:
        """One that works on the cluster, if these options are connected to one."""
        if self.scheduler is None:
            return self.local_engine(subproblem)
        from essplan.execution.cluster import ClusterEngine

        make_engine = partial(_engine, self.engine, self.solver, 1)
        return ClusterEngine(subproblem, client=self.scheduler, make_engine=make_engine)

    @contextmanager
    def connected(self) -> Iterator["Options"]:
        """These options, with a connected Dask client in place of a scheduler's address."""
        if self.scheduler is None:
            yield self
            return
        from essplan.execution.cluster import connect

        with connect(self.scheduler) as client:
            yield replace(self, scheduler=client)


def _engine(name: str, solver: str | None, workers: int, subproblem: Subproblem) -> Engine:
    if name == "reduced":
        return ReducedEngine(subproblem, solver=solver or "clarabel", workers=workers)
    from essplan.engines.conic_engine import ConicEngine

    return ConicEngine(subproblem, solver=solver or "clarabel", workers=workers)
