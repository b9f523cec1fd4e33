"""Chooses a study's options by one MILP in HiGHS, with every snapshot that breaks a limit today.

The flow is LinDistFlow. An option scales its branch's voltage drop by its resistance, as parallel copies do,
and losses are those of the flows with nothing cut. For a table of one-line options, and one stage.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from essplan.model.horizon import annuity

TIME_LIMIT_S = 120


def choose_options(study, gap):
    """The options' names, the seconds in HiGHS alone, and the gap that it left."""
    grid, days, prices, offered = study.grid, study.prosumption, study.economics, study.reinforcement.options
    network = grid.network
    count = len(network.parent) - 1  # of branches, each numbered as the bus that it feeds

    def branch(row):
        return network.nodes([row.from_bus, row.to_bus]).max() - 1

    rows = [*sorted(grid.lines, key=branch), *offered]  # The first choice of each branch is to keep it.
    at = np.array([branch(row) for row in rows])
    r_ohm, x_ohm, max_a = (
        np.array([getattr(row, key) for row in rows]) for key in ("r_ohm", "x_ohm", "max_a")
    )
    of_branch = sparse.csr_array((np.ones(len(rows)), (at, np.arange(len(rows)))))
    children = sparse.csr_array((np.ones(count), (network.parent[1:], np.arange(count))), (count + 1, count))[
        1:
    ]
    step = sparse.eye_array(count) - children  # from flows to what each bus draws
    behind = np.linalg.inv(step.toarray())

    drawn = np.zeros((count, days.p_kw[..., 0].size), complex)
    drawn[network.nodes(days.bus) - 1] = (days.p_kw + 1j * days.q_kvar).reshape(-1, len(days.bus)).T
    steps = days.p_kw.shape[1]
    a_year = days.probability * [study.days_per_year[name] for name in days.day_type]
    mwh_per_kw = np.repeat(a_year, steps) * 24 / steps / 1000 * annuity(prices)
    flow, per_unit = behind @ drawn, 1 / (1000 * grid.nominal_kv**2)
    cost = prices.losses_per_mwh * per_unit * r_ohm * (np.abs(flow) ** 2 @ mwh_per_kw)[at]
    cost[count:] += [row.cost for row in offered]

    def drop(p_kw, q_kvar):
        return (
            2
            * per_unit
            * (sparse.diags_array(r_ohm[:count]) @ p_kw + sparse.diags_array(x_ohm[:count]) @ q_kvar)
        )

    low, high = (grid.slack_voltage_pu**2 - limit**2 for limit in (grid.max_voltage_pu, grid.min_voltage_pu))
    sag = behind.T @ drop(flow.real, flow.imag)
    rating = 3**0.5 * grid.nominal_kv * max_a
    is_past = np.abs(flow) > rating[:count, None] * np.sqrt(grid.slack_voltage_pu**2 - sag)
    hard = (is_past | (sag < low) | (sag > high)).any(axis=0)
    drawn, flow, voltage = drawn[:, hard], flow[:, hard], np.sqrt(grid.slack_voltage_pu**2 - sag[:, hard])

    chosen, cut = cp.Variable((len(rows), 1), boolean=True), cp.Variable(drawn.shape, bounds=[0, 1])
    p_kw, q_kvar, fall = (cp.Variable(drawn.shape) for _ in range(3))
    drops = cp.Variable((len(rows), hard.sum()))  # A branch's drop as it is today, under the choice made.
    shed_kvar = drawn.imag * (drawn.real > 0)
    most = drop(behind @ np.maximum(drawn.real, 0), behind @ np.maximum(drawn.imag, 0))[at]
    least = drop(behind @ np.minimum(drawn.real, 0), behind @ np.minimum(drawn.imag, 0))[at]
    direction = np.exp(1j * np.angle(flow))
    cut_price = np.where(drawn.real > 0, prices.unserved_per_mwh, -prices.curtailment_price) * drawn.real
    problem = cp.Problem(
        cp.Minimize(cp.sum(cost @ chosen) + cp.sum(cp.multiply(cut_price * mwh_per_kw[hard], cut))),
        [
            of_branch @ chosen == 1,
            step @ p_kw == drawn.real - cp.multiply(drawn.real, cut),
            step @ q_kvar == drawn.imag - cp.multiply(shed_kvar, cut),
            cp.multiply(direction.real, p_kw) + cp.multiply(direction.imag, q_kvar)
            <= cp.multiply(voltage, of_branch @ cp.multiply(rating[:, None], chosen)),
            of_branch @ drops == drop(p_kw, q_kvar),
            drops <= cp.multiply(most, chosen),
            drops >= cp.multiply(least, chosen),
            step.T @ fall == (of_branch * (r_ohm / r_ohm[at])) @ drops,
            fall >= low,
            fall <= high,
        ],
    )
    problem.solve(solver=cp.HIGHS, canon_backend="SCIPY", mip_rel_gap=gap, time_limit=TIME_LIMIT_S)
    assert problem.status in (cp.OPTIMAL, cp.USER_LIMIT), problem.status
    names = [row.name for row, taken in zip(offered, chosen.value[count:, 0], strict=True) if taken > 0.5]
    return names, problem.solver_stats.solve_time, problem.solver_stats.extra_stats.mip_gap
