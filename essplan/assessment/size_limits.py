"""Warns of chosen storage that the study would not allow."""

from collections.abc import Iterable, Iterator
from math import isclose

from essplan.model.notice import Notice
from essplan.model.storage import Battery, Storage


def outside_limits(storage: Storage, batteries: Iterable[Battery]) -> Iterator[str]:
    for battery in batteries:
        site, power, energy = storage.at(battery.bus), battery.power_kva, battery.energy_kwh
        kept = {
            "max_power_kva": power <= site.max_power_kva,
            "max_energy_kwh": energy <= site.max_energy_kwh,
            "min_power_kva": power >= site.min_power_kva,
            "min_energy_kwh": energy >= site.min_energy_kwh,
            "min_hours": energy >= site.min_hours * power * (1 - 1e-6),
        }
        if site.unit_kva and site.unit_kwh:
            count = round(power / site.unit_kva)
            kept["unit_kva"] = isclose(power, count * site.unit_kva, rel_tol=1e-6)
            kept["unit_kwh"] = isclose(energy, count * site.unit_kwh, rel_tol=1e-6)
        if broken := [f"storage.{key}" for key, is_kept in kept.items() if not is_kept]:
            text = f"The battery at bus {battery.bus} breaks {' and '.join(broken)}: no plan would choose it."
            yield Notice(text, "outside_size_limits", f"bus {battery.bus}")
