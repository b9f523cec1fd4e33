"""All that a plan sets, contracts or builds, as one list with prices."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from essplan.model.result import Alternative, Job, Result
from essplan.model.storage import Battery

BATTERY, MORE_STORAGE, CONTRACT = "battery", "more storage", "contract"
UNTYPED = "reinforcement"  # an option of a plan that records no jobs


@dataclass(frozen=True, kw_only=True)
class Work:
    year: int
    future: str | None
    kind: str  # one of the above, or a job's
    place: str
    equipment: str = ""
    length_km: float | None = None
    power_kva: float | None = None  # of a contract, in kW
    energy_kwh: float | None = None
    price: float  # to buy, not discounted; a contract's fees are running costs
    options: tuple[str, ...] = ()

    @property
    def is_storage(self) -> bool:
        return self.kind in (BATTERY, MORE_STORAGE)


def works(result: Result, plan: Result | Alternative | None = None) -> list[Work]:
    """Of the result's own plan, or one of its alternatives; by year, and what all futures share first."""
    plan = plan or result
    found = [_of_battery(result, plan, battery) for battery in plan.storage]
    found += _of_options(plan)
    found += [
        Work(
            year=one.year,
            future=one.future,
            kind=CONTRACT,
            place=f"bus {one.bus}",
            power_kva=one.kw,
            price=0.0,
        )
        for one in plan.flexibility
    ]
    return sorted(found, key=lambda one: (one.year, one.future is not None))


def site_setting(result: Result, key: str, bus: str) -> float | None:
    value: Any = result.settings.get("storage", {}).get(key)
    limit: float | None = value.get(bus, value.get("default")) if isinstance(value, Mapping) else value
    return limit


def _of_battery(result: Result, plan: Result | Alternative, battery: Battery) -> Work:
    enlarges = any(
        other.bus == battery.bus and other.year < battery.year and other.future in (None, battery.future)
        for other in plan.storage
    )
    amounts = {"site": not enlarges, "kva": battery.power_kva, "kwh": battery.energy_kwh}
    return Work(
        year=battery.year,
        future=battery.future,
        kind=MORE_STORAGE if enlarges else BATTERY,
        place=f"bus {battery.bus}",
        power_kva=battery.power_kva,
        energy_kwh=battery.energy_kwh,
        price=sum(
            amount * (site_setting(result, f"cost_per_{unit}", battery.bus) or 0.0)
            for unit, amount in amounts.items()
        ),
    )


def _of_options(plan: Result | Alternative) -> Iterator[Work]:
    jobs = plan.jobs or [
        Job(
            year=one.year,
            future=one.future,
            kind=UNTYPED,
            place="",
            equipment=one.name,
            cost=one.cost,
            options=(one.name,),
        )
        for one in plan.reinforcements
    ]
    for job in jobs:
        yield Work(
            year=job.year,
            future=job.future,
            kind=job.kind,
            place=job.place,
            equipment=job.equipment,
            length_km=job.length_km,
            price=job.cost,
            options=job.options,
        )
