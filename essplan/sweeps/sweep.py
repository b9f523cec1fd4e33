"""The sweep, as Python calls it."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from essplan.execution.options import Options
from essplan.io.writing import check_writable
from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.study import Study

if TYPE_CHECKING:
    from essplan.sweeps.points import Change, Point

StudySource: TypeAlias = Study | str | os.PathLike[str]


def sweep(
    study: StudySource | Sequence[StudySource],
    changes: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    engine: str = "reduced",
    solver: str | None = None,
    workers: int | None = None,
    time_limit_s: float | None = None,
    progress: Callable[[dict[str, Any]], bool | None] | None = None,
    scheduler: Any = None,
    report: bool = True,
    gap: float | None = None,
    prove: bool = False,
) -> list[dict[str, Any]]:
    """Plan `study` once for each change, and return the rows. With `out`, they go to sweep.csv there.

    `study` may be a list of studies, which needs no `changes`, and adds the column `study`.
    `changes` is a grid, which maps dotted keys to their values, or a list of mappings from key to value.
    `overrides` hold for all rows. A study that fails is a row too. Rows that `out` already holds for the
    same input are not planned again. `progress` is given each new row, and stops the sweep by returning True.
    """
    from essplan.sweeps.journal import open_journal
    from essplan.sweeps.places import open_place
    from essplan.sweeps.points import check_count, listed_changes, points, varied_keys
    from essplan.sweeps.runner import Runner
    from essplan.sweeps.table import PAGE, Table

    options = Options(
        engine=engine, solver=solver, workers=workers, time_limit_s=time_limit_s, gap=gap, prove=prove
    )
    overrides = {} if overrides is None else overrides
    _check_arguments(out, overrides, progress, report)
    is_list = isinstance(study, Sequence) and not isinstance(study, str)
    studies: list[Any] = _listed_studies(study) if is_list else [study]
    changes = [{}] if is_list and changes is None else listed_changes(() if changes is None else changes)
    check_count(len(studies) * len(changes))
    keys, work = varied_keys(changes, overrides), points(changes, len(studies))
    folder = None if out is None else Path(out)
    if folder:
        check_writable(folder)
    names = [at if isinstance(one, Study) else str(one) for at, one in enumerate(studies, 1) if is_list]
    table, variant = Table(folder, keys, names), _usable_variants(studies, overrides, work)
    with open_place(scheduler, options) as place, open_journal(folder, "sweep", options) as journal:
        runner = Runner(work, variant, options, journal)
        for point, outcome in runner.recall():
            table.add(point, outcome)
        table.remove_page()
        table.write()
        try:
            with closing(runner.solve(place)) as ending:
                for point, outcome in ending:
                    table.append(row := table.add(point, outcome))
                    if progress is not None and progress(dict(row)):
                        break
        finally:
            table.write()
        if report and folder and len(table.rows) == len(work):
            from essplan.report.sweep_page import write_sweep_report

            rows = table.rows
            planned = {one.study: one for one in work if rows[one.row - 1]["status"] == "optimal"}
            currencies = {variant(one).economics.currency for one in planned.values()}
            currency = currencies.pop() if len(currencies) == 1 and "economics.currency" not in keys else None
            write_sweep_report(rows, table.varied, folder / PAGE, currency)
    return table.rows


def _check_arguments(out: object, overrides: object, progress: object, report: object) -> None:
    if out is not None:
        checks.instance(out, "out", str, os.PathLike)
    checks.instance(overrides, "overrides", Mapping)
    checks.flag(report, "report")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function that takes a row, not {checks.shown(progress)}.")


def _listed_studies(given: object) -> list[Any]:
    if not (studies := list(checks.sequence(given, "study"))):
        raise InputError("The list of studies is empty. Give at least one.")
    for one in studies:
        checks.instance(one, "Each study", Study, str, os.PathLike)
    return studies


def _usable_variants(
    studies: Sequence[StudySource], overrides: "Change", points: Sequence["Point"]
) -> Callable[["Point"], Study]:
    """If not one row can be read, the fault is the sweep's own, such as a misspelt key."""
    from essplan.sweeps.variants import variants

    first_error = None

    @lru_cache(maxsize=1)  # The rows of one study run together, and only its files stay in memory.
    def variants_of(index: int) -> Callable[["Change"], Study]:
        return variants(studies[index])

    def variant(point: "Point") -> Study:
        return variants_of(point.study)({**overrides, **point.change})

    for point in points:
        try:
            variant(point)
        except InputError as error:
            first_error = first_error or str(error)
        else:
            return variant
    raise InputError(first_error)
