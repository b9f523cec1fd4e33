"""What running the feeder costs in each step of some days."""

from dataclasses import dataclass

from essplan.model.arrays import Floats
from essplan.model.scenarios import Scenarios
from essplan.model.study import Study
from essplan.problem.reliefs import Reliefs
from essplan.scenarios.prices import step_prices


@dataclass(frozen=True, eq=False, kw_only=True)
class Prices:
    """Per kWh. The arrays are [day, step]."""

    energy: Floats  # of the batteries' net power
    imbalance: Floats  # of the import over the plan
    surplus: Floats  # of the import under the plan
    losses: float
    peak_per_kw_year: float
    reliefs: Reliefs

    @classmethod
    def of(cls, study: Study, days: Scenarios) -> "Prices":
        by_step = step_prices(study.economics, days)
        return cls(
            energy=by_step.energy / 1000,
            imbalance=by_step.imbalance / 1000,
            surplus=by_step.surplus / 1000,
            losses=study.economics.losses_per_mwh / 1000,
            peak_per_kw_year=study.economics.peak_per_kw_year,
            reliefs=Reliefs.of(study),
        )
