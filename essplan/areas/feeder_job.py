"""One feeder's plan, as a worker makes and saves it."""

import io
import logging
import zlib
from base64 import b64decode, b64encode
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from pathlib import Path
from threading import Event
from time import perf_counter
from typing import Any, ClassVar

import numpy as np

from essplan.areas.days import Days
from essplan.areas.units import LOAD, Units
from essplan.execution.options import Options
from essplan.io.geojson import GEOJSON
from essplan.io.result_file import REPORT, RESULT, save_result
from essplan.io.result_overviews import works_columns
from essplan.io.result_tables import table_names
from essplan.io.result_works import works
from essplan.model.area import Columns
from essplan.model.arrays import Floats
from essplan.model.history import History, MeterDays
from essplan.model.result import Result, Schedules
from essplan.model.scenarios import KINDS, Forecast, Scenarios, step_times
from essplan.model.study import Study
from essplan.planning.pipeline import run_study
from essplan.powerflow.loads import Changes
from essplan.report import cuts, facts
from essplan.report.page import write_report
from essplan.report.purchases import in_brief
from essplan.scenarios.history import build_history
from essplan.sweeps.job import until_stopped
from essplan.sweeps.outcome import failure

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, kw_only=True)
class FeederLoads:
    """A feeder's prosumption, still as profiles."""

    days: Days
    units: Units
    bus: dict[int, str]  # by the units' nodes
    knows_generation: bool
    as_history: bool

    def prosumption(self) -> Scenarios:
        return self._history() if self.as_history else self._scenarios()

    def _by_day(self, values: Floats) -> Floats:
        """From [column, step] to [day, step, column]."""
        return np.ascontiguousarray(values.T).reshape(-1, self.days.steps, len(values))

    @property
    def _slack_pu(self) -> Floats | None:
        return None if self.days.slack_pu is None else self.days.slack_pu.reshape(-1, self.days.steps)

    def _scenarios(self) -> Scenarios:
        days, units = self.days, self.units
        nodes, column = np.unique(units.node, return_inverse=True)
        p_kw, q_kvar = map(self._by_day, units.by_meter(column, len(nodes)))
        generation_kw = None
        if self.knows_generation:
            made = replace(units, node=column).made(units.kind != LOAD)
            generation_kw = self._by_day(np.maximum(made.summed(units.tables, len(nodes)), 0.0))
        buses = tuple(self.bus[node] for node in nodes.tolist())
        labels = days.day_type, days.probability, days.name
        return Scenarios(
            p_kw, q_kvar, buses, *labels, generation_kw=generation_kw, slack_voltage_pu=self._slack_pu
        )

    def _history(self) -> History:
        days, units = self.days, self.units
        assert days.rules is not None
        keys, meter = np.unique(
            units.node * len(KINDS) + units.kind * self.knows_generation, return_inverse=True
        )
        nodes, kinds = np.divmod(keys, len(KINDS))
        sign = np.where(kinds == LOAD, 1.0, -1.0)[:, None]
        p_kw, q_kvar = (self._by_day(sign * values) for values in units.by_meter(meter, len(keys)))
        forecast_kw, has_none = None, np.bincount(meter, units.forecast_profile < 0) > 0
        if not has_none.all():
            forecast = replace(units, p_profile=np.maximum(units.forecast_profile, 0)).by_meter(
                meter, len(keys)
            )[0]
            forecast_kw = self._by_day(np.where(has_none[:, None], np.nan, sign * forecast))
        rules = days.rules
        if not has_none.any():  # Some other feeder's meters needed a baseline.
            rules = replace(rules, baseline_days=None, baseline_lag_days=None)
            rules = rules if rules.day_types == "seasons" else replace(rules, weekend=None, holidays=None)
        meters = MeterDays(
            dates=tuple(map(date.fromisoformat, days.name)),
            p_kw=p_kw,
            q_kvar=q_kvar,
            forecast_p_kw=forecast_kw,
            bus=tuple(self.bus[node] for node in nodes.tolist()),
            kind=tuple(KINDS[kind] for kind in kinds),
            day_type=days.labels,
            slack_voltage_pu=self._slack_pu,
        )
        return build_history(meters, rules)


