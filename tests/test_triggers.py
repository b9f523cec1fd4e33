"""The peak at which a later purchase falls due, against a power flow at that peak."""

from dataclasses import replace

import numpy as np
import pytest
from future_studies import chain, scenarios, study_of, with_growth

import essplan

CABLES = essplan.Reinforcement(
    options=[essplan.Upgrade(f"cable {at}", str(at), str(at + 1), 0.1, 0.1, 0, 300, 5e4) for at in range(2)]
)


def flow_at(grid, connection_kw):
    """With the power at bus 2 that gives this import."""
    p_kw = np.full((1, 1, 1), connection_kw)
    for _ in range(20):
        flow = essplan.power_flow(grid, p_kw, 0 * p_kw, ["2"])
        p_kw = p_kw + connection_kw - flow.connection_kw.item()
    return flow


def study_with(peak_kw, grid=None, **growth):
    days = scenarios(np.array([[[0.5 * peak_kw], [peak_kw]]]), ("2",))
    return with_growth(study_of(days, reinforcement=CABLES, grid=grid or chain()), **growth)


@pytest.mark.parametrize(("sign", "kind"), [(1, "load"), (-1, "generation")])
def test_a_cable_falls_due_at_the_peak_that_fills_the_old_one(sign, kind):
    study = study_with(sign * 1400, load_per_year=0.04, generation_per_year=0.04)
    result = essplan.evaluate(study, [], reinforcements={"cable 0": 5, "cable 1": 5}, workers=1)
    assert [(t.name, t.year, t.kind, t.limit) for t in result.triggers] == [
        (f"cable {at}", 5, kind, "loading") for at in range(2)
    ]
    for node, trigger in enumerate(result.triggers, 1):
        assert trigger.today_kw == pytest.approx(1400, rel=0.01)
        loading = flow_at(study.grid, sign * trigger.peak_kw).max_loading_percent[node]
        assert loading == pytest.approx(100, abs=0.05)


def test_an_addition_takes_the_peak_past_the_voltage_that_triggers_a_cable():
    ferry = essplan.Addition(name="ferry", year=7, bus="2", kind="load", kw=1000)
    study = study_with(1000, replace(chain(400), min_voltage_pu=0.99), additions=[ferry])
    (trigger,) = essplan.evaluate(study, [], reinforcements={"cable 1": 7}, workers=1).triggers
    assert (trigger.limit, trigger.additions) == ("min_voltage", ("ferry",))
    assert flow_at(study.grid, trigger.peak_kw).min_voltage_pu.min() == pytest.approx(0.99, abs=2e-5)


def test_a_purchase_that_no_limit_calls_for_has_the_peak_of_its_year():
    study = study_with(500, load_per_year=0.04)
    (trigger,) = essplan.evaluate(study, [], reinforcements={"cable 0": 0, "cable 1": 5}, workers=1).triggers
    assert (trigger.name, trigger.limit, trigger.kind) == ("cable 1", None, "load")
    assert trigger.peak_kw == pytest.approx(500 * 1.04**5, rel=0.005)
