"""The area's state in one year. A feeder that no power flow can supply does not hide the others' state."""

from dataclasses import dataclass, replace

import numpy as np

from essplan.areas.source import Area
from essplan.assessment.feeders import part_behind
from essplan.assessment.survey import Survey, excess, survey
from essplan.model.arrays import Bools, Floats
from essplan.model.network import Network
from essplan.powerflow.loads import Loads

_LOW_SUPPLY_PU = 0.9


@dataclass(frozen=True, eq=False)
class State:
    network: Network
    loads: Loads  # without those that are set aside
    found: Survey
    hours_unsolved: Floats  # [feeder]
    is_set_aside: Bools  # [node]: in or behind a feeder that has no flow, and whose loads are left out

    @classmethod
    def of(cls, area: Area, network: Network, loads: Loads, workers: int, *, watch: bool = False) -> "State":
        """With `watch`, the survey keeps each feeder's voltage above and draw, step by step."""
        feeders = area.feeders
        watched = feeders.head[1:].tolist() if watch else []
        found = survey(network, loads, workers, feeders.of_node, watched)
        hours, is_kept = np.zeros(len(feeders.name)), np.ones(len(network.bus), bool)
        if len(found.unsolved):
            hard = loads.in_steps(found.unsolved)
            for feeder in (at for at in range(len(hours) - 1, 0, -1) if feeders.above[at] in feeders.real):
                head = int(feeders.head[feeder])
                part, new_node = part_behind(network, head)
                own = hard.moved(np.where(is_kept, new_node, -1))
                own = replace(own, slack_pu=np.full(len(own.hours), _LOW_SUPPLY_PU / part.voltage_scale[0]))
                if len(unsolved := survey(part, own, 1).unsolved):
                    hours[feeder], is_kept[head : area.ends[head]] = own.hours[unsolved].sum(), False
        if hours.any():
            loads = loads.moved(np.where(is_kept, np.arange(len(is_kept)), -1))
            found = survey(network, loads, workers, feeders.of_node, watched)
        hours[feeders.real[0]] += loads.hours[found.unsolved].sum()
        return cls(network, loads, found, hours, ~is_kept)

    @property
    def hours_over(self) -> Floats:
        """[feeder]"""
        return self.found.group_hours_over + self.hours_unsolved

    def worst_excess(self, area: Area) -> Floats:
        """[feeder, kind]: as `survey.excess`, and infinite where there is no flow."""
        worst = np.full((len(self.hours_unsolved), 3), -np.inf)
        np.fmax.at(worst, area.feeders.of_node, excess(self.network, self.found))
        worst[self.hours_unsolved > 0] = np.inf
        return worst
