"""What must hold of any one-cost plan. Each check gives None, or what is wrong."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from every_plan import pricer_of, site_sets
from one_cost_ledger import audit, purchase_rules

import essplan
from essplan.model.horizon import purchase_factors
from essplan.planning.one_cost.candidate import Candidate, Scope, openings_of

TOLERANCE = 2e-3  # twice the search's gap, of the sum of the cost terms' absolute values
NOISE = 1e-5  # of the same sum. A plan may pass a limit by a hair.


def ends_optimal(study, result):
    return None if result.status == "optimal" else f"{result.status}: {' '.join(result.warnings)}"


def needs_no_conic_fallback(study, result):
    return result.block2.conic_fallbacks or None


def passes_the_ac_check(study, result):
    return audit(study, result).broken or None


def costs_no_more_than_nothing(study, result):
    try:
        nothing = essplan.evaluate(study, [], workers=1)
    except essplan.InfeasibleError:
        return result.do_nothing and "do_nothing has a cost, though it cannot keep the limits"
    return (
        passes_the_ac_check(study, nothing)
        or _differs(study, nothing, result.do_nothing.total_cost, "do_nothing")
        or _dearer(study, result, nothing.with_storage.total_cost, "doing nothing", 1e-4)
    )


def evaluates_to_its_own_cost(study, result):
    again = essplan.evaluate(study, result.storage, reinforcements=result.reinforcements, workers=1)
    return passes_the_ac_check(study, again) or _differs(
        study, result, again.with_storage.total_cost, "evaluate"
    )


def has_a_lower_bound(study, result):
    return "it has none" if result.lower_bound is None else None


def no_storage_evaluates_under_the_bound(study, result):
    """Near the plan's own sizes, where a false bound shows first, and at other buses."""
    rng, terms, last = np.random.default_rng(0), study.storage, result.schedules.batteries
    own = result.storage or [
        essplan.Battery(study.candidates[0], terms.max_power_kva / 20, terms.max_energy_kwh / 20)
    ]
    moved = dict(zip(study.candidates, np.roll(study.candidates, 1).tolist(), strict=True))
    largest = max(
        [0.0, *(max(b.power_kva / terms.max_power_kva, b.energy_kwh / terms.max_energy_kwh) for b in last)]
    )
    factor = min(rng.uniform(1.01, 1.1), 1 / max(largest, 0.1))
    for storage in (
        [replace(one, bus=moved[one.bus]) for one in own],
        [replace(one, power_kva=factor * one.power_kva, energy_kwh=factor * one.energy_kwh) for one in own],
    ):
        excess, slack = purchase_rules(study, storage, result.reinforcements)["over the budget"]
        if excess <= slack and storage[0].power_kva >= terms.min_power_kva:
            found = essplan.evaluate(study, storage, reinforcements=result.reinforcements, workers=1)
            if wrong := _under_the_bound(study, result, found.with_storage.total_cost, storage):
                return wrong
    return None


def no_rival_lies_under_the_bound(study, result):
    """Each set of sites with the plan's options, then the plan's sites with those now, and with none."""
    pricer = pricer_of(study)
    problem, allows = pricer.problem, Scope(pricer.problem).allows
    built, sites = problem.timetable_of(result.reinforcements), openings_of(problem, result.storage)
    rivals = [Candidate(built, other) for other in site_sets(study, 1)] + [Candidate(sites=sites)]
    if len({option for option, _ in built}) == 1:
        rivals += [Candidate(frozenset((option, 0) for option, _ in built), sites)]
    for rival in filter(allows, dict.fromkeys(rivals)):
        priced = pricer.finish(pricer.sizing(rival))
        if priced.is_feasible and (wrong := _under_the_bound(study, result, priced.objective, rival)):
            return wrong
    return None


def agrees_with_the_conic_engine(study, result):
    """The conic engine sizes and runs the plan's sites. The choice of sites is the next check's."""
    sites = [battery.bus for battery in result.storage]
    found, cost = _built_at(study, sites, engine="conic")
    return passes_the_ac_check(_free_sites(study, sites), found) or _differs(study, result, cost, "conic")


def beats_every_set_of_sites(study, result):
    """A set is left out only if its sites' price, added to the cost with all sites free, already loses."""
    storage, total = study.storage, result.with_storage.total_cost
    relaxed = replace(storage, cost_per_site=0, min_power_kva=0, min_energy_kwh=0, max_sites=None)
    floor = essplan.plan(replace(study, storage=relaxed), workers=1).with_storage.total_cost
    for count in range(1, 1 + (storage.max_sites or len(study.candidates))):
        for sites in combinations(study.candidates, count):
            price = _price_of(study, sites)
            if floor + price * purchase_factors(study.economics, 0)[0] >= total:
                continue
            if study.economics.budget is not None and price > study.economics.budget:
                continue
            if wrong := _dearer(study, result, _built_at(study, sites)[1], f"sites {sites}", TOLERANCE):
                return wrong
    return None


EVERY_STUDY = (
    ends_optimal,
    needs_no_conic_fallback,
    passes_the_ac_check,
    costs_no_more_than_nothing,
    evaluates_to_its_own_cost,
)
BOUNDS = (has_a_lower_bound, no_storage_evaluates_under_the_bound, no_rival_lies_under_the_bound)
THOROUGH = (agrees_with_the_conic_engine, beats_every_set_of_sites)


def _price_of(study, sites):
    return sum(study.storage.at(bus).cost_per_site for bus in sites)


def _free_sites(study, sites):
    """The study with only these sites, already paid for."""
    budget = study.economics.budget
    limits = {"candidates": sites, "max_sites": None} if sites else {"max_sites": 0}
    return replace(
        study,
        storage=replace(study.storage, cost_per_site=0, **limits),
        economics=replace(study.economics, budget=budget and budget - _price_of(study, sites)),
    )


def _built_at(study, sites, **options):
    result = essplan.plan(_free_sites(study, sites), workers=1, **options)
    return result, result.with_storage.total_cost + _price_of(study, sites) * purchase_factors(
        study.economics, 0
    )[0]


def _under_the_bound(study, result, cost, name):
    if result.lower_bound is None or cost >= result.lower_bound:
        return None
    excess = (result.lower_bound - cost) / audit(study, result).size
    return None if excess <= NOISE else f"{name} costs {excess:.4%} less than the bound"


def _dearer(study, result, cost, name, tolerance):
    excess = (result.with_storage.total_cost - cost) / audit(study, result).size
    return None if excess <= tolerance else f"dearer than {name} by {excess:.3%}"


def _differs(study, result, cost, name):
    error = (cost - result.with_storage.total_cost) / audit(study, result).size
    return None if abs(error) <= TOLERANCE else f"{name} differs by {error:+.3%}"
