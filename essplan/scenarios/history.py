"""From observed days to the scenarios to plan on, and those kept for the replay.

Each day enters as it was read, beside its own day-ahead forecast. No day is made up.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import asdict, replace
from datetime import date
from math import floor
from typing import Any

import numpy as np

from essplan.model import checks
from essplan.model.arrays import Bools, Floats
from essplan.model.checks import FrozenMap
from essplan.model.errors import InputError
from essplan.model.history import DayRules, History, MeterDays, date_ranges
from essplan.model.scenarios import Scenarios
from essplan.scenarios.baseline import baseline
from essplan.scenarios.day_types import DAYS_A_YEAR, by_cluster, by_season, days_covered
from essplan.scenarios.fit import fit_uncertainty

LEAST_DAYS = 2  # of a type: one day alone has no error
FEW_DAYS = 10  # With fewer, the errors planned on are over 5% too small.
MOST_OF_A_YEAR = 330  # days
DAYS_AT_ONCE = 16  # so that no step takes a copy of the whole history
TOO_EARLY = "too few earlier days for the baseline"

ByType = dict[str, list[int]]  # the days of each type, as positions in the history


def build_history(meters: MeterDays, rules: DayRules) -> History:
    given = np.zeros(len(meters.bus), bool)
    if meters.forecast_p_kw is not None:
        given = np.asarray(~np.isnan(meters.forecast_p_kw).all(axis=(0, 1)))
    rules = _with_defaults(rules, labelled=meters.day_type is not None, needs_baseline=not given.all())
    sieve = _Sieve(meters)
    sieve.drop_gaps(_gaps(meters), "readings missing")
    complete = sieve.kept.copy()
    if meters.slack_voltage_pu is not None:
        sieve.drop(np.isnan(meters.slack_voltage_pu.sum(axis=1)), "the voltage above is missing")
    forecast = (
        np.empty_like(meters.p_kw) if given.all() else baseline(meters.dates, meters.p_kw, complete, rules)
    )
    if meters.forecast_p_kw is not None:
        np.copyto(forecast, meters.forecast_p_kw, where=given)
        sieve.drop_gaps(np.isnan(forecast) & given, "forecasts missing")
    if not given.all():
        sieve.drop(np.isnan(forecast.sum(axis=(1, 2))), TOO_EARLY)
    calendar = _calendar(meters, forecast, complete, sieve.kept, rules)
    days = sieve.by_type(calendar)
    planning, held_out = _split(meters.dates, days, rules.held_out_share)
    covered = days_covered(calendar, list(days))
    scale = DAYS_A_YEAR / sum(covered.values())

    fitted = fit_uncertainty(meters, forecast, list(days.values()))
    forecasts = _net_forecasts(meters, forecast, planning, held_out)
    del forecast  # It is as large as the readings.
    return History(
        **vars(_observed(meters, planning, *forecasts[0])),
        held_out=_observed(meters, held_out, *forecasts[1]) if held_out else None,
        days_per_year=FrozenMap({name: scale * count for name, count in covered.items()}),
        fitted=fitted,
        left_out=FrozenMap(sieve.left_out),
        settings=FrozenMap({key: value for key, value in asdict(rules).items() if value is not None}),
        facts=tuple(_facts(meters.dates, given, rules)),
        warnings=(*sieve.warnings(), *_doubts(sum(covered.values()), planning, held_out, rules)),
        _meters=meters,
        _rules=rules,
    )


def with_generation(history: History) -> History:
    """With the generation that its meters read, and that generation's forecast."""
    if history.generation_kw is not None or not (history._meters and history._rules):
        return history
    meters, own = history._meters, np.flatnonzero(history._meters.sign < 0)
    forecast = np.full((*meters.p_kw.shape[:2], len(own)), np.nan)
    if meters.forecast_p_kw is not None:
        forecast = meters.forecast_p_kw[..., own]
    if (lacking := np.isnan(forecast).all(axis=(0, 1))).any():
        complete = np.asarray(~_gaps(meters).any(axis=(1, 2)))
        forecast[..., lacking] = baseline(
            meters.dates, meters.p_kw[..., own[lacking]], complete, history._rules
        )

    def arrays(days: Scenarios) -> dict[str, Any]:
        made_kw = _generation(meters, days, meters.p_kw[..., own])
        return {"generation_kw": made_kw, "forecast_generation_kw": _generation(meters, days, forecast)}

    changed = copy(history)  # `replace` would take it for an edit
    held_out = history.held_out and replace(history.held_out, **arrays(history.held_out))
    changed._set(**arrays(history), held_out=held_out)
    return changed


