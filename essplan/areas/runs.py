"""From one study or many to the tables of their area."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event
from typing import Any, ClassVar

import numpy as np

from essplan.areas.assessment import Assessment, Row, Say, assess_area, urgency
from essplan.areas.reading import Source, read_area
from essplan.areas.source import Area
from essplan.areas.spending import spending, with_priorities
from essplan.execution.options import Options
from essplan.model import checks
from essplan.model.area import AreaResult, Columns, columns_of
from essplan.model.errors import InputError
from essplan.model.notice import Notice
from essplan.model.study import Study

_ASSESSED = (
    "feeder",
    "transformer_loading_percent",
    "max_line_loading_percent",
    "min_voltage_pu",
    "max_voltage_pu",
    "hours_over_limits",
    "first_year_over_limits",
    "hours_in_first_year",
    "future",
    "limits_broken",
    "losses_mwh_per_year",
    "buses",
    "supplied_by",
)
_PLANNED = (
    "status",
    "what_to_do",
    "year",
    "cost",
    "total_cost",
    "saving",
    "priority",
    "within_budget",
    "curtailed_mwh_per_year",
    "unserved_mwh_per_year",
    "keeps_limits",
    "planned_max_loading_percent",
    "planned_min_voltage_pu",
    "planned_max_voltage_pu",
    "report",
    "warnings",
    "error",
    "seconds",
)
_WORKS = (
    "feeder",
    "year",
    "future",
    "kind",
    "place",
    "equipment",
    "length_km",
    "power_kva",
    "energy_kwh",
    "price",
    "probability",
    "cost",
    "options",
)


@dataclass(frozen=True)
class Run:
    overrides: Mapping[str, Any]
    options: Options
    out: Path | None
    report: bool


def assessed(
    source: Source, overrides: Mapping[str, Any], workers: int, outages: bool, say: Say
) -> AreaResult:
    area = read_area(source, overrides, workers, to_plan=False)
    found = assess_area(area, workers, say)
    tables = {"feeders": columns_of(list(found.feeders.values()), _ASSESSED), **found.tables}
    if outages:
        from essplan.areas.outage_table import outage_table

        tables["outages"] = outage_table(area, found.today, workers, say)
    return AreaResult(kind="assessment", tables=tables, years=area.horizon, warnings=found.warnings)


def planned(given: object, run: Run, budget: float | None, scheduler: Any, say: Say) -> AreaResult:
    sources = _listed(given)
    if len(sources) == 1:
        result = _planned_area(next(iter(sources.values())), run, scheduler, say)
    else:
        result = _planned_studies(sources, run, scheduler, say)
    budget = result.budget if budget is None else budget
    feeders, works = with_priorities(result.tables["feeders"], budget), result.tables["works"]
    tables = {**result.tables, "feeders": feeders, "spending": spending(works, feeders)}
    return replace(result, tables=tables, budget=budget)


def _listed(given: object) -> dict[str, Source]:
    """By name. A folder with no study.toml stands for its *.toml files and its folders that have one."""
    is_one = isinstance(given, Study | str | os.PathLike)
    found: list[tuple[str, Source]] = []
    for number, one in enumerate([given] if is_one else checks.sequence(given, "studies"), 1):
        checks.instance(one, "Each study", Study, str, os.PathLike)
        if isinstance(one, Study):
            found.append((f"study {number}", one))
        elif (path := Path(one)).is_dir() and not (path / "study.toml").exists():  # type: ignore[arg-type]
            files = sorted([*path.glob("*.toml"), *path.glob("*/study.toml")])
            if not (files := [file for file in files if not file.name.startswith(".")]):
                raise InputError(f"{path} holds no study: no *.toml file, and no folder with a study.toml.")
            found += [(str(file), file) for file in files]
        else:
            found.append((str(path), path))
    if not found:
        raise InputError("The list of studies is empty. Give at least one.")
    files = [
        (one / "study.toml" if one.is_dir() else one).resolve() for _, one in found if isinstance(one, Path)
    ]
    checks.distinct(map(str, files), "The list of studies")
    short = [name if isinstance(one, Study) else _short_name(Path(one)) for name, one in found]
    return {
        own if short.count(own) == 1 else name: one for own, (name, one) in zip(short, found, strict=True)
    }


def _short_name(path: Path) -> str:
    path = path.absolute()
    return path.parent.name if path.name == "study.toml" else path.name.removesuffix(".toml")


def _planned_area(source: Source, run: Run, scheduler: Any, say: Say) -> AreaResult:
    from essplan.areas.planning import AreaPlanner
    from essplan.sweeps.journal import open_journal
    from essplan.sweeps.places import open_place

    options, workers = run.options, run.options.threads
    area = read_area(source, run.overrides, workers, to_plan=True)
    is_whole = len(area.feeders.real) == 1
    with (
        open_place(scheduler, options, processes=not is_whole) as place,
        open_journal(run.out, "area", options) as journal,
    ):
        found = assess_area(area, workers, say, watch=not is_whole)
        area, start = (area, found) if is_whole else _on_fewer_days(area, found, workers)
        planner = AreaPlanner(area, start, place, journal, options, out=run.out, report=run.report, say=say)
        cells = planner.run()
    works: list[Row] = []
    for feeder in (feeder for feeder in found.feeders if feeder in planner.plans):
        own = planner.plans[feeder].works
        works += [
            {"feeder": area.feeders.name[feeder], **dict(zip(own, row, strict=True))}
            for row in zip(*own.values(), strict=True)
        ]
    rows = [row | cells[feeder] for feeder, row in found.feeders.items()]
    tables = {
        "feeders": columns_of(rows, (*_ASSESSED, *_PLANNED)),
        **found.tables,
        "works": columns_of(sorted(works, key=lambda row: row["year"]), _WORKS),
    }
    economics = area.study.economics
    return AreaResult(
        kind="plan",
        tables=tables,
        years=area.horizon,
        currency=economics.currency,
        budget=None if is_whole else economics.budget,
        warnings=(*start.warnings, *_across_feeders(area)),
    )


def _on_fewer_days(area: Area, found: Assessment, workers: int) -> tuple[Area, Assessment]:
    """Drawn days are reduced once for all feeders, so that their plans share the same days."""
    from essplan.areas.state import State
    from essplan.model.scenarios import Forecast, Reduction
    from essplan.scenarios.reduce import reduce_with_records

    study, survey = area.study, found.today.found
    if area.drawn is None or not (study.reduction or isinstance(study.prosumption, Forecast)):
        return area, found
    is_worst = np.zeros(len(area.days.name), bool)
    is_worst[survey.step[1:][survey.is_broken[1:]] // area.days.steps] = True
    reduction = replace(study.reduction or Reduction(), match_variance=False)
    days, _ = reduce_with_records(area.drawn, reduction, workers, is_worst)
    if days is area.drawn:
        return area, found
    text = (
        f"The plans and their check use {len(days.name):,} of the {len(is_worst):,} scenarios: those "
        "that stand for the rest, and the worst of year 0 for each limit that breaks."
    )
    fewer = Area.on(study, days)
    loads = fewer.loads(fewer.units_in(0, next(fewer.years())[1].growth), study.inverters, workers)
    today = State.of(fewer, fewer.network, loads, workers, watch=True)
    return fewer, replace(found, today=today, warnings=(*found.warnings, Notice(text, "reduction")))


def _across_feeders(area: Area) -> Iterator[Notice]:
    feeders: dict[str, set[int]] = {}
    for row in area.study.reinforcement.options if area.study.reinforcement else ():
        lower = area.network.nodes([row.from_bus, row.to_bus]).max()
        feeders.setdefault(row.name, set()).add(int(area.feeders.of_node[lower]))
    for name in (name for name, own in feeders.items() if len(own) > 1):
        text = f"Option {name!r} was not on offer, as its rows lie in several feeders. Name them apart."
        yield Notice(text, "input", "reinforcement.options")


@dataclass(frozen=True)
class _StudyJob:
    """The worker reads the study itself, and keeps a journal in the study's own folder."""

    source: Source
    run_as: Run
    shares: ClassVar[str] = ""

    def run(self, shared: None, stop: Event | None = None) -> AreaResult | tuple[str, str]:
        from essplan.sweeps.outcome import failure

        def check(_: str) -> None:
            if stop is not None and stop.is_set():
                raise InterruptedError

        try:
            return _planned_area(self.source, self.run_as, None, check)
        except Exception as error:
            return failure(error)


