"""The subproblem in CVXPY, in the paper's own terminal flows. It shares nothing with the engines."""

import cvxpy as cp
import numpy as np
from scipy import sparse


def printed_form(subproblem, request):
    """One problem for all scenarios, and its expressions by name. Arrays are [snapshot, line or node]."""
    net = subproblem.network
    scenarios, steps, _ = subproblem.p_kw.shape
    count, nodes, hours = scenarios * steps, len(net.parent), 24 / steps
    base = np.abs(subproblem.p_kw).sum(axis=2).max()

    def at(node):
        return sparse.eye_array(nodes, format="csr")[node]

    p, q, rules = _batteries(subproblem, request, base)
    unserved = [cp.Variable((count, nodes)) / 1000 for _ in "pq"]
    consumption = [
        given.reshape(count, -1) @ at(subproblem.column_node) / base
        + power @ at(subproblem.site_node)
        + extra
        for given, power, extra in zip((subproblem.p_kw, subproblem.q_kvar), (p, q), unserved, strict=True)
    ]
    error = request.target_kw.ravel() / base - cp.sum(p, axis=1) - cp.sum(unserved[0], axis=1)
    allowance = request.allowance_kw.ravel() / base
    rules += [error <= allowance, -error <= allowance]
    v, losses, grid_rules = _ar_opf(net, consumption, base, at(net.parent[1:]))
    lost_load = sum(cp.sum(cp.abs(1000 * extra), axis=1) for extra in unserved) / 1000
    cost = hours * base * (subproblem.loss_price * losses + subproblem.unserved_price * lost_load)
    unit = base * subproblem.loss_price
    problem = cp.Problem(cp.Minimize(cp.sum(cost) / unit), rules + grid_rules)
    daily = cp.sum(cp.reshape(cost, (scenarios, steps), order="C"), axis=1)
    return problem, {"cost": daily, "losses_kw": base * losses, "v": v}


def _batteries(subproblem, request, base):
    scenarios, steps, _ = subproblem.p_kw.shape
    p, q, energy = (cp.Variable((scenarios * steps, len(subproblem.site_node))) for _ in range(3))
    before = sparse.kron(sparse.eye_array(scenarios), sparse.eye_array(steps, k=-1))
    square, size = request.power_kva[None] / base / np.sqrt(2), request.energy_kwh[None] / base
    rules = [p <= square, -p <= square, q <= square, -q <= square, energy == before @ energy + 24 / steps * p]
    return (
        p,
        q,
        [*rules, energy <= subproblem.charge_room * size, -energy <= subproblem.discharge_room * size],
    )


def _ar_opf(net, consumption, base, up):
    count, lines = consumption[0].shape[0], len(net.parent) - 1
    children = up[:, 1:]

    def new():
        return cp.Variable((count, lines))

    def times(factor, values):
        return cp.multiply(factor[None], values)

    def at_least(f, v, sizes, where):
        f, v, p, q = (cp.vec(term[:, where], order="C") for term in (f, v, *sizes))
        return [cp.SOC(f + v, cp.vstack([f - v, 2 * p, 2 * q]))] if where.any() else []

    v, v_bar = (cp.hstack([np.full((count, 1), net.v_slack), new()]) for _ in range(2))
    f, f_bar = new(), new()
    z = [net.r[1:] * base, net.x[1:] * base]
    # Each flow system has its own squared current, and its own voltage for shunts that feed.
    systems = {"true": (f, v), "hat": (np.zeros((count, lines)), v_bar), "bar": (f_bar, v)}
    shunts = [(net.g_top, net.g_bottom, net.g_shunt), (-net.b_top, -net.b_bottom, -net.b_shunt)]
    top, bottom, series_top, series_bottom, rules = {}, {}, {}, {}, []
    for name, (current, v_feed) in systems.items():
        for side in range(2):
            ends = [(v @ up.T, v_feed @ up.T), (v[:, 1:], v_feed[:, 1:]), (v[:, 1:], v_feed[:, 1:])]
            at_top, at_bottom, at_node = (
                times(np.maximum(c[1:], 0) / base, own) + times(np.minimum(c[1:], 0) / base, feed)
                for c, (own, feed) in zip(shunts[side], ends, strict=True)
            )
            key = name, side
            top[key] = new()
            bottom[key] = consumption[side][:, 1:] + at_node + top[key] @ children
            rules.append(top[key] == bottom[key] + times(z[side], current) + at_top + at_bottom)
            series_top[key], series_bottom[key] = top[key] - at_top, bottom[key] + at_bottom

    def drop(name):
        return 2 * sum(times(z[side], series_top[name, side]) for side in range(2))

    rules.append(v[:, 1:] == v @ up.T - drop("true") + times(z[0] ** 2 + z[1] ** 2, f))
    rules.append(v_bar[:, 1:] == v_bar @ up.T - drop("hat"))
    everywhere = np.ones(lines, dtype=bool)
    rules += at_least(f, v @ up.T, [series_top["true", side] for side in range(2)], everywhere)
    rules += [f <= 100, f_bar <= 100, v[:, 1:] >= net.v_min[None, 1:]]
    rules.append(v_bar[:, 1:] <= np.minimum(net.v_max[None, 1:], 100))

    def sizes(flow):
        size = [new(), new()]
        rules.extend(sign * flow[n, k] <= size[k] for sign in (1, -1) for n in ("hat", "bar") for k in (0, 1))
        return size

    for series, terminal, voltage, rating in (
        (series_top, top, v @ up.T, net.rating_top[1:]),
        (series_bottom, bottom, v[:, 1:], net.rating_bottom[1:]),
    ):
        rules.extend(at_least(f_bar, voltage, sizes(series), everywhere))
        size = sizes(terminal)
        rules.extend(part <= 100 for part in size)
        share = [times(base / rating, part) for part in size]
        rules.extend(at_least(np.ones((count, lines)), voltage, share, np.isfinite(rating)))

    conductance = net.g_shunt + np.append(0.0, net.g_bottom[1:]) + up.T @ net.g_top[1:]
    return v, f @ z[0] + v @ conductance / base, rules