def _generation(meters: MeterDays, days: Scenarios, by_generator: Floats) -> Floats:
    """[scenario, step, bus], from [day, step, meter of generation]."""
    position = {str(day): at for at, day in enumerate(meters.dates)}
    rows, made_kw = [position[name] for name in days.name], np.zeros_like(days.p_kw)
    for at, meter in enumerate(np.flatnonzero(meters.sign < 0)):
        made_kw[..., days.bus.index(meters.bus[meter])] += by_generator[rows, :, at].clip(min=0)
    made_kw.flags.writeable = False
    return made_kw


def _gaps(meters: MeterDays) -> Bools:
    return np.asarray(np.isnan(meters.p_kw) | (meters.q_kvar is not None and np.isnan(meters.q_kvar)))


def observed_days(history: History, meters: MeterDays, generation: bool = False) -> Scenarios:
    """The history's days, held out or not, from other readings of the same dates, and without forecasts."""
    days: dict[str, list[str]] = {}
    for part in filter(None, (history, history.held_out)):
        for day_type, name in zip(part.day_type, part.name, strict=True):
            days.setdefault(day_type, []).append(name)
    return days_on(meters, days, generation)


def days_on(meters: MeterDays, dates: Mapping[str, Sequence[str]], generation: bool = False) -> Scenarios:
    """The readings on these dates, by day type, without forecasts."""
    position = {str(day): at for at, day in enumerate(meters.dates)}
    found = _observed(meters, {key: [position[day] for day in own] for key, own in dates.items()}, None, None)
    if generation:
        return replace(found, generation_kw=_generation(meters, found, meters.p_kw[..., meters.sign < 0]))
    return found


class _Sieve:
    """The days that are still in use, and why the others are not."""

    def __init__(self, meters: MeterDays) -> None:
        self.meters, self.kept = meters, np.ones(len(meters.dates), bool)
        self.left_out: dict[str, tuple[date, ...]] = {}
        first, last = meters.dates[0].toordinal(), meters.dates[-1].toordinal()
        if absent := set(map(date.fromordinal, range(first, last))).difference(meters.dates):
            self.left_out["no readings"] = tuple(sorted(absent))

    def drop(self, days: Bools, reason: str) -> None:
        if len(dropped := np.flatnonzero(days & self.kept)):
            self.left_out[reason] = tuple(self.meters.dates[day] for day in dropped)
            self.kept[dropped] = False
        if not self.kept.any():
            raise InputError(
                f"No day of the history can be used. {self._listing(list(self.left_out))} "
                "Give a longer or more complete history, or leave out a meter that has few readings."
            )

    def drop_gaps(self, missing: Bools, what: str) -> None:
        """A day is put down to the meter that misses the most days."""
        gaps = np.asarray(missing.any(axis=1))
        self.drop(gaps.all(axis=1) & (gaps.shape[1] > 1), f"{what} at all buses")
        by_bus: dict[str, Bools] = {}
        for meter in np.argsort(-gaps.sum(axis=0), kind="stable"):
            bus = self.meters.bus[meter]
            by_bus[bus] = gaps[:, meter] | by_bus.get(bus, False)
        for bus, days in by_bus.items():
            self.drop(days, f"{what} at bus {bus}")

    def by_type(self, calendar: Mapping[date, str]) -> ByType:
        labels = np.array([calendar.get(day, "") for day in self.meters.dates])
        self.drop(labels == "", "no day_type")
        found = {}
        for name in dict.fromkeys(labels[self.kept].tolist()):
            days = np.flatnonzero(self.kept & (labels == name)).tolist()
            if len(days) < LEAST_DAYS:
                self.drop(labels == name, f"the only day of type {name!r}")
            else:
                found[name] = days
        return found

    def warnings(self) -> Iterator[str]:
        if reasons := [reason for reason in self.left_out if reason != TOO_EARLY]:
            yield f"{self._listing(reasons)} `essplan check` lists them all."

    def _listing(self, reasons: Sequence[str]) -> str:
        count = sum(len(self.left_out[reason]) for reason in reasons)
        parts = [f"{date_ranges(self.left_out[reason], 3)} ({reason})" for reason in reasons[:4]]
        more = "; and others" if len(reasons) > 4 else ""
        return f"{count:,} {'day is' if count == 1 else 'days are'} left out: {'; '.join(parts)}{more}."


