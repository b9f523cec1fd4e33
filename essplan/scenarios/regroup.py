"""Which days of a history the one-cost model plans on, and which of them share a dispatch offset."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from essplan.model.arrays import Bools, Floats, Indices
from essplan.model.checks import FrozenMap
from essplan.model.dated_prices import DatedPrices
from essplan.model.history import History
from essplan.model.scenarios import Scenarios
from essplan.model.study import Study
from essplan.powerflow.controls import LocalControls
from essplan.scenarios.base_plan import has_no_errors
from essplan.scenarios.days import picked
from essplan.scenarios.near_limits import NEAR_LOADING_PERCENT, DailyExtremes
from essplan.scenarios.prices import step_prices

LEAST_DAYS = 4  # in each part of a day type; with fewer, the mean error is mostly luck
LEAST_DAYS_BY_PRICE = 16  # unless the prices fall into clear patterns
LEFT_IF_CLEAR, LEFT_IF_CERTAIN = 0.1, 0.01  # of the variance of the prices' shapes, within the parts
ROUNDING = 1e-20  # of a sum of squares


def regrouped(study: Study, history: History, workers: int = 1) -> tuple[History, dict[str, str]]:
    """Plans on every day near a limit, and splits day types by what is known a day ahead.

    Also returns the day type that each new one was split from.
    """
    parts: list[Scenarios] = [history, *([history.held_out] if history.held_out else [])]
    network, origin = study.grid.network, np.concatenate([part.day_type for part in parts])
    controls = LocalControls.of(study, history)

    def extremes(forecast: bool) -> DailyExtremes:
        days = (controls.injections(part, forecast) for part in parts)
        return DailyExtremes.joined(DailyExtremes.of(network, own, workers) for own in days)

    observed = extremes(False)
    hard = observed.nears_a_limit
    if study.economics.peak_per_kw_year:
        hard |= observed.import_kw > NEAR_LOADING_PERCENT / 100 * observed.import_kw.max()
    expected_hard = np.zeros_like(hard)
    if history.forecast_p_kw is not None and observed.breaks_a_limit.any():
        expected_hard = extremes(True).nears_a_limit & np.isin(origin, origin[observed.breaks_a_limit])
    hard |= expected_hard
    planned = hard | (np.arange(len(origin)) < len(history.name))

    groups = {name: np.flatnonzero(origin == name) for name in study.days_per_year}
    groups = dict(_split_at_limits(groups, planned, expected_hard))
    if isinstance(study.economics.energy_prices, DatedPrices):
        prices = np.concatenate([step_prices(study.economics, part).energy for part in parts])
        groups = dict(_split_by_prices(groups, planned, prices, has_no_errors(study)))
    split_from = {name: str(origin[rows[0]]) for name, rows in groups.items() if name != origin[rows[0]]}
    if not split_from and (not history.held_out or not hard.any()):
        return history, {}

    weight = np.concatenate([_relative_weights(part) for part in parts])
    days_per_year = {}
    to_plan: dict[str, tuple[Indices, Floats]] = {}
    to_hold: dict[str, tuple[Indices, Floats]] = {}
    for name, rows in groups.items():
        of_origin = origin == origin[rows[0]]
        share = weight[rows].sum() / weight[of_origin].sum()
        days_per_year[name] = study.days_per_year[origin[rows[0]]] * float(share)
        if not (planned & ~hard)[rows].any():  # No day could stand in for the mild ones.
            planned[rows] = True
        own, unseen = rows[planned[rows]], rows[~planned[rows]]
        to_plan[name] = own, _probabilities(weight[own], hard[own], len(unseen))
        if len(unseen):
            to_hold[name] = unseen, weight[unseen] / weight[unseen].sum()
    return replace(
        history,
        **vars(picked(parts, to_plan)),
        held_out=picked(parts, to_hold) if to_hold else None,
        days_per_year=FrozenMap(days_per_year),
        _unedited=None,
    ), split_from


def all_days(history: History) -> Scenarios:
    """Those to plan on and those held out, as one set."""
    parts: list[Scenarios] = [history, *([history.held_out] if history.held_out else [])]
    day_type = np.concatenate([part.day_type for part in parts])
    weight = np.concatenate([_relative_weights(part) for part in parts])
    rows = {name: np.flatnonzero(day_type == name) for name in dict.fromkeys(history.day_type)}
    return picked(parts, {name: (own, weight[own] / weight[own].sum()) for name, own in rows.items()})


def _relative_weights(days: Scenarios) -> Floats:
    """1 for each day, unless the user has given the days of a type unequal probabilities."""
    _, day_type, count = np.unique(days.day_type, return_inverse=True, return_counts=True)
    return np.asarray(days.probability * count[day_type])


def _probabilities(weight: Floats, hard: Bools, unseen: int) -> Floats:
    """All hard days are planned on, so only the mild ones stand in for the `unseen` days."""
    if unseen:
        weight = weight.copy()
        for stratum, days in ((hard, hard.sum()), (~hard, np.count_nonzero(~hard) + unseen)):
            if stratum.any():
                weight[stratum] *= days / weight[stratum].sum()
    return np.asarray(weight / weight.sum())


def _split_at_limits(
    groups: dict[str, Indices], planned: Bools, expected_hard: Bools
) -> Iterator[tuple[str, Indices]]:
    for name, rows in groups.items():
        near, others = rows[expected_hard[rows]], rows[~expected_hard[rows]]
        if min(len(near), planned[others].sum()) >= LEAST_DAYS and f"{name}_near_limit" not in groups:
            yield from ((name, others), (f"{name}_near_limit", near))
        else:
            yield name, rows


def _split_by_prices(
    groups: dict[str, Indices], planned: Bools, prices: Floats, is_certain: bool
) -> Iterator[tuple[str, Indices]]:
    """An offset fitted to few days learns their forecast errors, so small parts need a clear reason."""
    shapes = prices - prices.mean(axis=1, keepdims=True)
    for name, rows in groups.items():
        if is_certain:
            parts, _ = _parts(rows, np.ones_like(planned), shapes, 1, LEFT_IF_CERTAIN)
        else:
            parts, are_clear = _parts(rows, planned, shapes, LEAST_DAYS, LEFT_IF_CLEAR)
            if not are_clear:
                parts, _ = _parts(rows, planned, shapes, LEAST_DAYS_BY_PRICE, LEFT_IF_CLEAR)
        names = [name, *(f"{name}_prices_{number}" for number in range(2, len(parts) + 1))]
        yield from [(name, rows)] if groups.keys() & names[1:] else zip(names, parts, strict=True)


def _parts(
    rows: Indices, planned: Bools, shapes: Floats, least: int, share: float
) -> tuple[list[Indices], bool]:
    """Makes the best cut until only `share` of the variance is left; and says if that was reached."""
    left = float(np.sum((shapes[rows] - shapes[rows].mean(axis=0)) ** 2))
    aim = share * left + ROUNDING * float(np.sum(shapes[rows] ** 2))
    cuts = [_Cut.of(rows, planned, shapes, least)]
    while left > aim and (best := max(cuts, key=lambda cut: cut.gain)).gain > 0:
        cuts.remove(best)
        cuts += [_Cut.of(np.sort(side), planned, shapes, least) for side in np.split(best.rows, [best.at])]
        left -= best.gain
    return sorted((np.sort(cut.rows) for cut in cuts), key=min), left <= aim


@dataclass(frozen=True, eq=False)
class _Cut:
    """The best one across the first principal component of some days' prices."""

    rows: Indices  # along that component
    at: int = 0
    gain: float = 0.0  # in the sum of squares; 0 if there is no cut

    @classmethod
    def of(cls, rows: Indices, planned: Bools, shapes: Floats, least: int) -> "_Cut":
        """Each side keeps at least `least` days to plan on."""
        if planned[rows].sum() < 2 * least:
            return cls(rows)
        centred = shapes[rows] - shapes[rows].mean(axis=0)
        score = centred @ np.linalg.svd(centred, full_matrices=False)[2][0]
        score = np.round(score / (score[abs(score).argmax()] or 1.0), 9)  # Equal days must stay together.
        order = np.argsort(score, kind="stable")
        below, planned_below = np.arange(1, len(rows)), planned[rows[order]].cumsum()[:-1]
        fewer = np.minimum(planned_below, planned[rows].sum() - planned_below)
        gain = (centred[order].cumsum(axis=0)[:-1] ** 2).sum(axis=1) * len(rows) / (below * below[::-1])
        gain *= (fewer >= least) & (np.diff(score[order]) > 0)
        return cls(rows[order], int(below[gain.argmax()]), float(gain.max()))
