"""Plans and their bounds against a MILP that shares nothing with the solver. bench/oracle.py runs 500."""

import pytest
from direction_oracle import NOISE, judged

SEEDS = [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 64))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("engine", ["reduced", "conic"])
def test_the_optimum_lies_between_the_bound_and_a_plan_that_is_near_it(engine, seed):
    plan, bound = judged(seed, engine=engine)
    assert bound <= NOISE and -NOISE <= plan <= 0.03
