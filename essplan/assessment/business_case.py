"""A plan's payments by year, the reinforcement that its storage defers, and what that storage is worth."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil
from typing import Protocol

import numpy as np

from essplan.model.arrays import Floats
from essplan.model.business_case import BusinessCase, CashFlow, Deferral
from essplan.model.futures import bought_in
from essplan.model.growth import StageYears
from essplan.model.horizon import annuity, battery_life, discount, purchases
from essplan.model.result import Alternative, BuiltOption
from essplan.model.storage import Battery
from essplan.model.study import Study, study_options, study_outlooks, study_stages

_Spans = Sequence[tuple[StageYears, float]]  # each with its probability


class Case(Protocol):
    """Some years of one future."""

    @property
    def span(self) -> StageYears: ...

    @property
    def probability(self) -> float: ...


def business_case(
    study: Study,
    plan: Alternative,
    without_storage: Alternative | None,
    *,
    operation: Sequence[float],
    do_nothing: Sequence[float] | None,
    options_weighed: int,
    cases: Sequence[Case] | None = None,
) -> BusinessCase:
    """`operation` and `do_nothing` are each case's present cost, without investment, should it come.

    With futures, all amounts are expected values.
    """
    economics, ledger = study.economics, _Ledger(study)
    in_service = 0.0
    for outlook in study_outlooks(study):
        if batteries := bought_in(plan.storage, outlook.name):
            ledger.buy_storage(batteries, outlook.probability)
            first = min(battery.year for battery in batteries)
            in_service += outlook.probability * (annuity(economics) - annuity(economics, first))
    storage_cost = float(ledger.present_value.sum())
    for outlook in study_outlooks(study):
        for option in bought_in(plan.reinforcements, outlook.name):
            assert study.reinforcement is not None
            price = outlook.probability * option.cost
            ledger.buy(ledger.reinforcement, price, option.year, study.reinforcement.life_years)
    cost_per_year = most_to_pay = None
    if plan.storage:
        cost_per_year = storage_cost / in_service
        if without_storage is not None:
            most_to_pay = cost_per_year + (without_storage.total_cost - plan.total_cost) / in_service
    spans = (
        [(case.span, case.probability) for case in cases]
        if cases
        else [(s, 1.0) for s in study_stages(study)]
    )
    return BusinessCase(
        options_on_offer=len(study_options(study)),
        options_weighed=options_weighed,
        deferrals=tuple(_deferrals(study, plan, without_storage)) if plan.storage else (),
        cash_flow=tuple(ledger.rows(spans, operation, do_nothing)),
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
    slots = {option.name: set(option.slots) for option in study_options(study)}

    def deferral(needed: BuiltOption, future: str | None) -> Deferral:
        options = bought_in(plan.reinforcements, future)
        same_branch = [option for option in options if slots[option.name] & slots[needed.name]]
        built = min(same_branch, key=lambda option: option.year, default=None)
        return Deferral(
            name=needed.name,
            year_without_storage=needed.year,
            year=built.year if built else None,
            built_as=built.name if built else None,
            years=float((built.year if built else study.economics.years) - needed.year),
        )

    for needed in without_storage.reinforcements if without_storage else ():
        futures = [needed.future] if needed.future else [one.name for one in study_outlooks(study)]
        found = {future: deferral(needed, future) for future in futures}
        if needed.future is None and len(set(found.values())) == 1:
            yield found[futures[0]]
        else:
            yield from (replace(one, future=future) for future, one in found.items())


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

    def buy_storage(self, batteries: Sequence[Battery], probability: float) -> None:
        economics, opened = self._study.economics, set()
        for battery in sorted(batteries, key=lambda battery: battery.year):
            terms, year = self._study.storage.at(battery.bus), battery.year
            site = 0.0 if battery.bus in opened else probability * terms.cost_per_site
            cells = probability * (
                terms.cost_per_kva * battery.power_kva + terms.cost_per_kwh * battery.energy_kwh
            )
            opened.add(battery.bus)
            self.buy(self.storage, site, year, None)
            self.buy(self.storage, cells, year, battery_life(economics))
            self.upkeep[year:] += economics.upkeep_per_year * (site + cells) * self._length[year:]
            self.present_value[year:] += economics.upkeep_per_year * (site + cells) * self._worth[year:]

    def rows(
        self, spans: _Spans, operation: Sequence[float], do_nothing: Sequence[float] | None
    ) -> Iterator[CashFlow]:
        rate = self._yearly(spans, operation)
        idle_rate = None if do_nothing is None else self._yearly(spans, do_nothing)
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

    def _yearly(self, spans: _Spans, by_case: Sequence[float]) -> list[float]:
        rates = np.zeros(len(self._length))
        for (span, probability), cost in zip(spans, by_case, strict=True):
            years = slice(span.start, span.last + 1)
            rates[years] += probability * cost / self._worth[years].sum()
        return list(map(float, rates))
