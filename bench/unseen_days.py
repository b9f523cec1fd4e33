"""Judges the battery that essplan plans on days that it has not seen.

    python bench/unseen_days.py ../shared/cases/swiss55/study.toml

The judge shares only the study's data with essplan. It draws its own errors, and runs one pooled, lossless
battery that takes all it can at each step, which is the best that such a battery can do.
"""

import argparse
import sys
import tomllib
from dataclasses import dataclass

import numba
import numpy as np
from scipy.optimize import minimize

import essplan

FRESH = 2000  # a day type
MOST_OVER_OPTIMUM = 0.01
MOST_OFF_CLAIM = 0.2
LIFTED_CAPS = {"storage.max_power_kva": 20_000, "storage.max_energy_kwh": 50_000}


def fresh_errors(study, seed):
    """[day type][scenario, step]: the feeder's total less its mean."""
    forecast, uncertainty = study.prosumption, study.uncertainty
    random, kinds = np.random.default_rng([seed, FRESH]), np.array(forecast.kind)
    steps, hours, shared = forecast.p_kw.shape[1], uncertainty.correlation_hours, uncertainty.bus_correlation
    keep = np.exp(-24 / steps / hours) if hours else 0.0

    def process(units):
        z = random.standard_normal((steps, FRESH, units))
        for step in range(1, steps):
            z[step] = keep * z[step - 1] + np.sqrt(1 - keep**2) * z[step]
        return z

    errors = []
    for p_kw in forecast.p_kw:
        loads, pv, others = (p_kw[:, None, kinds == kind] for kind in ("load", "pv", "generation"))
        z = np.sqrt(shared) * process(1) + (
            np.sqrt(1 - shared) * process(loads.shape[2]) if shared < 1 else 0
        )
        total = (
            (loads * np.maximum(0, 1 + uncertainty.load_sigma * z)).sum(axis=2)
            - (pv * np.maximum(0, 1 + uncertainty.pv_sigma * process(1))).sum(axis=2)
            - (others * np.maximum(0, 1 + uncertainty.generation_sigma * process(others.shape[2]))).sum(
                axis=2
            )
        )
        errors.append(np.ascontiguousarray(total.T - total.mean(axis=1)))
    return errors


@numba.njit
def leftover_kwh(errors, most_kw, low_kwh, high_kwh):
    """[scenario]. The energy is counted from where the day starts."""
    hours, left = 24 / errors.shape[1], np.zeros(len(errors))
    for day in range(len(errors)):
        energy = 0.0
        for error in errors[day]:
            after = min(max(energy - hours * min(max(error, -most_kw), most_kw), low_kwh), high_kwh)
            left[day] += abs(hours * error + after - energy)
            energy = after
    return left


@dataclass
class Judge:
    study: essplan.Study
    errors: list

    def error_mwh(self, power_kva, energy_kwh):
        storage, days = self.study.storage, self.study.days_per_year
        low, high = (energy_kwh * (soe - storage.initial_soe) for soe in (storage.min_soe, storage.max_soe))
        daily = [leftover_kwh(errors, power_kva / np.sqrt(2), low, high).mean() for errors in self.errors]
        return np.dot([days[name] for name in self.study.prosumption.day_type], daily) / 1000

    def cost(self, power_kva, energy_kwh, sites=1):
        storage, economics = self.study.storage, self.study.economics
        investment = (
            sites * storage.cost_per_site
            + storage.cost_per_kva * power_kva
            + storage.cost_per_kwh * energy_kwh
        )
        return investment + economics.years * economics.imbalance_per_mwh * self.error_mwh(
            power_kva, energy_kwh
        )

    def optimum(self):
        """The cost is convex, so a local search finds it."""
        hours, spread = self.study.storage.min_hours, np.std(self.errors)
        found = minimize(
            lambda size: self.cost(abs(size[0]), max(size[1], hours * abs(size[0]))),
            [3 * spread, 10 * spread],
            method="Nelder-Mead",
            options={"xatol": 0.5, "fatol": 0.5},
        )
        assert found.success, found.message
        return found.fun


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--hours", type=float, nargs="+", default=[0, 1, 3])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    pairs = [setting.split("=", 1) for setting in arguments.set]
    settings = LIFTED_CAPS | {"validation.scenarios": 0}
    settings |= {key: tomllib.loads(f"value = {value}")["value"] for key, value in pairs}

    print("| Hours | Seed | Status | kVA | kWh | Over optimum | Claimed MWh | Unseen MWh | Claim off by |")
    print("|---" * 9 + "|")
    misses = 0
    for hours in arguments.hours:
        for seed in arguments.seeds:
            varied = {"uncertainty.seed": seed, "uncertainty.correlation_hours": hours}
            study = essplan.load_study(arguments.study, settings | varied)
            result, judge = essplan.plan(study), Judge(study, fresh_errors(study, seed))
            batteries = result.block2.storage
            size = sum(b.power_kva for b in batteries), sum(b.energy_kwh for b in batteries)
            over = judge.cost(*size, sites=len(batteries)) / judge.optimum() - 1
            claimed, unseen = result.with_storage.dispatch_error_mwh_per_year, judge.error_mwh(*size)
            off = claimed / unseen - 1
            misses += over > MOST_OVER_OPTIMUM or abs(off) > MOST_OFF_CLAIM or result.status != "optimal"
            print(
                f"| {hours:g} | {seed} | {result.status} | {size[0]:.0f} | {size[1]:.0f} | {over:.2%} "
                f"| {claimed:.1f} | {unseen:.1f} | {off:+.1%} |",
                flush=True,
            )
    print(
        f"\n{misses} missed {MOST_OVER_OPTIMUM:.0%} over the optimum or {MOST_OFF_CLAIM:.0%} off the claim."
    )
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())
