"""What the one-cost controller knows a day ahead: the prices, and what the planning days teach."""

from dataclasses import dataclass, replace

import numpy as np

from essplan._core import replay as kernels
from essplan.model.arrays import Floats, Ints
from essplan.model.result import Schedules
from essplan.model.scenarios import step_times
from essplan.model.study import Study
from essplan.powerflow.flows import Injections
from essplan.problem.prices import Prices
from essplan.scenarios.base_plan import has_no_errors
from essplan.scenarios.days import mean
from essplan.validation.days import ReplayDays
from essplan.validation.fleet import RESTORING_SHARE, Fleet

AT_THE_PEAK = 1e-4  # relative
PRICE_UNDER_A_CAP = 0.05  # of the unserved price
REFILL_HOURS = 6  # from midnight; their mean price is taken for that of winning the charge back


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    """What holds in every step. Prices are per kWh; arrays are [node], and infinite where not allowed."""

    shedding: Floats
    curtailment: Floats
    contract: Floats
    contract_kw: Floats
    highest_price: float
    peak_kw: float = np.inf  # the import to stay under
    over_peak: float = 0.0
    sheds_for_peak: bool = False

    @classmethod
    def of(cls, prices: Prices, contracted_kw: Floats) -> "Terms":
        reliefs, contract = prices.reliefs, np.full(len(contracted_kw), np.inf)
        for offer in reliefs.contracts:
            contract[offer.node] = offer.price if contracted_kw[offer.node] else np.inf
        by_step = np.array([prices.energy, prices.imbalance, prices.surplus])
        every = np.r_[reliefs.load_price, reliefs.export_price, contract, prices.losses, abs(by_step).max()]
        return cls(
            shedding=reliefs.load_price,
            curtailment=reliefs.export_price,
            contract=contract,
            contract_kw=np.where(np.isfinite(contract), contracted_kw, 0.0),
            highest_price=float(every[np.isfinite(every)].max()),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class DayAhead:
    terms: Terms
    prices: Floats  # [day, step, shortfall or surplus or energy], per kWh
    usual_p_kw: Floats  # [day, step, battery]
    usual_q_kvar: Floats
    energy_value: Floats  # [table, step, battery, cell of its energy]: the worth of a kWh held after the step
    table: Ints  # [day]
    restoring_share: float = RESTORING_SHARE
    restores_evenly: bool = False


class Policy:
    """`planned` are the days of the schedules. A user's controller needs no values of stored energy."""

    def __init__(
        self,
        study: Study,
        fleet: Fleet,
        schedules: Schedules,
        planned: ReplayDays,
        contracted_kw: Floats,
        *,
        values_energy: bool,
    ) -> None:
        self._values_energy = values_energy
        self._study, self._fleet, self._schedules, self._planned = study, fleet, schedules, planned
        self._rows = planned.rows_by_day_type()
        self._lessons: dict[str, _Lesson] = {}
        self._is_certain = has_no_errors(study)
        self._terms = Terms.of(planned.prices, contracted_kw)
        if peak_price := planned.prices.peak_per_kw_year:
            self._terms = _with_peak(self._terms, peak_price * planned.plan_kw.shape[1] / 24, schedules)

    def day_ahead(self, days: ReplayDays) -> DayAhead:
        """Energy prices are known a day ahead. Of imbalance prices, only the day type's mean is."""
        lessons = [self._lesson(day_type) for day_type in days.day_type]
        prices = np.dstack([[lesson.miss_price for lesson in lessons], days.prices.energy])
        unlike: dict[tuple[str, bytes], int] = {}
        first_alike = [
            unlike.setdefault((day_type, own.tobytes()), day)
            for day, (day_type, own) in enumerate(zip(days.day_type, days.prices.energy, strict=True))
        ]
        valued, table = np.unique(first_alike, return_inverse=True)
        return DayAhead(
            terms=self._terms,
            prices=prices,
            usual_p_kw=np.array([lesson.usual_p_kw for lesson in lessons]),
            usual_q_kvar=np.array([lesson.usual_q_kvar for lesson in lessons]),
            energy_value=np.array([lessons[day].energy_values(prices[day]) for day in valued]),
            table=table.astype(np.int32),
            restores_evenly=self._study.dispatch.offset == "constant",
        )

    def _lesson(self, day_type: str) -> "_Lesson":
        if day_type not in self._lessons:
            rows, fleet = self._rows[day_type], self._fleet
            days, p_kw, q_kvar = (
                self._planned.part(rows),
                self._schedules.p_kw[rows],
                self._schedules.q_kvar[rows],
            )
            drawn = replace(days.drawn, storage=Injections(p_kw, q_kvar, fleet.node))
            network, weight = self._study.grid.network, days.probability
            valuation = None
            if self._values_energy and len(fleet):
                valuation = kernels.Valuation(network, fleet, self._terms, drawn, days.plan_kw, weight)
            self._lessons[day_type] = _Lesson(
                valuation, self._miss_price(days), mean(p_kw, weight), mean(q_kvar, weight), self._is_certain
            )
        return self._lessons[day_type]

    def _miss_price(self, days: ReplayDays) -> Floats:
        shortfall, surplus = (
            mean(one, days.probability) for one in (days.prices.imbalance, days.prices.surplus)
        )
        # Under a cap a miss has no price, yet the controller must keep to the plan.
        if self._study.economics.max_dispatch_error_mwh_per_year is not None:
            terms = self._terms
            shortfall += PRICE_UNDER_A_CAP * min(
                terms.shedding.min(), terms.highest_price / PRICE_UNDER_A_CAP
            )
            surplus = np.maximum(surplus, np.minimum(shortfall, terms.curtailment.min()))
        return np.column_stack([shortfall, surplus])


@dataclass(eq=False)
class _Lesson:
    """From the planning days of one type."""

    valuation: kernels.Valuation | None
    miss_price: Floats  # [step, shortfall or surplus]
    usual_p_kw: Floats  # [step, battery]
    usual_q_kvar: Floats
    is_certain: bool
    _latest: tuple[Floats, Floats] | None = None  # prices, and the values at them

    def energy_values(self, prices: Floats) -> Floats:
        if self.valuation is None:
            return np.zeros((*self.usual_p_kw.shape, kernels.ENERGY_CELLS))
        if self._latest is None or not np.array_equal(prices, self._latest[0]):
            early = prices[: max(1, len(prices) * REFILL_HOURS // 24), 2]
            # With no forecast errors to absorb, no price is a reason to end the day elsewhere than the plan.
            surcharge = self.miss_price.sum(axis=1).max() + np.ptp(prices[:, 2]) if self.is_certain else 0.0
            self._latest = prices, self.valuation.energy_values(prices, float(early.mean()), surcharge)
        return self._latest[1]


def _with_peak(terms: Terms, over_peak: float, schedules: Schedules) -> Terms:
    """The plan's peak is kept by the batteries, and by shedding only if the plan itself sheds for it."""
    peak_kw = max(float(schedules.connection_kw.max()), 0.0)
    times = step_times(schedules.connection_kw.shape[1])
    at_peak = {
        (schedules.day_type[row], schedules.scenario[row], times[step])
        for row, step in np.argwhere(schedules.connection_kw >= peak_kw * (1 - AT_THE_PEAK))
    }
    sheds = any(
        cut.p_kw > AT_THE_PEAK * peak_kw and (cut.day_type, cut.scenario, cut.time) in at_peak
        for cut in schedules.unserved
    )
    return replace(terms, peak_kw=peak_kw, over_peak=over_peak, sheds_for_peak=sheds)