def _planned_studies(sources: Mapping[str, Source], run: Run, scheduler: Any, say: Say) -> AreaResult:
    from essplan.areas.planning import folder_names
    from essplan.sweeps.journal import open_journal
    from essplan.sweeps.outcome import failure
    from essplan.sweeps.places import open_place
    from essplan.sweeps.pool import Pool

    folders = {name: f"studies/{own}" for name, own in zip(sources, folder_names(list(sources)), strict=True)}
    waiting, ended = list(sources)[::-1], dict[str, AreaResult | tuple[str, str]]()
    with (
        open_place(scheduler, run.options, processes=True) as place,
        open_journal(run.out, "area", run.options),
        Pool[str, AreaResult | tuple[str, str]](place, failure) as pool,
    ):
        while waiting or pool.running:
            while waiting and place.has_room(len(pool.running)):
                options = replace(run.options, workers=place.threads(len(waiting) + len(pool.running)))
                source = sources[name := waiting.pop()]
                own = replace(run, options=options, out=run.out and run.out.absolute() / folders[name])
                pool.start(
                    name,
                    _StudyJob(source if isinstance(source, Study) else Path(source).absolute(), own),
                    None,
                )
            for name, outcome in pool.ended():
                ended[name] = outcome
                status = "ended" if isinstance(outcome, AreaResult) else outcome[0]
                say(f"{name}: {status} ({len(ended)} of {len(sources)})")
    return _joined({name: ended[name] for name in sources}, folders)


