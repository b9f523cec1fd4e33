"""Prices a one-cost plan from its schedules alone, and lists the model's rules that it breaks.

It has its own power flow, battery, growth and discounting. It takes studies with a grid of lines, given
scenarios of net power, one rate of growth for each kind, and a table of options.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from nodal_power_flow import nodal_power_flow


@dataclass(frozen=True)
class Plan:
    batteries: tuple  # those built, then those that existed
    plan_kw: np.ndarray  # [day type, step]
    battery_kva: np.ndarray  # complex [scenario, step, battery]
    cut_kva: np.ndarray  # complex [scenario, step, bus of the grid]; shed load is positive


@dataclass(frozen=True)
class Ledger:
    costs: dict  # by the names of a result's figures
    broken: dict  # each rule that is broken, and by how much

    @property
    def total(self):
        return sum(self.costs.values())

    @property
    def size(self):
        """What an error in the total is measured against, since costs and earnings may cancel."""
        return sum(map(abs, self.costs.values()))


def plan_of(study, schedules):
    buses = list(study.grid.buses)
    row_of = {key: row for row, key in enumerate(zip(schedules.day_type, schedules.scenario, strict=True))}
    cut = np.zeros((*schedules.connection_kw.shape, len(buses)), complex)
    for load in schedules.unserved:
        step = (60 * int(load.time[:2]) + int(load.time[3:])) * cut.shape[1] // 1440
        cut[row_of[load.day_type, load.scenario], step, buses.index(load.bus)] += load.p_kw + 1j * load.q_kvar
    return Plan(schedules.batteries, schedules.plan_kw, schedules.p_kw + 1j * schedules.q_kvar, cut)


def audit(study, result):
    """The ledger of a result, with any figure that it misreports among the broken rules."""
    costs = Counter(investment_cost=investment(study, result.storage, result.reinforcements))
    rules, horizon = [purchase_rules(study, result.storage, result.reinforcements)], study.economics.years
    for days in result.stage_schedules:
        years = range(days.year or 0, round(days.end_year or horizon))
        grid = grid_with(study, [one.name for one in result.reinforcements if one.year <= years[0]])
        books = _Books(study, plan_of(study, days), grid, grown(study, days.prosumption_year or 0))
        costs.update(books.costs(years))
        bought = [one for one in result.storage if one.year <= years[0]]
        rules += [books.rules(), books.size_rules(bought)]
    ledger = Ledger(dict(costs), _broken(*rules, _stage_rules(study, result.stage_schedules)))
    for name, cost in (ledger.costs | {"total_cost": ledger.total}).items():
        if not (error := abs(getattr(result.with_storage, name) - cost) / ledger.size) <= 1e-4:
            ledger.broken[f"{name} is misreported"] = error
    return ledger


def price(study, plan):
    """For a study with one stage, and no option built."""
    books = _Books(study, plan, study.grid, study.prosumption)
    bought = plan.batteries[: books.new.sum()]
    costs = books.costs(range(round(study.economics.years))) | {"investment_cost": investment(study, bought)}
    return Ledger(costs, _broken(books.rules(), books.size_rules(bought), purchase_rules(study, bought)))


def _broken(*tables):
    """Each table gives, by rule, its excess and the excess that is put down to tolerances."""
    rules = [
        (name, np.max(excess, initial=0), slack) for one in tables for name, (excess, slack) in one.items()
    ]
    return {name: float(excess) for name, excess, slack in rules if not excess <= slack}


def grid_with(study, names):
    """A later option takes the place of an earlier one on its line."""
    new = {frozenset((row.from_bus, row.to_bus)): row for name in names for row in rows_of(study, name)}
    lines = [
        replace(line, r_ohm=row.r_ohm, x_ohm=row.x_ohm, b_us=row.b_us, max_a=row.max_a)
        if (row := new.get(frozenset((line.from_bus, line.to_bus))))
        else line
        for line in study.grid.lines
    ]
    return replace(study.grid, lines=lines) if new else study.grid


def rows_of(study, option):
    return [row for row in study.reinforcement.options if row.name == option]


def grown(study, year):
    days, growth = study.prosumption, study.growth
    if growth is None:
        return days
    factor = np.where(days.p_kw < 0, 1 + growth.generation_per_year, 1 + growth.load_per_year) ** year
    return replace(days, p_kw=factor * days.p_kw, q_kvar=factor * days.q_kvar)


def _annuity(economics, years):
    return sum((1 + economics.discount_rate) ** -(year + 1) for year in years)


def _prices(study, batteries, options):
    """Each purchase as its year, its price, its life, and its share of upkeep."""
    economics, opened = study.economics, set()
    for one in sorted(batteries, key=lambda one: one.year):
        terms, life = study.storage.at(one.bus), economics.battery_life_years or economics.years
        cells = terms.cost_per_kva * one.power_kva + terms.cost_per_kwh * one.energy_kwh
        yield one.year, cells, life, economics.upkeep_per_year
        yield one.year, terms.cost_per_site * (one.bus not in opened), None, economics.upkeep_per_year
        opened.add(one.bus)
    for one in options:
        yield one.year, sum(row.cost for row in rows_of(study, one.name)), study.reinforcement.life_years, 0


def investment(study, batteries, options=()):
    """What wears out is bought again, and the life that is left at the end is sold."""
    economics, total = study.economics, 0.0
    horizon, interest = round(economics.years), 1 + economics.discount_rate
    for year, paid, life, upkeep in _prices(study, batteries, options):
        life = life or horizon - year
        bought = np.arange(year, horizon, life)
        left = (bought[-1] + life - horizon) / life
        total += paid * ((interest**-bought).sum() - left * interest**-horizon)
        total += paid * upkeep * _annuity(economics, range(year, horizon))
    return float(total)


def purchase_rules(study, batteries, options=()):
    paid = sum(paid for _, paid, _, _ in _prices(study, batteries, options))
    budget, most_sites = study.economics.budget, study.storage.max_sites
    sites = len({one.bus for one in batteries})
    lines = Counter(
        (one.year, frozenset((row.from_bus, row.to_bus)))
        for one in options
        for row in rows_of(study, one.name)
    )
    return {
        "too many sites": (0 if most_sites is None else sites - most_sites, 0),
        "over the budget": (0 if budget is None else paid - budget, 1e-5 * paid),
        "storage is sold": ([-min(one.power_kva, one.energy_kwh) for one in batteries], 0),
        "two options on one line at once": (list(lines.values()), 1),
    }


def _stage_rules(study, cases):
    if study.growth is None:
        return {}
    horizon = round(study.economics.years)
    covered = [year for days in cases for year in range(days.year, round(days.end_year))]
    ends = [*(study.growth.stage_years or range(0, horizon, 5))[1:], horizon]
    unplanned = {end - 1 for end in ends} - {days.prosumption_year for days in cases}
    return {
        "a year is not priced once": (covered != list(range(horizon)), 0),
        "a stage's last year is not planned on": (len(unplanned), 0),
    }


class _Books:
    """One span of years, with its own prosumption, on the grid as built."""

    def __init__(self, study, plan, grid, days):
        self.study, self.plan, self.grid, buses = study, plan, grid, list(study.grid.buses)
        at = np.eye(len(buses))
        self.given = (days.p_kw + 1j * days.q_kvar) @ at[[buses.index(bus) for bus in days.bus]]
        stored = plan.battery_kva @ at[[buses.index(battery.bus) for battery in plan.batteries]]
        self.drawn = self.given + stored - plan.cut_kva
        self.flow, self.before = (nodal_power_flow(grid, buses, s) for s in (self.drawn, self.given))
        self.unbuilt = self.before if grid is study.grid else nodal_power_flow(study.grid, buses, self.given)
        self.day_types = list(dict.fromkeys(days.day_type))
        self.members = np.array(self.day_types)[:, None] == np.array(days.day_type)  # [day type, scenario]
        self.mean = self.members * days.probability
        self.miss_kw = self.flow.import_kw - self.members.T @ plan.plan_kw
        self.hours, self.small_kw = 24 / days.p_kw.shape[1], 1e-5 * np.abs(self.given.sum(axis=2)).max()
        self.kva, self.kwh = (
            np.array([getattr(battery, key) for battery in plan.batteries])
            for key in ("power_kva", "energy_kwh")
        )
        self.new = np.arange(len(self.kva)) < len(self.kva) - len(study.storage.existing)

    def term(self, key):
        return np.array([getattr(self.study.storage.at(battery.bus), key) for battery in self.plan.batteries])

    def yearly_mwh(self, power_kw):
        days = np.array([self.study.days_per_year[day] for day in self.day_types])
        return float(days @ self.mean @ power_kw.sum(axis=1) * self.hours / 1000)

    def costs(self, years):
        prices, days = self.study.economics, self.study.prosumption
        annuity = _annuity(prices, years)
        short, surplus = (
            np.array([[of_day(day)] for day in days.day_type])
            for of_day in (prices.imbalance_price, prices.surplus_price)
        )
        energy = np.array([prices.energy_price(day, days.p_kw.shape[1]) for day in days.day_type])
        power, cut = self.plan.battery_kva.real, self.plan.cut_kva.real
        hourly = {
            "imbalance_cost": np.maximum(short * self.miss_kw, -surplus * self.miss_kw),
            "loss_cost": prices.losses_per_mwh * (self.flow.import_kw - self.drawn.real.sum(axis=2)),
            "energy_cost": energy * power.sum(axis=2),
            "wear_cost": np.maximum(-power, 0) @ self.term("wear_per_mwh"),
            "curtailment_cost": prices.curtailment_price * np.maximum(-cut, 0).sum(axis=2),
            "unserved_cost": prices.unserved_per_mwh * np.maximum(cut, 0).sum(axis=2),
        }
        return {name: annuity * self.yearly_mwh(cost) for name, cost in hourly.items()} | {
            "peak_cost": annuity * prices.peak_per_kw_year * max(self.flow.import_kw.max(), 0),
        }

    def rules(self):
        return self.battery_rules() | self.grid_rules() | self.plan_rules()

    def battery_rules(self):
        power, one_way = self.plan.battery_kva.real, self.term("round_trip_efficiency") ** 0.5
        gained = self.hours * np.where(power > 0, power * one_way, power / one_way).cumsum(axis=1)
        level, slack = self.term("initial_soe") * self.kwh + gained, 1e-4 * self.kwh.sum()
        return {
            "over the rating (kVA)": (np.abs(self.plan.battery_kva) - self.kva, 1e-4 * self.kva.sum()),
            "too full (kWh)": (level - self.term("max_soe") * self.kwh, slack),
            "too empty (kWh)": (self.term("min_soe") * self.kwh - level, slack),
            "the mean day does not end where it began (kWh)": (np.abs(self.mean @ gained[:, -1]), 10 * slack),
        }

    def size_rules(self, bought):
        excesses = [
            self.kva - self.term("max_power_kva"),
            self.kwh - self.term("max_energy_kwh"),
            self.term("min_power_kva") - self.kva,
            self.term("min_energy_kwh") - self.kwh,
            self.term("min_hours") * self.kva - self.kwh,
        ]
        unpaid = Counter()
        for sign, batteries in ((1, self.plan.batteries[: self.new.sum()]), (-1, bought)):
            for one in batteries:
                unpaid[one.bus] += sign * complex(one.power_kva, one.energy_kwh)
        return {
            "a size is out of its limits": (np.array(excesses) * self.new, 1e-5 * self.kwh.sum()),
            "the storage that runs is not that bought": (
                np.abs(list(unpaid.values())),
                1e-9 * self.kwh.sum(),
            ),
        }

    def grid_rules(self):
        cut, given = self.plan.cut_kva, self.given
        beyond = np.maximum(cut.real - np.maximum(given.real, 0), np.minimum(given.real, 0) - cut.real)
        reactive = np.maximum(cut.real, 0) * given.imag / np.maximum(given.real, 1e-9)
        voltage, loading = _past_limits(self.grid, self.flow)
        return {
            "more is cut than the bus has (kW)": (beyond, self.small_kw),
            "reactive power is not shed in proportion (kvar)": (np.abs(cut.imag - reactive), self.small_kw),
            "a voltage is out of its limits (pu)": (voltage, 1e-5),
            "a line is overloaded (share)": (loading, 1e-4),
        }

    def plan_rules(self):
        prices, asked = self.study.economics, self.study.dispatch.offset
        tariffs = prices.energy_prices is not None or prices.peak_per_kw_year > 0
        tight = self.members @ (np.maximum(*_past_limits(self.study.grid, self.unbuilt)) > 0)
        hourly = (asked == "hourly") | (asked == "auto") & (tight | tariffs)
        spread = [
            np.ptp(offset.reshape(min(24, len(offset)) if fine else 1, -1), axis=1).max()
            for offset, fine in zip(
                self.plan.plan_kw - self.mean @ self.before.import_kw, hourly, strict=True
            )
        ]
        cap = prices.max_dispatch_error_mwh_per_year
        over_cap = 0 if cap is None else self.yearly_mwh(np.abs(self.miss_kw)) / cap - 1
        return {
            "the offset is finer than allowed (kW)": (spread, self.small_kw),
            "over the cap on dispatch error (share)": (over_cap, 1e-3),
        }


def _past_limits(grid, flow):
    voltage = flow.voltage_pu[..., 1:]
    return (
        np.maximum(grid.min_voltage_pu - voltage, voltage - grid.max_voltage_pu).max(axis=(1, 2)),
        (flow.current_a / [line.max_a for line in grid.lines]).max(axis=(1, 2)) - 1,
    )
