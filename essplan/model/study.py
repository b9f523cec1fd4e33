"""Everything that a plan depends on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from essplan.model.economics import Economics
from essplan.model.grid import Grid
from essplan.model.scenarios import Forecast, Reduction, Scenarios, Uncertainty
from essplan.model.storage import Storage


@dataclass(frozen=True, kw_only=True)
class Validation:
    scenarios: int = 1000
    round_trip_efficiency: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    grid: Grid
    prosumption: Scenarios | Forecast
    days_per_year: Mapping[str, float]
    storage: Storage
    economics: Economics
    uncertainty: Uncertainty | None = None
    reduction: Reduction | None = None
    validation: Validation = field(default_factory=Validation)
    warnings: tuple[str, ...] = ()  # what the readers noticed