def _with_defaults(rules: DayRules, *, labelled: bool, needs_baseline: bool) -> DayRules:
    day_types = rules.day_types or ("clusters" if rules.clusters else "labels" if labelled else "seasons")
    if day_types == "labels" and not labelled:
        raise InputError('history.day_types is "labels", but the history has no column day_type. Add one.')
    forecast = "every meter has forecast_p_kw"
    calendar = needs_baseline or day_types == "seasons", f"{forecast}, and the day types are {day_types}"
    uses: dict[str, tuple[Any, bool, str]] = {
        "clusters": (8, day_types == "clusters", f"the day types are {day_types}"),
        "weekend": (("saturday", "sunday"), *calendar),
        "holidays": ((), *calendar),
        "baseline_days": (5, needs_baseline, forecast),
        "baseline_lag_days": (2, needs_baseline, forecast),
    }
    for key, (default, used, why_not) in uses.items():
        if getattr(rules, key) is None:
            rules = replace(rules, **{key: default}) if used else rules
        elif not used:
            raise InputError(f"history.{key} has no effect: {why_not}. Remove it.")
    return replace(rules, day_types=day_types)


def _calendar(
    meters: MeterDays, forecast: Floats, complete: Bools, usable: Bools, rules: DayRules
) -> dict[date, str]:
    if rules.clusters:
        dates = [meters.dates[day] for day in np.flatnonzero(usable)]
        return by_cluster(dates, _net(meters, forecast[usable]), rules.clusters)
    if rules.day_types == "labels":
        return {day: label for day, label in zip(meters.dates, meters.day_type or (), strict=True) if label}
    first, last = np.flatnonzero(complete)[[0, -1]]
    return by_season(meters.dates[first], meters.dates[last], rules)


