"""The futures over the years: what is bought in each, and the peak that it serves."""

import numpy as np

from essplan.io.result_works import works
from essplan.model.result import Result
from essplan.report import facts
from essplan.report.charts.chart import SERIES, WHITE, Axis, Chart, Dots, Line, Mark, NothingToDraw, Plot
from essplan.report.futures import fork_year
from essplan.report.wording import percent, short, with_unit

_YEARS = Axis("Years from now", is_whole=True)


def fork(result: Result) -> Chart:
    if not result.futures:
        raise NothingToDraw("The study has no futures.")
    edges = [*result.settings["growth"]["stage_years"], facts.economics(result, "years")]
    is_export = _watches_export(result)
    kind, sign = ("generation", -1) if is_export else ("load", 1)
    bought: list[Mark] = []
    peaks: list[Mark] = []
    due: list[Mark] = []
    for at, future in enumerate(result.futures):
        # Each line is thinner than the one under it, so that those which coincide all show.
        colour, width = SERIES[at % len(SERIES)], 2.0 + 4.0 * (1 - (at + 1) / len(result.futures))
        name = f"{short(future.name)} ({percent(future.probability)})"
        own = [one for one in works(result) if one.future in (None, future.name)]
        spent = [sum(one.price for one in own if one.year <= start) for start in edges[:-1]]
        bought.append(Line(edges, spent, colour, name, width))
        cases = [days for days in result.stage_schedules if days.future == future.name]
        peak_kw = [np.max(sign * days.connection_without_storage_kw) for days in cases]
        peaks.append(Line([*(days.year or 0 for days in cases), edges[-1]], peak_kw, colour, name, width))
        first: dict[int, float] = {}
        for one in result.triggers:
            if (one.future, one.kind) == (future.name, kind) and one.limit:
                first[one.year] = min(one.peak_kw, first.get(one.year, np.inf))
        if first:
            due.append(Dots(list(first), list(first.values()), colour, size=9.0, edge=WHITE))
    currency, flow = facts.economics(result, "currency"), "export" if is_export else "import"
    panels = [
        Plot(_YEARS, Axis(with_unit("Bought so far", currency), [0]), bought),
        Plot(_YEARS, Axis(f"Peak {flow} planned for (kW)"), [*peaks, *due]),
    ]
    reading = (
        f"Until year {fork_year(result)} the purchases are the same in every future. Prices are not "
        f"discounted. The peak is the {flow} with nothing built."
    )
    reading += " A dot marks the peak at which that year's first purchase falls due." * bool(due)
    return Chart(reading, panels, columns=2)


def _watches_export(result: Result) -> bool:
    """If it calls for most later purchases; or, where no limit calls for any, if it is the larger peak."""
    if kinds := [one.kind for one in result.triggers if one.limit]:
        return kinds.count("generation") > kinds.count("load")
    flows = [days.connection_without_storage_kw for days in result.stage_schedules]
    return bool(max(-kw.min() for kw in flows) > max(kw.max() for kw in flows))
