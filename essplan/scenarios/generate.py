"""Scenarios drawn around a forecast."""

from collections import Counter
from collections.abc import Sequence
from hashlib import blake2b
from math import exp, sqrt

import numpy as np

from essplan._core import scenarios as kernels
from essplan.model import checks
from essplan.model.limits import check_size
from essplan.model.scenarios import Forecast, Scenarios, Uncertainty
from essplan.scenarios.days import checked_workers

Source = tuple[float, float, int]  # the weights of the loads' shared error and of its own, and its stream


def generate_scenarios(
    forecast: Forecast, uncertainty: Uncertainty, *, workers: int = 1, generation: bool = False
) -> Scenarios:
    """`uncertainty.scenarios` equally likely days of net consumption for each day type.

    With `generation` they also hold `generation_kw`, which the inverters' rules read.
    """
    checks.instance(forecast, "forecast", Forecast)
    checks.instance(uncertainty, "uncertainty", Uncertainty)
    workers = checked_workers(workers)
    generation = checks.flag(generation, "generation")
    return draw(
        forecast, uncertainty, forecast.day_type, uncertainty.scenarios, "planning", workers, generation
    )


def draw(
    forecast: Forecast,
    uncertainty: Uncertainty,
    day_types: Sequence[str],
    count: int,
    purpose: str,
    workers: int,
    generation: bool = False,
) -> Scenarios:
    """Draws are keyed by names, so adding or reordering day types and buses leaves the others as they are."""
    columns = {bus: column for column, bus in enumerate(dict.fromkeys(forecast.bus))}
    steps = forecast.p_kw.shape[1]
    check_size("uncertainty.scenarios", scenarios=len(day_types) * count, steps=steps, buses=len(columns))
    p_kw = np.empty((len(day_types) * count, steps, len(columns)))
    q_kvar = np.empty_like(p_kw)
    sign = np.where(np.array(forecast.kind) == "load", 1.0, -1.0)
    of_unit = _sources(forecast, uncertainty)
    sources = {source: index for index, source in enumerate(dict.fromkeys(of_unit))}
    hours = uncertainty.correlation_hours
    for index, day_type in enumerate(day_types):
        rows, day = slice(index * count, (index + 1) * count), forecast.day_type.index(day_type)
        kernels.generate(
            p=p_kw[rows],
            q=q_kvar[rows],
            forecast_p=sign * forecast.p_kw[day],
            forecast_q=sign * forecast.q_kvar[day],
            column=np.array([columns[bus] for bus in forecast.bus], dtype=np.int32),
            source=np.array([sources[source] for source in of_unit], dtype=np.int32),
            sources=list(sources),
            shared_stream=stream("loads"),
            persistence=exp(-24 / steps / hours) if hours else 0.0,
            key=(uncertainty.seed, stream(purpose, day_type)),
            workers=workers,
        )
    p_kw.flags.writeable = q_kvar.flags.writeable = False  # So that they are not copied.
    labels = tuple(day_type for day_type in day_types for _ in range(count))
    made_kw = None
    if generation:
        made_kw = np.zeros_like(p_kw)
        if units := np.flatnonzero(sign < 0).tolist():
            bus, kind = (tuple(names[unit] for unit in units) for names in (forecast.bus, forecast.kind))
            own = Forecast(
                forecast.p_kw[..., units], forecast.q_kvar[..., units], bus, kind, forecast.day_type
            )
            drawn = draw(own, uncertainty, day_types, count, purpose, workers)  # with the same errors
            made_kw[..., [columns[name] for name in drawn.bus]] = np.maximum(-drawn.p_kw, 0.0)
        made_kw.flags.writeable = False
    probability = np.full(len(labels), 1 / count)
    return Scenarios(p_kw, q_kvar, tuple(columns), labels, probability, generation_kw=made_kw)


def stream(*names: str) -> int:
    """64 bits that stand for these names on any machine."""
    return int.from_bytes(blake2b("\0".join(names).encode(), digest_size=8).digest(), "little")


def _sources(forecast: Forecast, uncertainty: Uncertainty) -> list[Source]:
    sigma, correlation = uncertainty.load_sigma, uncertainty.bus_correlation
    weights = {
        "load": (sigma * sqrt(correlation), sigma * sqrt(1 - correlation)),
        "pv": (0.0, uncertainty.pv_sigma),
        "generation": (0.0, uncertainty.generation_sigma),
    }
    seen: Counter[tuple[str, str]] = Counter()
    sources = []
    for bus, kind in zip(forecast.bus, forecast.kind, strict=True):
        seen[bus, kind] += 1
        shared, own = weights[kind]
        names = ("pv",) if kind == "pv" else (kind, bus, str(seen[bus, kind]))
        sources.append((shared, own, stream(*names) if own else 0))
    return sources
