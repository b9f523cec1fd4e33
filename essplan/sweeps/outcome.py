"""How one study of a sweep ended, as cells of the table."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, fields
from operator import attrgetter
from typing import Any

from essplan.model.errors import EssplanError, InfeasibleError, InputError
from essplan.model.figures import Figures
from essplan.model.result import BuiltOption, Result
from essplan.model.storage import Battery
from essplan.planning.protocol import WarmStart
from essplan.sweeps import earlier_releases

OPTIMAL, UNFINISHED, INFEASIBLE, BAD_INPUT, FAILED = (
    "optimal",
    "unfinished",
    "infeasible",
    "bad input",
    "failed",
)


def _replayed(name: str) -> Callable[[Result], Any]:
    return lambda result: result.validation and getattr(result.validation, name)


def _alternative_cost(name: str) -> Callable[[Result], Any]:
    return lambda result: getattr(getattr(result.alternatives, name, None), "total_cost", None)


def _when(purchase: Battery | BuiltOption) -> str:
    return f"@{purchase.year}" * bool(purchase.year) + f"/{purchase.future}" * bool(purchase.future)


def _expected_size(key: str) -> Callable[[Result], float]:
    """The futures exclude each other, so what is bought in one counts by its probability."""

    def size(result: Result) -> float:
        chances = {days.future: days.future_probability for days in result.stage_schedules} | {None: 1.0}
        return sum((chances[one.future] * float(getattr(one, key)) for one in result.storage), 0.0)

    return size


_OF_RESULT: dict[str, Callable[[Result], Any]] = {
    "status": attrgetter("status"),
    "sites": lambda result: ", ".join(dict.fromkeys(battery.bus for battery in result.storage)),
    "power_kva": _expected_size("power_kva"),
    "energy_kwh": _expected_size("energy_kwh"),
    **{field.name: attrgetter(f"with_storage.{field.name}") for field in fields(Figures)},
    "total_cost_without_storage": attrgetter("without_storage.total_cost"),
    "net_present_value": attrgetter("appraisal.net_present_value"),
    "payback_years": attrgetter("appraisal.payback_years"),
    "replay_total_cost": _replayed("total_cost"),
    "replay_dispatch_error_mwh_per_year": _replayed("dispatch_error_mwh_per_year"),
    "replay_share_of_days_within_limits": _replayed("share_of_days_within_limits"),
    "block1_objective": lambda result: result.block1 and result.block1.objective,
    "block2_objective": attrgetter("block2.objective"),
    "block2_lower_bound": attrgetter("block2.lower_bound"),
    "block2_iterations": attrgetter("block2.iterations"),
    "storage": lambda result: " ".join(
        f"{one.bus}:{one.power_kva}:{one.energy_kwh}{_when(one)}" for one in result.storage
    ),
    "warnings": lambda result: " | ".join(result.warnings),
    "gap": attrgetter("gap"),
    "reinforcements": lambda result: " | ".join(one.name + _when(one) for one in result.reinforcements),
    "first_year_over_limits": attrgetter("first_year_over_limits"),
    "total_cost_do_nothing": lambda result: result.do_nothing and result.do_nothing.total_cost,
    "total_cost_wires_only": _alternative_cost("wires_only"),
    "total_cost_storage_only": _alternative_cost("storage_only"),
}
# Later columns go at the end, for programs that read a column by its place.
COLUMNS = tuple(dict.fromkeys([*earlier_releases.COLUMNS, *_OF_RESULT]))


@dataclass(frozen=True)
class Outcome:
    cells: dict[str, Any]  # by column
    start: WarmStart | None = None  # for later rows. None: they start cold.

    @property
    def status(self) -> str:
        return str(self.cells["status"])

    def as_json(self) -> Any:
        return [self.cells, self.start and astuple(self.start)]

    @classmethod
    def of_json(cls, saved: Any) -> "Outcome":
        """Columns that an earlier release lacked stay empty."""
        cells, start = saved
        start = start and WarmStart(*(tuple(Battery(*one) for one in block) for block in start))
        return cls(dict.fromkeys(COLUMNS) | cells, start)

    @classmethod
    def of_result(cls, result: Result, seconds: float) -> "Outcome":
        cells = {name: read(result) for name, read in _OF_RESULT.items()}
        cells = {name: float(cell) if isinstance(cell, float) else cell for name, cell in cells.items()}
        # Where a time limit cut the search, the storage depends on the clock.
        first = result.block1.storage if result.block1 else ()
        start = WarmStart(first, result.storage) if result.status == OPTIMAL else None
        return cls(cells | {"error": None, "seconds": round(seconds, 3)}, start)

    @classmethod
    def of_error(cls, error: Exception) -> "Outcome":
        status, message = failure(error)
        return cls(dict.fromkeys(COLUMNS) | {"status": status, "error": message})


def failure(error: Exception) -> tuple[str, str]:
    """The status and the message of a study that ended with this error."""
    match error:
        case InputError():
            return BAD_INPUT, str(error)
        case InfeasibleError():
            return INFEASIBLE, str(error)
        case EssplanError():
            return FAILED, str(error)
        case MemoryError():
            return FAILED, "Out of memory. Use fewer workers, or fewer scenarios."
    return FAILED, f"A fault in essplan: {type(error).__name__}: {error}"
