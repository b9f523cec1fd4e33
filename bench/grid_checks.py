"""Checks a plan for a real grid: by pandapower at its hardest steps, and against plans one purchase away."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

import essplan
from essplan.assessment.operation import as_operated
from essplan.assessment.survey import HIGH_VOLTAGE, LOADING, LOW_VOLTAGE, survey
from essplan.model.figures import COST_TERMS
from essplan.model.offers.built import built_study, standing_in
from essplan.model.scenarios import step_times
from essplan.model.study import study_options, study_stages
from essplan.planning.stage_sets import prepare_stages
from essplan.powerflow.controls import LocalControls
from essplan.powerflow.loads import Loads


def hardest_steps(study, result):
    """In each stage's last year, those nearest to each kind of limit, as keywords of `to_pandapower`."""
    cases = {case.year: case for case in prepare_stages(study, 2)}
    for days in result.stage_schedules:
        if (case := cases.get(days.prosumption_year)) is None:
            continue
        built = built_study(case.study, standing_in(study, result.reinforcements, days.year, None))
        network, times = built.grid.network, step_times(days.plan_kw.shape[1])
        assert days.scenario == case.sets.planning.name
        plain = LocalControls.of(built, case.sets.full).injections(case.sets.planning)
        found = survey(network, Loads.of(as_operated(network, plain, days)), 2)
        low, high = network.kept_limits_pu
        excesses = {
            LOW_VOLTAGE: low - found.extreme[:, LOW_VOLTAGE],
            HIGH_VOLTAGE: found.extreme[:, HIGH_VOLTAGE] - high,
            LOADING: found.extreme[:, LOADING],
        }
        for snapshot in {found.step[1 + np.nanargmax(excess[1:]), kind] for kind, excess in excesses.items()}:
            row, step = divmod(int(snapshot), len(times))
            yield {
                "year": days.year,
                "day_type": days.day_type[row],
                "scenario": days.scenario[row],
                "time": times[step],
            }


def confirm_in_pandapower(code, study, result):
    """The highest loading there, in percent, and the least margin of voltage, in pu."""
    import pandapower as pp

    from essplan.io.grids.simbench_package import simbench_net

    net, state, loadings, margins = simbench_net(code), result.grid, [], []
    limits = {
        int(bus): (low, high)
        for bus, low, high in list(zip(state.bus, state.lower_limit_pu, state.upper_limit_pu, strict=True))[
            1:
        ]
        if bus.isdigit()
    }
    low, high = np.transpose(list(limits.values()))
    for step in hardest_steps(study, result):
        pp.runpp(copy := essplan.to_pandapower(net, study, result, **step), numba=False)
        voltage = copy.res_bus.vm_pu[list(limits)].to_numpy()
        loadings.append(max(copy.res_line.loading_percent.max(), copy.res_trafo.loading_percent.max()))
        margins.append(np.minimum(voltage - low, high - voltage).min())
    assert np.max(loadings) <= 100.01 and np.min(margins) >= -1e-5
    return {"loading_percent": float(max(loadings)), "voltage_margin_pu": float(min(margins))}


def plans_one_purchase_away(study, result):
    """Each purchase is dropped, delayed by a stage, or swapped for its rivals at or beside its place."""
    starts, network = [stage.start for stage in study_stages(study)], study.grid.network
    later = dict(pairwise(starts))
    options = {option.name: option for option in study_options(study)}

    def nearby(nodes):
        return {*nodes, *network.parent[list(nodes)], *np.flatnonzero(np.isin(network.parent, list(nodes)))}

    def swaps(one):
        if isinstance(one, essplan.Battery):
            near = nearby([network.node_of[one.bus]])
            return [replace(one, bus=bus) for bus in study.candidates if network.node_of[bus] in near]
        own = options[one.name]
        near = nearby(own.nodes) if own.nodes else set()
        return [
            replace(one, name=name)
            for name, other in options.items()
            if other.slots == own.slots
            or (other.nodes & near and other.kind == own.kind and other.added == own.added)
        ]

    bought = [*result.storage, *result.reinforcements]
    for index, one in enumerate(bought):
        delayed = [replace(one, year=later[one.year])] if one.year in later else []
        for instead in ([], *([other] for other in delayed + swaps(one) if other != one)):
            yield [*bought[:index], *instead, *bought[index + 1 :]]


def best_saving_nearby(study, result, most):
    """As a share of the cost terms' absolute values, among at most so many plans, drawn at random."""
    plans, costs = list(plans_one_purchase_away(study, result)), []
    for index in np.random.default_rng(0).permutation(len(plans)):
        storage = [one for one in plans[index] if isinstance(one, essplan.Battery)]
        options = [one for one in plans[index] if one not in storage]
        with suppress(essplan.InputError):  # It would build two things in one place at once.
            try:
                costs.append(essplan.evaluate(study, storage, reinforcements=options).with_storage.total_cost)
            except essplan.InfeasibleError:
                costs.append(np.inf)
        if len(costs) == most:
            break
    assert costs or not plans
    size = sum(abs(getattr(result.with_storage, term)) for term in COST_TERMS)
    saving = result.with_storage.total_cost - min(costs, default=result.with_storage.total_cost)
    return {
        "percent_saved_nearby": 100 * max(saving / size, -1),
        "plans_tried": f"{len(costs)} of {len(plans)}",
    }
