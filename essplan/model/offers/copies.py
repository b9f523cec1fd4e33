"""More of the line or transformer that is there, in parallel."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf

from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.elements import Branch, Line, Transformer
from essplan.model.grid.options import ConductorChange, Element, Feed, Option
from essplan.model.reinforcement import Reinforcement


def parallel_copies(grid: Grid, feeds: Sequence[Feed], offer: Reinforcement) -> Iterator[Option]:
    kinds = set()
    for feed in feeds:
        before = feed.elements
        priced = [(price, at, unit) for at, unit in enumerate(before) if (price := _unit_price(unit, offer))]
        if not priced:
            continue
        price, at, unit = max(priced, key=lambda entry: entry[:2])  # Of unlike units, the largest is copied.
        assert not isinstance(unit, Branch)
        kinds.add(type(unit))
        for count in range(1, offer.max_parallel + 1):
            after = (*before[:at], with_copies(unit, unit.parallel + count), *before[at + 1 :])
            yield Option(
                f"{unit.name} +{count}",
                count * price,
                (ConductorChange(feed.node, before, after),),
                "line" if isinstance(unit, Line) else "transformer",
                equipment=f"{_size(unit)} like the present one, in parallel",
                family=unit.name,
                added=count,
                sections=(feed.node,) if isinstance(unit, Line) else (),
            )
    if offer.line_cost_per_km and Line not in kinds:
        raise InputError(
            "reinforcement.line_cost_per_km has no effect: no line of the grid has a length. Add a column "
            "length_km to the table of lines, or list the options in reinforcement.options."
        )
    if offer.transformer_cost_per_mva and Transformer not in kinds:
        raise InputError(
            "reinforcement.transformer_cost_per_mva has no effect: the grid has no transformer with a rated "
            "power. Remove it, or list the options in reinforcement.options."
        )


def _unit_price(unit: Element, offer: Reinforcement) -> float:
    """Of one more like it; 0 if none is on offer."""
    if isinstance(unit, Line):
        return (offer.line_cost_per_km or 0) * (unit.length_km or 0)
    if isinstance(unit, Transformer):
        return (offer.transformer_cost_per_mva or 0) * unit.rated_kva / unit.parallel / 1000
    return 0.0


def _size(unit: Line | Transformer) -> str:
    if isinstance(unit, Transformer):
        return f"{unit.rated_kva / unit.parallel:,.0f} kVA"
    return "line" if unit.max_a == inf else f"{unit.max_a / unit.parallel:,.0f} A"


def with_copies(unit: Line | Transformer, parallel: float) -> Line | Transformer:
    """`parallel` equal units in all."""
    times = parallel / unit.parallel
    if isinstance(unit, Transformer):
        return replace(
            unit, rated_kva=unit.rated_kva * times, iron_loss_kw=unit.iron_loss_kw * times, parallel=parallel
        )
    return replace(
        unit,
        r_ohm=unit.r_ohm / times,
        x_ohm=unit.x_ohm / times,
        b_us=unit.b_us * times,
        g_us=unit.g_us * times,
        max_a=unit.max_a * times,
        parallel=parallel,
    )