def _split(dates: Sequence[date], days: ByType, share: float) -> tuple[ByType, ByType]:
    """Whole weeks are held out, evenly spaced: they hold all weekdays, and days that really follow on."""
    week = {day: (dates[day].toordinal() - 1) // 7 for own in days.values() for day in own}
    weeks = enumerate(sorted(set(week.values())))
    held = {number for n, number in weeks if floor((n + 1) * share + 0.5) > floor(n * share + 0.5)}
    planning, held_out = {}, {}
    for name, own in days.items():
        unseen = [day for day in own if week[day] in held][: len(own) - LEAST_DAYS]
        planning[name] = [day for day in own if day not in unseen]
        if unseen:
            held_out[name] = unseen
    return planning, held_out


def _batches(days: ByType) -> list[list[int]]:
    every = [day for own in days.values() for day in own]
    return [every[first : first + DAYS_AT_ONCE] for first in range(0, len(every), DAYS_AT_ONCE)]


def _net_forecasts(
    meters: MeterDays, forecast: Floats, planning: ByType, held_out: ByType
) -> list[tuple[Floats, Floats]]:
    """kW and kvar, of the planning days and of the held-out ones.

    Meters forecast no reactive power, so it follows the active, by each meter's regression line.
    """
    batches = _batches(planning)
    count = meters.p_kw.shape[1] * sum(map(len, batches))
    mean_kw = sum(meters.p_kw[days].sum(axis=(0, 1)) for days in batches) / count
    mean_kvar = sum(meters.reactive(days).sum(axis=(0, 1)) for days in batches) / count
    squares, products = np.zeros((2, len(meters.bus)))
    varies = np.zeros(len(meters.bus), bool)
    for days in batches:
        varies |= (meters.p_kw[days] != meters.p_kw[batches[0][0], 0]).any(axis=(0, 1))
        p_kw = meters.p_kw[days] - mean_kw
        squares += (p_kw**2).sum(axis=(0, 1))
        products += (p_kw * (meters.reactive(days) - mean_kvar)).sum(axis=(0, 1))
    slope = products / np.where(varies, squares, np.inf)
    return [
        (
            _by_bus(meters, own, lambda days: forecast[days]),
            _by_bus(meters, own, lambda days: mean_kvar + slope * (forecast[days] - mean_kw)),
        )
        for own in (planning, held_out)
    ]


def _observed(
    meters: MeterDays, days: ByType, forecast_p_kw: Floats | None, forecast_q_kvar: Floats | None
) -> Scenarios:
    measured = meters.slack_voltage_pu
    return Scenarios(
        p_kw=_by_bus(meters, days, lambda own: meters.p_kw[own]),
        q_kvar=_by_bus(meters, days, meters.reactive),
        bus=tuple(dict.fromkeys(meters.bus)),
        day_type=tuple(name for name, own in days.items() for _ in own),
        probability=np.array([1 / len(own) for own in days.values() for _ in own]),
        name=tuple(str(meters.dates[day]) for own in days.values() for day in own),
        forecast_p_kw=forecast_p_kw,
        forecast_q_kvar=forecast_q_kvar,
        slack_voltage_pu=None
        if measured is None
        else measured[[day for own in days.values() for day in own]],
    )


def _by_bus(meters: MeterDays, days: ByType, by_meter: Callable[[list[int]], Floats]) -> Floats:
    """Consumption [scenario, step, bus], from a function that gives some days' [day, step, meter]."""
    net = np.empty((sum(map(len, days.values())), meters.p_kw.shape[1], len(set(meters.bus))))
    for index, batch in enumerate(_batches(days)):
        net[index * DAYS_AT_ONCE :][: len(batch)] = _net(meters, by_meter(batch))
    net.flags.writeable = False  # so that a scenario takes it without a copy
    return net


def _net(meters: MeterDays, values: Floats) -> Floats:
    """From [day, step, meter] to consumption [day, step, bus]."""
    column = {bus: index for index, bus in enumerate(dict.fromkeys(meters.bus))}
    columns, sign = np.array([column[bus] for bus in meters.bus]), meters.sign
    first = np.unique(columns, return_index=True)[1]  # Each bus's first meter; most buses have no other.
    net: Floats = values.take(first, axis=2)
    net *= sign[first]
    for meter in np.delete(np.arange(len(columns)), first):
        net[:, :, columns[meter]] += sign[meter] * values[:, :, meter]
    return net


def _facts(dates: Sequence[date], given: Bools, rules: DayRules) -> Iterator[str]:
    yield f"The readings run from {dates[0]} to {dates[-1]}."
    own = (
        f"a baseline: the mean of the latest {rules.baseline_days} like days (working or not) "
        f"that lie {rules.baseline_lag_days} or more days back"
    )
    mixed = f"forecast_p_kw at {given.sum()} of {len(given)} meters, and at the others against {own}"
    yield f"Errors are taken against {'forecast_p_kw' if given.all() else mixed if given.any() else own}."


def _doubts(covered: float, planning: ByType, held_out: ByType, rules: DayRules) -> Iterator[str]:
    if covered < MOST_OF_A_YEAR:
        yield (
            f"The history's day types cover only {covered:.0f} days of the year, "
            "and stand for all of it. Other seasons may need another battery."
        )
    if few := [name for name, days in planning.items() if len(days) < FEW_DAYS]:
        yield (
            f"Day type {checks.listed(few)} has fewer than {FEW_DAYS} days to plan on, so its errors are "
            "understated. Give a longer history, or fewer day types."
        )
    if rules.held_out_share and not held_out:
        yield "The history is too short to hold a week out, so there is no replay on unseen days."
