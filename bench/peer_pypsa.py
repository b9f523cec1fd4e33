"""The one-cost model of one lossy battery with no grid, in PyPSA.

All days are one run of snapshots. Before each is one more, in which a free source brings the store to its
initial state. The mean day ends where it began if that source gives nothing on average.

The linear programme may charge and discharge at once. It is solved again, with a price on the direction that
each step did not take, until it does not.
"""

import numpy as np
import pandas as pd
import pypsa

from essplan.problem.decisions import Problem

PLENTY = 100.0  # MW
MOST_SOLVES = 5


def plan_with_pypsa(study):
    """The cost of the relaxation, and that of the first plan that can be run.

    The study has one candidate, one price for each thing, no wear, and a constant offset.
    """
    (case,), terms = Problem.of(study, study.prosumption).cases, study.storage.at(study.candidates[0])
    total_mw = study.prosumption.p_kw.sum(axis=2) / 1000
    error_mw = np.pad(total_mw - case.mean(total_mw)[case.day_type], [(0, 0), (1, 0)]).ravel()
    is_start = np.arange(len(error_mw)) % (case.steps + 1) == 0
    weight, day_type = (values.repeat(case.steps + 1) for values in (case.hours, case.day_type))
    one_way = terms.round_trip_efficiency**0.5
    imbalance, energy = study.economics.imbalance_per_mwh, study.economics.losses_per_mwh

    network = pypsa.Network(snapshots=range(len(error_mw)))
    network.snapshot_weightings["objective"] = case.annuity * weight * ~is_start
    network.snapshot_weightings["stores"] = case.step_hours

    def series(values):
        return pd.Series(values, network.snapshots, dtype=float)

    running, starting = series(~is_start), series(is_start)
    network.add("Bus", ["grid", "cells"])
    network.add("Load", "error", bus="grid", p_set=series(error_mw))
    network.add("Generator", "over", bus="grid", p_nom=PLENTY, marginal_cost=imbalance)
    network.add("Generator", "under", bus="grid", p_nom=PLENTY, sign=-1, marginal_cost=imbalance)
    network.add("Generator", "offset", bus="grid", p_nom=PLENTY, p_min_pu=-1)
    network.add("Generator", "reset", bus="cells", p_nom=PLENTY, p_min_pu=-starting, p_max_pu=starting)
    network.add(
        "Store",
        "cells",
        bus="cells",
        e_nom_extendable=True,
        e_nom_max=terms.max_energy_kwh / 1000,
        e_cyclic=True,
        e_min_pu=series(np.where(is_start, terms.initial_soe, terms.min_soe)),
        e_max_pu=series(np.where(is_start, terms.initial_soe, terms.max_soe)),
        capital_cost=1000 * terms.cost_per_kwh,
    )
    rated = {"p_nom_extendable": True, "p_nom_max": terms.max_power_kva / 1000}
    charge = rated | {"capital_cost": 1000 * terms.cost_per_kva, "marginal_cost": energy}
    discharge = {"p_nom": PLENTY, "marginal_cost": -one_way * energy}
    network.add("Link", "charge", bus0="grid", bus1="cells", efficiency=one_way, p_max_pu=running, **charge)
    network.add(
        "Link", "discharge", bus0="cells", bus1="grid", efficiency=one_way, p_max_pu=running, **discharge
    )

    model = network.optimize.create_model(include_objective_constant=False)

    def named(key, name):
        return model[key].sel(name=name, drop=True)

    rating = named("Link-p_nom", "charge")
    model.add_constraints(named("Link-p", "charge") + one_way * named("Link-p", "discharge") <= rating)
    model.add_constraints(terms.min_hours * rating <= named("Store-e_nom", "cells"))
    for index in range(len(case.day_types)):
        own = np.flatnonzero(day_type == index)
        model.add_constraints(named("Generator-p", "offset").isel(snapshot=own) == model.add_variables())
        # A day's end is put right in the snapshot that follows it.
        starts = own[is_start[own]]
        after = pd.Index((starts + case.steps + 1) % len(error_mw), name="snapshot")
        resets = named("Generator-p", "reset").sel(snapshot=after)
        model.add_constraints((resets * pd.Series(weight[starts], after)).sum() == 0)
    options = {"output_flag": False, "threads": 1}  # The default simplex beats the interior point here.
    true_cost, costs = model.objective.expression, []
    powers = named("Link-p", "charge"), one_way * named("Link-p", "discharge")
    wrong_way = 1.1 * (one_way**-2 - 1) * imbalance * network.snapshot_weightings["objective"]
    priced = 0.0, 0.0
    for _ in range(MOST_SOLVES):
        status = network.optimize.solve_model(solver_name="highs", io_api="direct", solver_options=options)
        assert status == ("ok", "optimal")
        put_in, taken_out = network.links_t.p0["charge"], one_way * network.links_t.p0["discharge"]
        unreal = (priced[0] * put_in + priced[1] * taken_out).sum()
        costs.append(network.objective - unreal + terms.cost_per_site)
        if np.minimum(put_in, taken_out).max() < 1e-7:
            return costs[0], costs[-1]
        charges = one_way * put_in > taken_out / one_way
        priced = wrong_way * ~charges, wrong_way * charges
        model.add_objective(true_cost + (powers[0] * priced[0] + powers[1] * priced[1]).sum(), overwrite=True)
    raise AssertionError("PyPSA's battery still charges and discharges at once.")
