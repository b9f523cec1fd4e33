"""What may be built where, and at what price."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from math import ceil, floor
from typing import Any, Literal

from essplan.model import checks
from essplan.model.checks import Frozen, number
from essplan.model.errors import InputError

# One value for all sites, or a value by bus, where the key "default" serves the buses not named.
BySite = float | Mapping[str, float]

# In the two-block model, active and reactive power each stay within this share of a battery's rating.
SQUARE_RATING_SHARE = 1 / 2**0.5


@dataclass(frozen=True)
class Battery(Frozen):
    """Storage of a given size at one bus."""

    bus: str
    power_kva: float
    energy_kwh: float
    year: int = 0  # in which it is built; 0 is now. A later one at the same bus is an enlargement.
    future: str | None = None  # in which alone it is built; None: in every future

    def __repr__(self) -> str:
        year = f", year={self.year}" if self.year else ""
        year += f", future={self.future!r}" if self.future else ""
        return f"Battery(bus={self.bus!r}, power_kva={self.power_kva}, energy_kwh={self.energy_kwh}{year})"

    def __post_init__(self) -> None:
        bus = checks.name(self.bus, "A battery's bus")
        self._set(
            bus=bus,
            power_kva=number(self.power_kva, f"power_kva of the battery at bus {bus}", at_least=0),
            energy_kwh=number(self.energy_kwh, f"energy_kwh of the battery at bus {bus}", at_least=0),
            year=checks.whole_number(self.year, f"The year of the battery at bus {bus}"),
        )
        if self.future is not None:
            self._set(future=checks.name(self.future, f"The future of the battery at bus {bus}"))


@dataclass(frozen=True, kw_only=True)
class Site:
    """The limits and prices at one bus."""

    max_power_kva: float
    max_energy_kwh: float
    min_power_kva: float
    min_energy_kwh: float
    min_hours: float
    min_soe: float
    max_soe: float
    initial_soe: float
    cost_per_site: float
    cost_per_kva: float
    cost_per_kwh: float
    round_trip_efficiency: float = 1.0
    wear_per_mwh: float = 0.0
    unit_kva: float | None = None  # Each purchase is a whole number of units. None: of any size.
    unit_kwh: float | None = None

    @property
    def unit_counts(self) -> range:
        """The numbers of units that a battery here may have."""
        assert self.unit_kva and self.unit_kwh
        least = max(self.min_power_kva / self.unit_kva, self.min_energy_kwh / self.unit_kwh)
        most = min(self.max_power_kva / self.unit_kva, self.max_energy_kwh / self.unit_kwh)
        return range(max(ceil(least - 1e-9), 1), floor(most + 1e-9) + 1)


SITE_KEYS = tuple(field.name for field in fields(Site))
UNIT_KEYS = ("unit_kva", "unit_kwh")
SOE_KEYS = ("min_soe", "max_soe", "initial_soe")


@dataclass(frozen=True, kw_only=True)
class Storage(Frozen):
    """The candidate sites. A limit or price is one number, or a mapping by bus with an optional "default"."""

    candidates: Sequence[str] | Literal["all"]
    max_power_kva: BySite
    max_energy_kwh: BySite
    min_power_kva: BySite = 0.0
    min_energy_kwh: BySite = 0.0
    min_hours: BySite
    min_soe: BySite
    max_soe: BySite
    initial_soe: BySite
    cost_per_site: BySite
    cost_per_kva: BySite
    cost_per_kwh: BySite
    round_trip_efficiency: BySite = 1.0
    wear_per_mwh: BySite = 0.0  # for each MWh discharged
    unit_kva: BySite | None = None  # With `unit_kwh`: each purchase is a whole number of such units.
    unit_kwh: BySite | None = None
    max_sites: int | None = None  # new sites
    existing: Sequence[Battery] = ()  # in place already, and free

    def __post_init__(self) -> None:
        self._set(candidates=_candidates(self.candidates), existing=_existing(self.existing))
        if (self.unit_kva is None) != (self.unit_kwh is None):
            raise InputError(
                "storage.unit_kva and storage.unit_kwh describe one unit. Give both, or neither."
            )
        for key in self._given_keys:
            self._set(**{key: checks.number_or_table(getattr(self, key), f"storage.{key}", **_bounds(key))})
        if self.max_sites is not None:
            self._set(max_sites=checks.whole_number(self.max_sites, "storage.max_sites"))
        for bus in () if self.candidates == "all" else self.candidates:
            self.at(bus)

    def at(self, bus: str) -> Site:
        """The limits and prices at `bus`, which need not be a candidate."""
        site = Site(**{key: self._value(key, bus) for key in self._given_keys})
        by_site = any(isinstance(getattr(self, key), Mapping) for key in SITE_KEYS)
        _check_site(site, f" at bus {bus}" if by_site else "")
        return site

    @property
    def _given_keys(self) -> list[str]:
        return [key for key in SITE_KEYS if self.unit_kva is not None or key not in UNIT_KEYS]

    def _value(self, key: str, bus: str) -> float:
        value: BySite = getattr(self, key)
        if not isinstance(value, Mapping):
            return value
        if bus not in value and "default" not in value:
            raise InputError(f"storage.{key} has no value for bus {bus}. Add it, or a 'default'.")
        return value[bus if bus in value else "default"]


def no_storage() -> Storage:
    """What a study without the table has. With no candidate, its limits and prices are never used."""
    storage = Storage(
        candidates="all",
        max_power_kva=1,
        max_energy_kwh=1,
        min_hours=0,
        min_soe=0,
        max_soe=1,
        initial_soe=0.5,
        cost_per_site=0,
        cost_per_kva=0,
        cost_per_kwh=0,
    )
    storage._set(candidates=())
    return storage


def _bounds(key: str) -> dict[str, Any]:
    if key in UNIT_KEYS:
        return {"at_least": 0.001}
    if key in SOE_KEYS:
        return {"at_least": 0, "at_most": 1, "why": "It is a share of the capacity: write 0.9 for 90%."}
    if key == "round_trip_efficiency":
        return {"above": 0, "at_most": 1, "why": "It is a share: write 0.9 for 90%."}
    if key.startswith("max_"):
        return {"above": 0, "why": "To build nothing at a bus, leave it out of storage.candidates."}
    return {"at_least": 0}


def _candidates(given: object) -> tuple[str, ...] | str:
    if isinstance(given, str) and given == "all":
        return given
    if isinstance(given, str | int):
        raise InputError(f'storage.candidates must be "all" or a list such as ["4", "27"], not {given!r}.')
    buses = checks.names(given, "storage.candidates")
    if not buses:
        raise InputError("storage.candidates is empty. Name a bus; storage.max_sites = 0 builds nothing.")
    checks.distinct(buses, "storage.candidates")
    return buses


def _existing(given: object) -> tuple[Battery, ...]:
    batteries = checks.sequence(given, "storage.existing")
    for battery in batteries:
        checks.instance(battery, "Each entry of storage.existing", Battery)
        if not battery.power_kva:
            raise InputError(f"storage.existing: the battery at bus {battery.bus} has no power. Remove it.")
        if battery.year or battery.future:
            raise InputError(
                f"storage.existing: the battery at bus {battery.bus} stands now. Remove its "
                f"{'year' if battery.year else 'future'}."
            )
    return batteries


def _check_site(site: Site, place: str) -> None:
    for low, high in (
        ("min_power_kva", "max_power_kva"),
        ("min_energy_kwh", "max_energy_kwh"),
        ("min_soe", "max_soe"),
        ("min_soe", "initial_soe"),
        ("initial_soe", "max_soe"),
    ):
        if getattr(site, low) > getattr(site, high):
            raise InputError(
                f"storage.{low} ({getattr(site, low):g}) must not be above "
                f"storage.{high} ({getattr(site, high):g}){place}."
            )
    if site.min_soe == site.max_soe:
        raise InputError(f"storage.min_soe equals storage.max_soe{place}, so no energy could be stored.")
    if site.min_hours * site.min_power_kva > site.max_energy_kwh:
        raise InputError(
            f"No battery fits{place}: storage.min_power_kva ({site.min_power_kva:g}) for storage.min_hours "
            f"({site.min_hours:g}) takes more than storage.max_energy_kwh ({site.max_energy_kwh:g})."
        )
    if site.unit_kva and site.unit_kwh:
        unit = f"storage.unit_kva ({site.unit_kva:g}) and unit_kwh ({site.unit_kwh:g})"
        if site.min_hours * site.unit_kva > site.unit_kwh * (1 + 1e-9):
            raise InputError(
                f"A unit of {unit} lasts less than storage.min_hours ({site.min_hours:g}){place}. "
                "Correct one."
            )
        if not site.unit_counts:
            raise InputError(
                f"No battery fits{place}: no whole number of units of {unit} lies between the least and the "
                "largest power and energy. Widen those limits, or give a smaller unit."
            )