@dataclass(frozen=True, kw_only=True)
class FeederPlan:
    """As the journal holds it, so all is plain JSON."""

    status: str
    cells: dict[str, Any]  # of its row
    works: Columns = field(default_factory=dict)
    built: list[dict[str, Any]] = field(default_factory=list)  # each a `BuiltOption`
    # For each case: its future, the year of its prosumption, and what the plan adds to the buses' draw.
    operation: list[tuple[str | None, int, str]] = field(default_factory=list)
    figures: dict[str, float] | None = None  # its own extremes; None if there is no plan
    checksum: int | None = None  # of the result that it saved

    @classmethod
    def of_error(cls, error: Exception) -> "FeederPlan":
        status, message = failure(error)
        return cls(status=status, cells={"error": message})

    def changes(self, year: int, future: str | None, node_of: Any) -> Changes | None:
        for own, own_year, packed in self.operation:
            if own_year == year and own in (None, future):
                with np.load(io.BytesIO(b64decode(packed))) as saved:
                    nodes = np.array([node_of[bus] for bus in saved["names"].tolist()], int)
                    return Changes(saved["step"], nodes[saved["bus"]], saved["p_kw"], saved["q_kvar"])
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class FeederJob:
    study_fields: dict[str, Any]  # all but the prosumption
    loads: FeederLoads | Scenarios | Forecast
    options: Options
    folder: Path | None
    report: bool
    is_alone: bool  # in its study. Otherwise the alternatives are left out, which take most of the time.
    shares: ClassVar[str] = ""

    def run(self, shared: None, stop: Event | None = None) -> FeederPlan:
        began, loads = perf_counter(), self.loads
        try:
            prosumption = loads.prosumption() if isinstance(loads, FeederLoads) else loads
            study = Study(**self.study_fields, prosumption=prosumption)
            result = run_study(
                study,
                until_stopped(self.options, stop),
                needs_headroom=self.folder is not None,
                needs_alternatives=self.is_alone,
            )
            if self.folder:
                save_result(result, self.folder)
                if self.report:
                    write_report(result, self.folder / REPORT)
            plan = _described(result, loads.days if isinstance(loads, FeederLoads) else None)
        except Exception as error:
            logger.debug("A feeder ended without a plan.", exc_info=True)
            return FeederPlan.of_error(error)
        cells = plan.cells | {"seconds": round(perf_counter() - began, 3)}
        return replace(plan, cells=cells, checksum=saved_checksum(self.folder, self.report))


def saved_checksum(folder: Path | None, with_report: bool) -> int | None:
    """None unless the folder holds a result, and its report if that is wanted."""
    try:
        if folder is None or (with_report and not (folder / REPORT).is_file()):
            return None
        return zlib.crc32((folder / RESULT).read_bytes())
    except OSError:
        return None


def remove_saved(folder: Path) -> None:
    """A plan that the feeder no longer needs would pass for one to carry out. The user's own files stay."""
    if saved_checksum(folder, with_report=False) is None:
        return
    tables = (*table_names("one_cost"), *(f"{name}.csv" for name in ("works", "buses", "branches")))
    with suppress(OSError):
        for name in (RESULT, REPORT, GEOJSON, *tables):
            (folder / name).unlink(missing_ok=True)
        folder.rmdir()


def _described(result: Result, days: Days | None) -> FeederPlan:
    if not facts.has_plan(result):
        return FeederPlan(status=result.status, cells={"error": "The run stopped before it had a plan."})
    bought, figures, nothing = works(result), result.with_storage, result.do_nothing
    words = [in_brief(result.grid, bought, is_dated=any(one.year for one in bought), most_named=0)] * bool(
        bought
    )
    if amounts := cuts.amounts(figures):
        words.append(f"{amounts} a year")
    cells = {
        "what_to_do": "; ".join(words) or "nothing",
        "year": min((one.year for one in bought), default=None),
        "cost": float(result.appraisal.purchase_cost),
        "total_cost": float(figures.total_cost),
        "saving": nothing and float(nothing.total_cost - figures.total_cost),
        "curtailed_mwh_per_year": float(figures.curtailed_mwh_per_year),
        "unserved_mwh_per_year": float(figures.unserved_mwh_per_year),
        "warnings": " | ".join(result.warnings) or None,
    }
    extremes = "max_loading_percent", "min_voltage_pu", "max_voltage_pu"
    return FeederPlan(
        status=result.status,
        cells=cells,
        works={name: np.array(values, object).tolist() for name, values in works_columns(result).items()},
        built=[asdict(one) for one in result.reinforcements],
        operation=[
            (one.future, one.prosumption_year or 0, _packed(one, days))
            for one in result.stage_schedules
            if days
        ],
        figures={name: float(getattr(figures, name)) for name in extremes},
    )


def _packed(schedules: Schedules, days: Days) -> str:
    """The batteries' power, and what is shed, curtailed or turned down, in the steps that have any."""
    first = days.steps * np.array(days.rows(schedules.day_type, schedules.scenario))
    row, step, battery = np.nonzero(abs(schedules.p_kw) + abs(schedules.q_kvar))
    entries = (*schedules.unserved, *schedules.turned_down)
    clock = {time: at for at, time in enumerate(step_times(days.steps))}
    rows = days.rows(tuple(one.day_type for one in entries), tuple(one.scenario for one in entries))
    cut_steps = [days.steps * day + clock[one.time] for day, one in zip(rows, entries, strict=True)]
    buses = [*(schedules.batteries[at].bus for at in battery.tolist()), *(one.bus for one in entries)]
    names, bus = np.unique(np.array(buses, str), return_inverse=True)
    np.savez_compressed(
        file := io.BytesIO(),
        names=names,
        bus=bus,
        step=np.concatenate([first[row] + step, np.array(cut_steps, int)]),
        p_kw=np.concatenate([schedules.p_kw[row, step, battery], [-one.p_kw for one in entries]]),
        q_kvar=np.concatenate([schedules.q_kvar[row, step, battery], [-one.q_kvar for one in entries]]),
    )
    return b64encode(file.getvalue()).decode()
