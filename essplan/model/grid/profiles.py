"""A forecast from profiles, with a grid file's own loads and generators as their sizes."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from essplan.model import checks
from essplan.model.arrays import Floats, read_only
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.elements import Unit
from essplan.model.scenarios import Forecast


def forecast_from_profiles(grid: Grid, profiles: Mapping[str, Mapping[str, Sequence[float]]]) -> Forecast:
    """Each of `grid.units` times its profile, where `profiles[day_type][profile]` holds a factor a step.

    A unit follows the first profile there is of: its own name, such as "load 3"; the profile that the grid
    file names for it; its kind, which is "load", "pv", "generation" or "storage".
    """
    checks.instance(grid, "grid", Grid)
    checks.instance(profiles, "profiles", Mapping)
    for day_type, day in profiles.items():
        checks.instance(day, f"profiles[{day_type!r}]", Mapping)
    names = list(dict.fromkeys(name for day in profiles.values() for name in day))
    for day_type, day in profiles.items():
        if missing := [name for name in names if name not in day]:
            raise InputError(f"Day type {day_type!r} has no profile {checks.listed(missing)}. Add it.")
    nested = [[day[name] for name in names] for day in profiles.values()]
    factors = read_only(nested, "profiles", ("day type", "profile", "step")).transpose(0, 2, 1)
    return sized_profiles(grid, checks.names(names, "profiles"), factors, factors, tuple(profiles))


def sized_profiles(
    grid: Grid, names: Sequence[str], p_factor: Floats, q_factor: Floats, day_types: tuple[str, ...]
) -> Forecast:
    """The factors are [day type, step, profile]."""
    units = sized_units(grid)
    position = {name: index for index, name in enumerate(names)}
    chosen = [position[profile_of(unit, position)] for unit in units]
    return Forecast(
        p_factor[:, :, chosen] * [unit.p_kw for unit in units],
        q_factor[:, :, chosen] * [unit.q_kvar for unit in units],
        tuple(unit.bus for unit in units),
        tuple("load" if unit.kind == "storage" else unit.kind for unit in units),
        day_types,
    )


def sized_units(grid: Grid) -> list[Unit]:
    if unfit := [unit for unit in grid.units if unit.problem]:
        others = f" Refused too: {checks.listed(unit.name for unit in unfit[1:])}." if unfit[1:] else ""
        raise InputError(f"Profiles take their sizes from the grid's file, where {unfit[0].problem}{others}")
    if not (units := [unit for unit in grid.units if unit.p_kw or unit.q_kvar]):
        raise InputError(
            "Profiles take their sizes from the grid's own loads and generators, and it has none. "
            "Give a forecast, scenarios or a history instead."
        )
    return units


def profile_of(unit: Unit, names: Collection[str]) -> str:
    choices = [name for name in (unit.name, unit.profile, unit.kind) if name]
    for name in choices:
        if name in names:
            return name
    remedy = f"Add one named {' or '.join(map(repr, choices))}."
    if unit.kind == "generation" and "pv" in names:
        remedy += " If it is PV, say so in its type or name in the grid's file, and it follows 'pv'."
    raise InputError(f"{unit.name} has no profile. {remedy}")


def operated_storage(grid: Grid, existing_buses: Iterable[object]) -> list[str]:
    """The grid's own storage units at the buses of batteries that the plan operates."""
    node_of = grid.network.node_of
    nodes = {node_of.get(checks.name(bus, "storage.existing")) for bus in existing_buses}
    return [unit.name for unit in grid.units if unit.kind == "storage" and node_of[unit.bus] in nodes]


def counted_twice(grid: Grid, existing_buses: Iterable[str]) -> Iterator[str]:
    if operated := operated_storage(grid, existing_buses):
        yield (
            f"storage.existing names the bus of {checks.listed(operated, 4)}. If the prosumption holds that "
            "battery's power, it counts twice: take it out, and list the unit in grid.out_of_service."
        )
