"""Every figure's name and title, in the page's order."""

from collections.abc import Callable
from typing import NamedTuple

from essplan.model.result import Result
from essplan.report.charts import costs, evidence, feeder, limits, operation
from essplan.report.charts.canvas import Chart


class Entry(NamedTuple):
    title: str
    draw: Callable[[Result], Chart]


CHARTS = {
    "feeder": Entry("The feeder", feeder.feeder),
    "dispatch": Entry("Dispatch plan and power at the connection point", operation.dispatch),
    "state_of_energy": Entry("State of energy", operation.state_of_energy),
    "leftover_error": Entry("Leftover error by time of day", operation.leftover_error),
    "voltage": Entry("Voltage against its limits", limits.voltage),
    "loading": Entry("Loading against the ratings", limits.loading),
    "costs": Entry("Costs", costs.costs),
    "sites": Entry("Why here: the next-best sites", costs.other_sites),
    "size": Entry("Why this size", costs.other_sizes),
    "replay": Entry("The claim beside the replay", evidence.claim_and_replay),
    "bounds": Entry("The search's bounds", evidence.benders_bounds),
    "reduction": Entry("Scenario reduction", evidence.cdf_distance),
}