def _joined(ended: Mapping[str, AreaResult | tuple[str, str]], folders: Mapping[str, str]) -> AreaResult:
    results = {name: one for name, one in ended.items() if isinstance(one, AreaResult)}
    if not results:
        errors = (one[1] for one in ended.values() if isinstance(one, tuple))
        raise InputError(f"None of the {len(ended)} studies could be planned. {next(errors)}")
    if len(currencies := {one.currency for one in results.values() if one.currency}) > 1:
        raise InputError(
            f"The studies' costs cannot be added, as they are in {checks.listed(sorted(currencies))}. "
            "Plan those of each currency together."
        )
    tables: dict[str, Columns] = {}
    for table, columns in next(iter(results.values())).tables.items():
        rows = [{"study": name, **row} for name, one in results.items() for row in one.rows(table)]
        if table == "feeders":
            for row in (row for row in rows if row["report"]):
                row["report"] = f"{folders[row['study']]}/{row['report']}"
            rows.sort(key=urgency)
            rows += [
                {"study": name, "status": one[0], "error": one[1]}
                for name, one in ended.items()
                if isinstance(one, tuple)
            ]
        elif table == "works":
            rows.sort(key=lambda row: row["year"])
        tables[table] = columns_of(rows, ("study", *columns))
    warnings = [
        Notice(f"{name}: {text}", text.code, text.element)
        for name, one in results.items()
        for text in one.warnings
    ]
    warnings += [
        Notice(
            f"{name}: economics.budget is not used beside other studies. Give --budget.",
            "input",
            "economics.budget",
        )
        for name, one in results.items()
        if one.budget is not None
    ]
    years = max(one.years for one in results.values())
    return AreaResult(
        kind="plan",
        tables=tables,
        years=years,
        currency=next(iter(currencies), None),
        warnings=tuple(warnings),
    )
