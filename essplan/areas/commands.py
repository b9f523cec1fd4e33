"""`assess` and `area`, as Python calls them."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from essplan.execution.options import Options
from essplan.model import checks
from essplan.model.area import AreaResult
from essplan.model.errors import InputError
from essplan.model.study import Study

_Source: TypeAlias = Study | str | os.PathLike[str]


def assess(
    study: _Source,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    outages: bool = False,
    workers: int | None = None,
    report: bool = True,
    progress: Callable[[str], object] | None = None,
) -> AreaResult:
    """The grid as it is: each feeder's loading and voltages, each bus's headroom, and perhaps each outage.

    `study` is a `Study` or a study file, which needs only its grid and its prosumption. With `out`, the
    tables and a page are written there. `progress` is told in words what is being done.
    """
    from essplan.areas.folder import save_area
    from essplan.areas.runs import assessed

    threads, folder = Options(workers=workers).threads, _checked(out, overrides, report, progress)
    result = assessed(study, overrides or {}, threads, checks.flag(outages, "outages"), progress or _silent)
    if folder:
        save_area(result, folder, report=report)
    return result


def area(
    studies: _Source | Sequence[_Source],
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    budget: float | None = None,
    engine: str = "reduced",
    solver: str | None = None,
    workers: int | None = None,
    time_limit_s: float | None = None,
    gap: float | None = None,
    prove: bool = False,
    scheduler: Any = None,
    report: bool = True,
    progress: Callable[[str], object] | None = None,
) -> AreaResult:
    """Plans each feeder that breaks a limit, and checks the whole area with all plans in one AC flow.

    `studies` is a `Study`, a study file, a folder of them, or a list of these. A feeder that fails is a row
    too. With `out`, each feeder's result is saved there, and a later run plans only what is missing. The
    options are those of `plan`, and hold for each feeder. `budget` marks the feeders to serve first.
    """
    from essplan.areas.folder import save_area
    from essplan.areas.runs import Run, planned

    options = Options(
        engine=engine, solver=solver, workers=workers, time_limit_s=time_limit_s, gap=gap, prove=prove
    )
    budget = None if budget is None else checks.number(budget, "budget", at_least=0)
    folder = _checked(out, overrides, report, progress)
    result = planned(
        studies, Run(overrides or {}, options, folder, report), budget, scheduler, progress or _silent
    )
    if folder:
        save_area(result, folder, report=report)
    return result


def _silent(_: str) -> None:
    pass


def _checked(out: Any, overrides: object, report: object, progress: object) -> Path | None:
    from essplan.areas.folder import check_folder

    checks.instance({} if overrides is None else overrides, "overrides", Mapping)
    checks.flag(report, "report")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function that takes a text, not {checks.shown(progress)}.")
    if out is None:
        return None
    checks.instance(out, "out", str, os.PathLike)
    check_folder(Path(out))
    return Path(out)
