"""A grid of lines in power-grid-model, the peer that sets the length of a pass."""

import numpy as np
from power_grid_model import PowerGridModel, initialize_array

OUTPUT = {"node": ["u_pu"], "line": ["loading"], "source": ["p"]}


def table(kind, count, first_id, **columns):
    rows = initialize_array("input", kind, count)
    for name, values in {"id": first_id + np.arange(count), **columns}.items():
        rows[name] = values
    return rows


def peer_model(grid, load_buses):
    nodes, lines = grid.network.nodes, grid.lines
    line = {
        "from_node": nodes(line.from_bus for line in lines),
        "to_node": nodes(line.to_bus for line in lines),
        "r1": [line.r_ohm for line in lines],
        "x1": [line.x_ohm for line in lines],
        "c1": [line.b_us * 1e-6 / (100 * np.pi) for line in lines],
        "i_n": [line.max_a for line in lines],
    }
    return PowerGridModel(
        {
            "node": table("node", len(grid.buses), 0, u_rated=1000 * grid.nominal_kv),
            "line": table("line", len(lines), 1000, from_status=1, to_status=1, tan1=0, **line),
            "source": table("source", 1, 2000, node=0, status=1, u_ref=grid.slack_voltage_pu, sk=1e30),
            "sym_load": table("sym_load", len(load_buses), 3000, node=nodes(load_buses), status=1, type=0),
        }
    )


def solve_batch(model, p_w, q_var, threading):
    """Powers are [snapshot, load]. Of the peer's exact methods, iterative current is the faster here."""
    return model.calculate_power_flow(
        update_data={"sym_load": {"p_specified": p_w, "q_specified": q_var}},
        calculation_method="iterative_current",
        output_component_types=OUTPUT,
        threading=threading,
    )
