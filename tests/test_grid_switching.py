"""Switches set by a study, spares, and the grid after an outage."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pytest
from peer_grids import LIMITS, assert_matches_pandapower, small_net

import essplan
from essplan import InputError
from essplan.model.grid.switching import switched, ties

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


@pytest.fixture(scope="module")
def ring():
    """Bus 3 hangs on line 1, and has four other ways to bus 1."""
    net = small_net()
    pp.create_lines(net, [1, 1, 1], [3, 3, 3], [4.0, 5.0, 6.0], CABLE, in_service=[True, True, False])
    pp.create_switches(net, [3, 1, 3, 3], [3, 4, 4, 1], "l", closed=[False, False, False, True])
    pp.create_switch(net, 1, 3, "b", closed=False)
    return net


def closed_in_pandapower(net, tie):
    net, (table, index) = deepcopy(net), tie.split()
    if table == "switch":
        net.switch.loc[int(index), "closed"] = True
    else:
        net.line.loc[int(index), "in_service"] = True
        net.switch.loc[(net.switch.et == "l") & (net.switch.element == int(index)), "closed"] = True
    return net


def test_every_way_to_close_a_ring_is_kept(ring):
    names = [tie.name for tie in ties(essplan.from_pandapower(ring, **LIMITS))]
    assert sorted(names) == ["line 3", "line 4", "line 5", "switch 4"]
    grid = essplan.from_pandapower(ring, **LIMITS, close=["line 5"], out_of_service=["line 1"])
    assert "line 1" in [spare.name for spare in grid.spares]


@pytest.mark.parametrize("tie", ["line 3", "line 4", "line 5", "switch 4"])
def test_a_restored_state_and_a_study_that_sets_it_equal_pandapowers(ring, tie):
    net = closed_in_pandapower(ring, tie)
    net.line.loc[1, "in_service"] = False
    grid = essplan.from_pandapower(ring, **LIMITS)
    assert_matches_pandapower(net, switched(grid, out=["line 1"], closed=[tie]))
    assert_matches_pandapower(net, essplan.from_pandapower(ring, **LIMITS, open=["line 1"], close=[tie]))


def test_a_study_moves_the_open_point_by_its_switches(ring):
    net = deepcopy(ring)
    net.switch.loc[[0, 3], "closed"] = True, False
    grid = essplan.from_pandapower(ring, **LIMITS, close=["switch 0"], open=["switch 3"])
    assert_matches_pandapower(net, grid)


def test_what_an_outage_cuts_off_is_dropped(ring):
    grid = essplan.from_pandapower(ring, min_voltage_pu={"default": 0.9, "farm": 0.8}, max_voltage_pu=1.1)
    net = deepcopy(ring)
    net.line.loc[1, "in_service"] = False
    after = switched(grid, out=["line 1"])
    assert after.buses == ("0", "1", "2")
    assert_matches_pandapower(net, after)
    assert switched(grid, out=["trafo 0"]) is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"open": ["switch 9"]}, "grid.open names 'switch 9', but no switch or branch"),
        ({"close": ["load 0"]}, "grid.close names 'load 0'"),
        ({"close": "switch 0"}, "grid.close must be a list"),
        ({"open": ["line 1"], "close": ["line 1"]}, "both name 'line 1'"),
        ({"close": ["switch 0"]}, "meshed"),
    ],
)
def test_switching_that_cannot_be_done_is_refused(ring, settings, message):
    with pytest.raises(InputError, match=message):
        essplan.from_pandapower(ring, **LIMITS, **settings)


def test_a_table_of_lines_may_hold_an_open_ring(tmp_path):
    rows = "from_bus,to_bus,r_ohm,x_ohm,b_us,max_a\n1,2,1,1,0,99\n2,3,1,1,0,99\n3,1,2,2,0,99\n"
    (tmp_path / "lines.csv").write_text(rows)
    grid = essplan.load_grid(tmp_path / "lines.csv", nominal_kv=11, slack_bus=1, open=["line 3-1"], **LIMITS)
    assert switched(grid, out=["line 1-2"], closed=["line 3-1"]).network.bus == ("1", "3", "2")


def test_a_study_closes_a_matpower_tie(tmp_path):
    bus = "; ".join(f"{n} {3 if n == 1 else 1} 0 0 0 0 1 1 0 11 1 1.1 0.9" for n in (1, 2, 3))
    ends = ((1, 2, 1), (2, 3, 1), (1, 3, 0))
    branch = "; ".join(f"{a} {b} 0.01 0.01 0 5 0 0 0 0 {status}" for a, b, status in ends)
    (tmp_path / "ring.m").write_text(f"mpc.baseMVA = 1;\nmpc.bus = [{bus}];\nmpc.branch = [{branch}];\n")
    grid = essplan.load_grid(tmp_path / "ring.m", open=["branch 2"], close=["branch 3"])
    assert [line.name for line in (*grid.lines, *grid.spares)] == ["branch 1", "branch 3", "branch 2"]


def test_a_study_closes_a_line_and_opens_a_link_of_power_grid_model():
    ends = {"from_node": 1, "to_node": 2, "from_status": 1}
    data = {
        "node": [{"id": node, "u_rated": 1e4} for node in (1, 2)],
        "source": [{"id": 3, "node": 1, "status": 1, "u_ref": 1.0}],
        "line": [{"id": 4, **ends, "to_status": 0, "r1": 1.0, "x1": 1.0, "c1": 0.0}],
        "link": [{"id": 5, **ends, "to_status": 1}],
    }
    grid = essplan.from_power_grid_model(data, **LIMITS, close=["line 4"], open=["link 5"])
    assert (grid.lines[0].open_at, grid.switches, grid.spares[0].name) == (None, (), "link 5")


def test_arrays_take_all_that_a_line_does():
    keys = {"from_bus": [1, 2], "to_bus": [2, 3], "r_ohm": 1, "x_ohm": 1, "nominal_kv": 11, "slack_bus": 1}
    grid = essplan.Grid.from_arrays(**keys, **LIMITS, length_km=np.array([2, 3]), g_us=4, parallel=[1, 2])
    assert grid.lines[1] == essplan.Line(2, 3, 1, 1, length_km=3, g_us=4, parallel=2)
    with pytest.raises(InputError, match="Did you mean 'length_km'"):
        essplan.Grid.from_arrays(**keys, **LIMITS, lenght_km=1)
