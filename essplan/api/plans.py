"""`plan` and `evaluate`."""

from collections.abc import Callable, Iterable, Mapping
from inspect import signature
from typing import TypeVar, Unpack

from essplan.execution.options import Options, PlanOptions
from essplan.model import checks
from essplan.model.result import BuiltOption, Result
from essplan.model.storage import Battery
from essplan.model.study import Study
from essplan.planning.pipeline import run_study

_Function = TypeVar("_Function", bound=Callable[..., Result])


def _lists_options(function: _Function) -> _Function:
    """Makes `help` and `inspect` show the fields of `Options` in place of `**options`."""
    own = signature(function)
    *leading, _ = own.parameters.values()
    vars(function)["__signature__"] = own.replace(
        parameters=[*leading, *signature(Options).parameters.values()]
    )
    return function


@_lists_options
def plan(study: Study, **options: Unpack[PlanOptions]) -> Result:
    """Chooses what to set, contract or build, where and when.

    `engine` is "reduced" or "conic", and `solver` the conic solver. `workers` defaults to all cores.
    `progress` is called after each step; if it returns True, or `time_limit_s` passes, or on Ctrl-C, the best
    plan so far is returned as "unfinished". `scheduler` is a Dask address or client. `controller` takes the
    place of the replay's own. The search ends within `gap` of its lower bound: by default 0.001, and 0.0001
    in the two-block model. With `prove`, the one-cost model rules out no set of sites by a heuristic, however
    long that takes. Raises `InputError`, `InfeasibleError` or `SolverError`.
    """
    return run_study(study, Options(**options))


@_lists_options
def evaluate(
    study: Study,
    batteries: Iterable[Battery],
    *,
    reinforcements: Mapping[str, int] | Iterable[str | BuiltOption] = (),
    **options: Unpack[PlanOptions],
) -> Result:
    """The figures of `plan` for storage that you chose, at any buses. The options are those of `plan`.

    `reinforcements` are the names of options to build now, or a mapping from name to year, or a result's own.
    """
    chosen = checks.sequence(batteries, "batteries")
    return run_study(study, Options(**options), batteries=chosen, reinforcements=reinforcements)
