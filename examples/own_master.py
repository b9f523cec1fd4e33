"""Sizes one battery with a master problem of your own, and essplan as its Benders subproblem."""

from dataclasses import replace

from scipy.optimize import linprog

import essplan

BUS = "7"
study = essplan.example_study()
study = replace(
    study,
    storage=replace(study.storage, candidates=[BUS]),
    reduction=essplan.Reduction(count=8),
    validation=essplan.Validation(scenarios=0),
)
site = study.storage.at(BUS)
block1 = essplan.solve_block1(study)


def best_sizes(loss_deviation_kw, battery):
    """Kelley's cutting planes over kVA, kWh and the cost of operation, with the loss deviations held."""
    rows, limits = [[site.min_hours, -1, 0]], [0]
    while True:
        cut = essplan.operating_cost(study, block1, [battery], loss_deviation_kw=loss_deviation_kw)
        by_kva, by_kwh = cut.power_slope[0], cut.energy_slope[0]
        rows.append([by_kva, by_kwh, -1])
        limits.append(by_kva * battery.power_kva + by_kwh * battery.energy_kwh - cut.bound)
        master = linprog(
            [site.cost_per_kva, site.cost_per_kwh, 1],
            rows,
            limits,
            bounds=[(0, site.max_power_kva), (0, site.max_energy_kwh), (0, None)],
        )
        assert master.success, master.message
        cost = site.cost_per_kva * battery.power_kva + site.cost_per_kwh * battery.energy_kwh + cut.cost
        if cost - master.fun <= 5e-5 * cost:
            return battery, site.cost_per_site + cost
        battery = essplan.Battery(BUS, *master.x[:2].clip(min=0))


# The loss deviations depend a little on the sizes, so settle them at the answer and size once more.
(battery,) = block1.storage
for _ in range(2):
    settled = essplan.operating_cost(study, block1, [battery])
    battery, cost = best_sizes(settled.loss_deviation_kw, battery)

print(f"Ours builds {battery.power_kva:.0f} kVA and {battery.energy_kwh:.0f} kWh, which costs {cost:,.0f}.")
print(f"essplan's own search costs {essplan.solve_block2(study, block1).objective:,.0f}.")
