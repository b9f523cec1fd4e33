"""Every figure's name and title."""

from collections.abc import Callable
from typing import NamedTuple

from essplan.model.result import Result
from essplan.report.charts import costs, evidence, feeder, fork, limits, operation, years
from essplan.report.charts.chart import Chart


class Entry(NamedTuple):
    title: str
    draw: Callable[[Result], Chart]


CHARTS = {
    "costs": Entry("The alternatives side by side", costs.costs),
    "fork": Entry("The futures over the years", fork.fork),
    "years": Entry("What is done when", years.timeline),
    "cash_flow": Entry("Cash flow", years.cash_flow),
    "feeder": Entry("The feeder", feeder.feeder),
    "limit_day": Entry("A hard day, before and after", operation.limit_day),
    "loading": Entry("Loading against the ratings", limits.loading),
    "voltage": Entry("Voltage against its limits", limits.voltage),
    "replay": Entry("The plan, replayed", evidence.claim_and_replay),
    "sites": Entry("Why here: the next-best sites", costs.other_sites),
    "size": Entry("Why this size", costs.other_sizes),
    "leftover_error": Entry("Dispatch error by time of day", operation.leftover_error),
    "state_of_energy": Entry("How full the batteries are", operation.state_of_energy),
    "dispatch": Entry("Dispatch plan and power at the connection point", operation.dispatch),
    "bounds": Entry("The search's bounds", evidence.benders_bounds),
    "reduction": Entry("Scenario reduction", evidence.cdf_distance),
}
