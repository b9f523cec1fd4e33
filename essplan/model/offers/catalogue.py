"""Standard lines and transformers, in place of a branch or beside it."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from math import isclose

from essplan.model.equipment import LineType, TransformerType
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.elements import Line, Transformer
from essplan.model.grid.options import ADDED, ConductorChange, Element, Feed, Option, route_km
from essplan.model.offers.copies import with_copies
from essplan.model.reinforcement import Reinforcement

_TOP_KV = (1, 52)  # of low and of medium voltage
_OVER_RATED = 1.1  # An 11 kV grid takes 10 kV cable: both are made for at most 12 kV.
_NEAR_WINDING = 0.06  # A winding of 0.42 kV may take the place of one of 0.4 kV.
_SAME_RATIO = 0.005  # Transformers that differ by more are not put in parallel.


def standard_lines(grid: Grid, feeds: Sequence[Feed], offer: Reinforcement) -> Iterator[Option]:
    routes = [
        (feed, old, km, grid._at("nominal_kv", old.to_bus))
        for feed in feeds
        if isinstance(old := feed.elements[0], Line) and (km := route_km(feed.elements))
    ]
    if offer.line_types and not routes:
        raise InputError(
            "reinforcement.line_types has no effect: no line of the grid has a length. Add a column "
            "length_km to the table of lines, or list the options in reinforcement.options."
        )
    voltages = sorted({kv for *_, kv in routes})
    for kind in offer.line_types:
        _check_fits_somewhere(kind, voltages)
    for feed, old, km, kv in routes:
        for kind in (kind for kind in offer.line_types if _fits(kind, kv)):
            data = asdict(kind)
            per_km = {key: km * data[f"{key}_per_km"] for key in ("r_ohm", "x_ohm", "b_us")}
            new = replace(old, **per_km, max_a=data["max_a"], g_us=0.0, length_km=km, parallel=1.0)
            yield from _laid(feed, new, kind.name, km * kind.cost_per_km, offer.max_parallel, beside=True)


def standard_transformers(grid: Grid, feeds: Sequence[Feed], offer: Reinforcement) -> Iterator[Option]:
    stations = [(feed, old) for feed in feeds if isinstance(old := feed.elements[0], Transformer)]
    for kind in offer.transformer_types:
        if not any(_has_windings(kind, old) for _, old in stations):
            there = ", ".join(dict.fromkeys(f"{old.hv_kv:g}/{old.lv_kv:g} kV" for _, old in stations))
            raise InputError(
                f"reinforcement.transformer_types: {kind.name!r} ({kind.hv_kv:g}/{kind.lv_kv:g} kV) fits "
                f"nowhere, as the grid has {f'transformers of {there}' if there else 'no transformer'}. "
                "Remove it, or correct its voltages."
            )
    for feed, old in stations:
        for kind in (kind for kind in offer.transformer_types if _has_windings(kind, old)):
            data = {key: value for key, value in asdict(kind).items() if key not in ("name", "cost")}
            new = replace(old, **data, parallel=1.0)
            beside = isclose(new.hv_kv / new.lv_kv, old.hv_kv / old.lv_kv, rel_tol=_SAME_RATIO)
            yield from _laid(feed, new, kind.name, kind.cost, offer.max_parallel, beside=beside)


def _laid(
    feed: Feed, new: Line | Transformer, type_name: str, price: float, most: int, *, beside: bool
) -> Iterator[Option]:
    """Up to `most` units like `new`: in place of the branch, and beside it."""
    is_line = isinstance(new, Line)
    nothing: tuple[Element, ...] = ()
    ways = [("replaced by", "in place of the present one", nothing, new)]
    if beside:
        ways.append(("+", "beside the present one", feed.elements, replace(new, name=new.name + ADDED)))
    for sign, words, kept, unit in ways:
        for count in range(1, most + 1):
            units = with_copies(unit, count)
            if not kept and _is_no_better(units, feed):
                continue
            yield Option(
                f"{new.name} {sign} {f'{count} x ' if count > 1 else ''}{type_name}",
                count * price,
                (ConductorChange(feed.node, feed.elements, (*kept, units)),),
                "line" if is_line else "transformer",
                equipment=f"{type_name}, {words}",
                family=f"{new.name} {sign} {type_name}",
                added=count,
                sections=(feed.node,) if is_line else (),
            )


def _is_no_better(new: Line | Transformer, feed: Feed) -> bool:
    """Than one of the units that are there: in its rating, its impedance and its losses."""
    ours = new._branch().section
    for old in feed.elements:
        theirs = old._branch().section if isinstance(old, Line | Transformer) else old.section
        worse = (
            theirs.bottom_a - ours.bottom_a,
            ours.z.real - theirs.z.real,
            abs(ours.z) - abs(theirs.z),
            (ours.y_top + ours.y_bottom - theirs.y_top - theirs.y_bottom).real,
        )
        if isclose(ours.ratio, theirs.ratio) and min(worse) >= -1e-12:
            return True
    return False


def _fits(kind: LineType, kv: float) -> bool:
    if kind.rated_kv is None:
        return True
    return kv <= _OVER_RATED * kind.rated_kv and bisect_left(_TOP_KV, kv) == bisect_left(
        _TOP_KV, kind.rated_kv
    )


def _check_fits_somewhere(kind: LineType, voltages: Sequence[float]) -> None:
    place = f"reinforcement.line_types: {kind.name!r}"
    there = f"the grid's lines of known length are at {' and '.join(f'{kv:g}' for kv in voltages)} kV"
    if kind.rated_kv is None and len(voltages) > 1:
        raise InputError(f"{place} needs a rated_kv, as {there}.")
    if not any(_fits(kind, kv) for kv in voltages):
        raise InputError(
            f"{place} is rated for {kind.rated_kv:g} kV and fits nowhere, as {there}. Remove it, or correct "
            "its rated_kv."
        )


def _has_windings(kind: TransformerType, old: Transformer) -> bool:
    return all(
        isclose(getattr(kind, kv), getattr(old, kv), rel_tol=_NEAR_WINDING) for kv in ("hv_kv", "lv_kv")
    )
