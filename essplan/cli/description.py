"""A study in words, so that its author can see whether it was understood."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from essplan.model.dated_prices import DatedPrices
from essplan.model.history import History, date_ranges
from essplan.model.reinforcement import LIST_KEYS
from essplan.model.scenarios import KINDS, Forecast, Scenarios
from essplan.model.study import Study, study_options, study_outlooks

_WIDTH = 100
_MOST_NAMES = 20


def description(study: Study) -> str:
    settings, source = study.settings(), study.prosumption
    sections = {
        "Model": iter([study.model]),
        "Grid": _grid(study, settings["grid"]),
        "Prosumption": _prosumption(study, settings["prosumption"]),
        **(_history(source, settings["history"]) if isinstance(source, History) else {}),
        "Uncertainty": _keys(settings.get("uncertainty", {})),
        "Reduction": _keys(settings.get("reduction", {})),
        "Inverters": _keys(settings.get("inverters", {})),
        "Storage": _storage(study, settings["storage"]) if study.candidates else iter(["none on offer"]),
        "Economics": _economics(study, settings["economics"]),
        "Dispatch": _keys(settings.get("dispatch", {})),
        "Reinforcement": _reinforcement(study, settings.get("reinforcement", {})),
        "Flexibility": _flexibility(study),
        "Growth": _keys(settings.get("growth", {})),
        "Futures": _futures(study, settings.get("futures", ())),
        "Outages": _keys(settings.get("outages", {})),
        "Validation": _validation(study, settings["validation"]),
    }
    paragraphs = [
        "\n  ".join([title, *lines]) for title, section in sections.items() if (lines := list(section))
    ]
    paragraphs += ["\n  ".join(_wrapped(f"Warning: {warning}")) for warning in study.warnings]
    verdict = f"The study is valid, with {_counted(len(study.warnings), 'warning')}."
    return "\n\n".join([*paragraphs, verdict if study.warnings else "The study is valid."])


def _grid(study: Study, settings: Mapping[str, Any]) -> Iterator[str]:
    network = study.grid.network
    buses = study.grid.buses
    fed = network.nodes(buses[1:])  # Its other nodes are open ends, or lie inside a branch.
    unrated = int(np.isinf(network.rating_bottom[fed]).sum())
    yield (
        f"{_counted(len(buses), 'bus', 'buses')}, {_counted(len(fed), 'branch', 'branches')}"
        f"{f' ({unrated:,} with no rating)' if unrated else ''}, radial"
    )
    for node in network.regulated:
        yield (
            f"{network.branch[node]} holds bus {network.bus[node]} at {network.set_point_pu[node]:g} pu, "
            f"with a dead band of {network.band_pu[node]:g} pu, and moves the voltage by "
            f"{network.ratio_min[node] - 1:+.1%} to {network.ratio_max[node] - 1:+.1%}"
        )
    yield from _keys(settings)


def _prosumption(study: Study, settings: Mapping[str, Any]) -> Iterator[str]:
    source = study.prosumption
    steps = source.p_kw.shape[1]
    yield from _keys({key: value for key, value in settings.items() if key != "days_per_year"})
    yield (
        f"{_counted(len(study.days_per_year), 'day type')} for {sum(study.days_per_year.values()):g} days a "
        f"year, {_counted(steps, 'step')} of {1440 / steps:g} minutes, "
        f"power at {_counted(len(set(source.bus)), 'bus', 'buses')}"
    )
    if isinstance(source, Forecast):
        yield from _forecast(source, study.days_per_year)
    else:
        yield from _scenarios(source, study.days_per_year)


def _forecast(forecast: Forecast, days_per_year: Mapping[str, float]) -> Iterator[str]:
    kinds = np.array(forecast.kind)
    totals = {kind: forecast.p_kw[:, :, kinds == kind].sum(axis=2) for kind in KINDS if kind in kinds}
    net = np.sum([total if kind == "load" else -total for kind, total in totals.items()], axis=0)
    yield "units: " + ", ".join(f"{forecast.kind.count(kind):,} {kind}" for kind in totals)
    rows = [["day type", "days a year", *(f"peak {kind} kW" for kind in totals), "net kWh a day"]]
    for day, name in enumerate(forecast.day_type):
        figures = [*(total[day].max() for total in totals.values()), 24 * net[day].mean()]
        rows.append([name, f"{days_per_year[name]:g}", *map(_figure, figures)])
    yield from aligned(rows)


def _scenarios(scenarios: Scenarios, days_per_year: Mapping[str, float]) -> Iterator[str]:
    net, day_types = scenarios.p_kw.sum(axis=2), np.array(scenarios.day_type)
    rows = [["day type", "days a year", "scenarios", "lowest net kW", "highest net kW", "net kWh a day"]]
    for name in dict.fromkeys(scenarios.day_type):
        own = day_types == name
        figures = [net[own].min(), net[own].max(), 24 * scenarios.probability[own] @ net[own].mean(axis=1)]
        rows.append([name, f"{days_per_year[name]:g}", f"{own.sum():,}", *map(_figure, figures)])
    yield from aligned(rows)


def _history(history: History, settings: Mapping[str, Any]) -> dict[str, Iterator[str]]:
    left_out = [f"Left out ({why}): {date_ranges(days)}." for why, days in history.left_out.items()]
    facts = [line for text in (*history.facts, *left_out) for line in _lines(text)]
    fitted = {key: float(f"{x:.3g}") for key, x in asdict(history.fitted).items() if x is not None}
    return {
        "History": iter([*_keys(settings), *facts]),
        "Uncertainty fitted to the history (for a study with a forecast; not used here)": _keys(fitted),
    }


def _storage(study: Study, settings: Mapping[str, Any]) -> Iterator[str]:
    sites = study.candidates
    more = f" and {len(sites) - _MOST_NAMES:,} more" if len(sites) > _MOST_NAMES else ""
    yield from _wrapped(f"{_counted(len(sites), 'candidate')}: {', '.join(sites[:_MOST_NAMES])}{more}")
    yield from _keys({key: value for key, value in settings.items() if key != "candidates" and value != []})


def _economics(study: Study, settings: Mapping[str, Any]) -> Iterator[str]:
    yield from _keys({key: value for key, value in settings.items() if key != "energy_prices"})
    if prices := study.economics.energy_prices:
        yield from _keys(study.sources.get("economics", {}))
        if isinstance(prices, DatedPrices):
            known = prices.per_mwh[~np.isnan(prices.per_mwh)]
            rows = [["energy prices", "a day", "lowest per MWh", "mean", "highest"]]
            figures = map(_figure, (known.min(), known.mean(), known.max()))
            yield from aligned([*rows, [str(prices), f"{prices.per_mwh.shape[1]:,}", *figures]])
            return
        rows = [["day type", "energy prices a day", "lowest per MWh", "mean", "highest"]]
        for name, day in prices.items():
            rows.append([name, f"{len(day):,}", *map(_figure, (min(day), sum(day) / len(day), max(day)))])
        yield from aligned(rows)


def _flexibility(study: Study) -> Iterator[str]:
    rows = [
        [offer.bus, *map(_figure, (offer.max_kw, offer.price_per_mwh, offer.fee_per_kw_year))]
        for offer in study.flexibility
    ]
    if rows:
        yield from aligned([["bus", "most kW", "price per MWh", "fee per kW and year"], *rows])


def _reinforcement(study: Study, settings: Mapping[str, Any]) -> Iterator[str]:
    options = study_options(study)
    idle = {*LIST_KEYS, *(() if any(option.added for option in options) else ["max_parallel"])}
    idle |= set() if "regulator_cost" in settings else {"regulator_range_pu", "regulator_band_pu"}
    shown = {key: value for key, value in settings.items() if key not in idle}
    shown = {key: value for key, value in shown.items() if value or key.endswith("_cost")}
    yield from _keys({**study.sources.get("reinforcement", {}), **shown})
    if own := [option for option in options if option.is_own]:
        rows = [[option.name, f"{len(option.nodes):,}", _figure(option.cost)] for option in own]
        yield from aligned([["option", "branches", "cost"], *rows])
    for key in ("line_types", "transformer_types"):
        for kind in settings.get(key, ()):
            data = ", ".join(f"{name} {_figure(value)}" for name, value in kind.items() if name != "name")
            yield from _wrapped(f"{kind['name']}: {data}")
    for kind, count in Counter(option.kind for option in options if not option.is_own).items():
        yield _counted(count, f"{kind} option")


def _futures(study: Study, settings: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """With the probability that one of them may leave out."""
    for outlook, given in zip(study_outlooks(study), settings, strict=False):
        own = {"probability": round(outlook.probability, 9), **given.get("growth", {})}
        yield f"{outlook.name}:"
        yield from (f"  {line}" for line in _keys(own))


def _validation(study: Study, settings: Mapping[str, Any]) -> Iterator[str]:
    source = study.prosumption
    if isinstance(source, History) and study.validation.scenarios and study.model == "one_cost":
        days = len(source.name) + (len(source.held_out.name) if source.held_out else 0)
        yield f"the whole history, {_counted(days, 'day')} in calendar order"
        yield from _keys({key: value for key, value in settings.items() if key != "scenarios"})
    elif isinstance(source, History) and study.validation.scenarios:
        counts = Counter(source.held_out.day_type if source.held_out else ()).values()
        days = sum(min(count, study.validation.scenarios) for count in counts)
        yield from (
            [f"{_counted(days, 'held-out day')}", *_keys(settings)] if days else ["none: no day is held out"]
        )
    elif isinstance(source, Scenarios) and not isinstance(source, History):
        yield "none: given scenarios leave no fresh days to replay"
    else:
        yield from _keys(settings) if study.validation.scenarios else ["turned off"]


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """A table with names on the left and numbers on the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])


def _keys(settings: Mapping[str, Any]) -> Iterator[str]:
    """Lines break between keys, not inside them."""
    text = ", ".join(f"{key}\0=\0{_value(value)}" for key, value in settings.items())
    return (line.replace("\0", " ") for line in _wrapped(text))


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}\0=\0{_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    return f'"{value}"' if isinstance(value, str) else f"{value:.12g}"


def _lines(text: str) -> list[str]:
    """A text with line breaks of its own is a table."""
    return text.split("\n") if "\n" in text else _wrapped(text)


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH - 2, break_long_words=False, break_on_hyphens=False)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"


def _counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
