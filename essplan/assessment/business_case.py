"""A plan's payments by year, the reinforcement that its storage defers, and what that storage is worth."""

from collections.abc import Iterator, Sequence
from math import ceil

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.business_case import BusinessCase, CashFlow, Deferral
from essplan.model.horizon import annuity, battery_life, discount, purchases
from essplan.model.result import Alternative
from essplan.model.storage import Battery
from essplan.model.study import Study, study_options, study_stages


def business_case(
    study: Study,
    plan: Alternative,
    without_storage: Alternative | None,
    *,
    operation: Sequence[float],
    do_nothing: Sequence[float] | None,
    options_weighed: int,
) -> BusinessCase:
    """`operation` and `do_nothing` are each stage's present cost, without investment."""
    economics = study.economics
    ledger = _Ledger(study)
    ledger.buy_storage(plan.storage)
    storage_cost = float(ledger.present_value.sum())
    for option in plan.reinforcements:
        assert study.reinforcement is not None
        ledger.buy(ledger.reinforcement, option.cost, option.year, study.reinforcement.life_years)
    cost_per_year = most_to_pay = None
    if plan.storage:
        in_service = annuity(economics) - annuity(economics, min(battery.year for battery in plan.storage))
        cost_per_year = storage_cost / in_service
        if without_storage is not None:
            most_to_pay = cost_per_year + (without_storage.total_cost - plan.total_cost) / in_service
    return BusinessCase(
        options_on_offer=len(study_options(study)),
        options_weighed=options_weighed,
        deferrals=tuple(_deferrals(study, plan, without_storage)) if plan.storage else (),
        cash_flow=tuple(ledger.rows(operation, do_nothing)),
        storage_cost_per_year=cost_per_year,
        most_to_pay_per_year=most_to_pay,
    )


def payback_from_cash_flow(study: Study, cash_flow: Sequence[CashFlow]) -> float | None:
    """When the discounted savings over doing nothing have paid for what was bought, and stay ahead."""
    economics, balance, paid_back = study.economics, 0.0, None
    for row in cash_flow:
        if row.do_nothing is None:
            return None
        length = min(1.0, economics.years - row.year)
        balance -= (row.storage + row.reinforcement) * discount(economics, row.year)
        saved = (row.do_nothing - row.operation - row.upkeep) * discount(economics, row.year + length)
        if balance + saved < 0:
            paid_back = None
        elif balance < 0:
            paid_back = row.year - length * balance / saved
        balance += saved
    return paid_back


def _deferrals(study: Study, plan: Alternative, without_storage: Alternative | None) -> Iterator[Deferral]:
    nodes = {option.name: option.nodes for option in study_options(study)}
    for needed in without_storage.reinforcements if without_storage else ():
        same_branch = [option for option in plan.reinforcements if nodes[option.name] & nodes[needed.name]]
        built = min(same_branch, key=lambda option: option.year, default=None)
        yield Deferral(
            name=needed.name,
            year_without_storage=needed.year,
            year=built.year if built else None,
            built_as=built.name if built else None,
            years=float((built.year if built else study.economics.years) - needed.year),
        )


class _Ledger:
    """Arrays by year. Purchases are paid when they are made, and running costs at the end of each year."""

    def __init__(self, study: Study) -> None:
        self._study, economics = study, study.economics
        ends = np.minimum(np.arange(ceil(economics.years) + 1), economics.years)
        self._length = np.diff(ends)  # The last year may be short.
        self._worth = np.diff([annuity(economics, end) for end in ends])  # of 1 a year, in each year
        self.storage, self.reinforcement, self.upkeep, self.credit, self.present_value = np.zeros(
            (5, len(self._length))
        )

    def buy(self, column: Floats, price: float, year: int, life: float | None) -> None:
        *payments, (end, unused) = purchases(self._study.economics, year, life)
        for when, _ in payments:
            column[int(when)] += price
            self.present_value[int(when)] += price * discount(self._study.economics, when)
        self.credit[-1] -= unused * price
        self.present_value[-1] += unused * price * discount(self._study.economics, end)

    def buy_storage(self, batteries: Sequence[Battery]) -> None:
        economics, opened = self._study.economics, set()
        for battery in sorted(batteries, key=lambda battery: battery.year):
            terms, year = self._study.storage.at(battery.bus), battery.year
            site = 0.0 if battery.bus in opened else terms.cost_per_site
            cells = terms.cost_per_kva * battery.power_kva + terms.cost_per_kwh * battery.energy_kwh
            opened.add(battery.bus)
            self.buy(self.storage, site, year, None)
            self.buy(self.storage, cells, year, battery_life(economics))
            self.upkeep[year:] += economics.upkeep_per_year * (site + cells) * self._length[year:]
            self.present_value[year:] += economics.upkeep_per_year * (site + cells) * self._worth[year:]

    def rows(self, operation: Sequence[float], do_nothing: Sequence[float] | None) -> Iterator[CashFlow]:
        rate, idle_rate = self._yearly(operation), None if do_nothing is None else self._yearly(do_nothing)
        for year, length in enumerate(self._length.tolist()):
            yield CashFlow(
                year=year,
                storage=float(self.storage[year]),
                reinforcement=float(self.reinforcement[year]),
                upkeep=float(self.upkeep[year]),
                operation=rate[year] * length,
                residual_value=float(self.credit[year]),
                present_value=float(self.present_value[year] + rate[year] * self._worth[year]),
                do_nothing=None if idle_rate is None else idle_rate[year] * length,
            )

    def _yearly(self, by_stage: Sequence[float]) -> list[float]:
        rates = []
        for stage, cost in zip(study_stages(self._study), by_stage, strict=True):
            worth = self._worth[stage.start : stage.last + 1]
            rates += [cost / float(worth.sum())] * len(worth)
        return rates
