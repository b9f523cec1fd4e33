"""Shedding and curtailing, which are measures too: where, how much, and at what price."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from essplan.assessment.weights import days_a_year, stage_shares
from essplan.model.figures import Figures
from essplan.model.result import Extremes, Result
from essplan.report import facts, limits, names
from essplan.report.wording import counted, energy, listed, number, percent

LEAST_MWH = 1e-3  # a year. Less is not worth a sentence.


class Kind(NamedTuple):
    verb: str
    doing: str
    what: str
    lost: str
    owner: str  # of the switch
    sign: int  # in `Schedules.unserved`
    energy_field: str  # of `Figures`, like the next
    cost_field: str

    def mwh(self, figures: Figures) -> float:
        return float(getattr(figures, self.energy_field))

    def cost(self, figures: Figures) -> float:
        return float(getattr(figures, self.cost_field))


SHEDDING = Kind(
    "shed", "shedding", "load", "unserved load", "loads", 1, "unserved_mwh_per_year", "unserved_cost"
)
CURTAILING = Kind(
    "curtail",
    "curtailing",
    "generation",
    "curtailment",
    "generators",
    -1,
    "curtailed_mwh_per_year",
    "curtailment_cost",
)


class Site(NamedTuple):
    bus: str
    mwh_per_year: float  # the mean over the years and futures, as in `Figures`
    max_kw: float
    first_year: int


def kinds_in(figures: Figures) -> list[Kind]:
    return [kind for kind in (SHEDDING, CURTAILING) if kind.mwh(figures) >= LEAST_MWH]


def amounts(figures: Figures) -> str:
    """What is shed and curtailed, or nothing."""
    fates = {SHEDDING: "unserved", CURTAILING: "curtailed"}
    return listed(f"{energy(kind.mwh(figures))} of {kind.what} {fates[kind]}" for kind in kinds_in(figures))


def doing(figures: Figures) -> str:
    """Such as "shedding load", or nothing."""
    return listed(f"{kind.doing} {kind.what}" for kind in kinds_in(figures))


def has_default_price(result: Result, kind: Kind) -> bool:
    return kind is CURTAILING and facts.economics(result, "curtailment_per_mwh") is None


def price(result: Result, kind: Kind) -> float | None:
    """Per MWh; None if it differs by bus."""
    is_unserved = kind is SHEDDING or has_default_price(result, kind)
    given = facts.economics(result, "unserved_per_mwh" if is_unserved else "curtailment_per_mwh")
    return given if isinstance(given, int | float) else None


def at_its_price(result: Result, kind: Kind) -> str:
    given = price(result, kind)
    return "at each bus's own price" if given is None else f"at {facts.per_mwh(result, given)}"


def sites(result: Result, kind: Kind) -> list[Site]:
    """Of a one-cost plan, the largest first."""
    mwh: dict[str, float] = defaultdict(float)
    most_kw: dict[str, float] = defaultdict(float)
    first_year: dict[str, int] = {}
    for days, share in zip(result.stage_schedules, stage_shares(result), strict=True):
        step_hours = share * 24 / days.plan_kw.shape[1] * days_a_year(result, days)
        hours = dict(zip(zip(days.day_type, days.scenario, strict=True), step_hours.tolist(), strict=True))
        in_stage: dict[str, float] = defaultdict(float)
        for one in days.unserved:
            if (kw := kind.sign * one.p_kw) > 0:
                in_stage[one.bus] += kw * hours[one.day_type, one.scenario] / 1000
                most_kw[one.bus] = max(most_kw[one.bus], kw)
        for bus, amount in in_stage.items():
            mwh[bus] += amount
            first_year[bus] = min(first_year.get(bus, days.year or 0), days.year or 0)
    found = (Site(bus, amount, most_kw[bus], first_year[bus]) for bus, amount in mwh.items())
    return sorted(found, key=lambda site: -site.mwh_per_year)


def sentences(result: Result) -> Iterator[str]:
    """Of a one-cost plan."""
    kinds = kinds_in(result.with_storage)
    for kind in kinds:
        found = sites(result, kind)
        start = min((site.first_year for site in found), default=0)
        mean = " on average" if result.earlier_schedules else ""
        yield (
            f"{'To keep the limits it' if kind is kinds[0] else 'It also'} {kind.verb}s "
            f"{energy(kind.mwh(result.with_storage))} of {kind.what} a "
            f"year{mean}{f', all from year {start} on' * bool(start)}, {at_its_price(result, kind)}."
        )
        if found:
            yield _where(result, kind, found)
    if kinds:
        yield f"That needs remote control of those {listed(kind.owner for kind in kinds)}."


def _where(result: Result, kind: Kind, found: list[Site]) -> str:
    largest, grid = found[0], result.grid
    where, extent = names.bus(grid, largest.bus), f"up to {number(largest.max_kw)} kW"
    at = names.position(grid, largest.bus)
    if kind is CURTAILING and at is not None and grid.export_mwh_per_year is not None:
        extent += (
            f", and {percent(largest.mwh_per_year / grid.export_mwh_per_year[at])} of what it would export"
        )
    if largest.mwh_per_year > 0.995 * sum(site.mwh_per_year for site in found):
        return f"{'Nearly all' if found[1:] else 'All'} of it is at {where}: {extent}."
    buses = counted(len(found), "bus", "buses")
    return (
        f"That is spread over {buses}; {where} loses most: {energy(largest.mwh_per_year)} a year, {extent}."
    )


def uncut(result: Result) -> Extremes | None:
    """The planned grid if nothing were shed or curtailed. None if nothing is, or that was not recorded."""
    grid = result.grid
    if grid.uncut is not None or result.model == "two_block":
        return grid.uncut
    is_as_today = not (facts.builds(result) or result.schedules.batteries)
    return limits.before(grid) if is_as_today and kinds_in(result.with_storage) else None
