"""Catches a loss of speed by counts that do not depend on the machine, on small forms of the benchmarks.

After a change that is meant to move them, `python tests/test_search_counts.py` prints new ceilings.
"""

from dataclasses import replace
from math import ceil
from unittest.mock import patch

import pytest
from lateral_studies import laterals_study
from planner_studies import planner_study
from search_counts import counted
from wired_studies import trading_study, wired_study

import essplan
from essplan.planning.one_cost import settings

ROOM = 1.3  # for another version of HiGHS, which may break a tie the other way
CEILINGS = {
    "large_feeder": {"solves": 19, "iterations": 147, "masters": 3},
    "laterals": {"solves": 19, "iterations": 124, "masters": 3},
    "trading": {"solves": 89, "iterations": 754, "masters": 4},
    "cables": {"solves": 20, "iterations": 99, "masters": 10},
    "cables_and_growth": {"solves": 34, "iterations": 255, "masters": 16},
    "options_in_three_stages": {"solves": 10, "iterations": 58, "masters": 6},
}


def cables_everywhere(seed, **changes):
    """As a grid operator plans: every line may be doubled or tripled, and imbalance has no price."""
    study = planner_study(seed, buses=30, candidates=10, day_types=2, scenarios=4, steps=12)
    lines = [replace(line, length_km=1) for line in study.grid.lines]
    prices = {"imbalance_per_mwh": 0, "losses_per_mwh": 90, "unserved_per_mwh": 10_000}
    return replace(
        study,
        grid=replace(study.grid, lines=lines),
        economics=essplan.Economics(years=20, discount_rate=0.05, **prices),
        reinforcement=essplan.Reinforcement(line_cost_per_km=3 * study.storage.cost_per_site),
        **changes,
    )


GROWTH = essplan.Growth(load_per_year=0.01, generation_per_year=0.01, stage_years=[0, 10])
STUDIES = {
    "large_feeder": lambda: planner_study(7, buses=40, candidates=39, day_types=2, scenarios=8, steps=24),
    "laterals": lambda: laterals_study(6, scenarios=4, steps=12),
    "trading": lambda: trading_study(1),
    "cables": lambda: cables_everywhere(5),
    "cables_and_growth": lambda: cables_everywhere(4, growth=GROWTH),
    "options_in_three_stages": lambda: wired_study(1, options=5, stages=3),
}


def counts_of(name):
    """With no spare work, as in a large study."""
    with patch.object(settings, "SPARE_WORK", 0), counted() as counts:
        assert essplan.plan(STUDIES[name](), workers=1).status == "optimal"
    return counts


@pytest.mark.parametrize("name", STUDIES)
def test_a_plan_takes_no_more_work_than_it_did(name):
    counts = counts_of(name)
    assert counts["solves"] and not counts["conic_fallbacks"]
    assert {key: counts[key] for key, most in CEILINGS[name].items() if counts[key] > most} == {}


if __name__ == "__main__":
    for name in STUDIES:
        counts = counts_of(name)
        print(
            f"    {name!r}:",
            {key: ceil(ROOM * counts[key]) for key in ("solves", "iterations", "masters")},
            end=",\n",
        )
