"""What a study puts on offer besides storage, and the grid once some of it is built.

Each kind of option is one function of `_KINDS`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.options import Feed, Option, feeds_of, route_km
from essplan.model.offers.capacitors import capacitor_banks
from essplan.model.offers.catalogue import standard_lines, standard_transformers
from essplan.model.offers.copies import parallel_copies
from essplan.model.offers.inverters import inverter_control
from essplan.model.offers.own_rows import check_own_regulators, own_options
from essplan.model.offers.taps import line_regulators, tap_settings, transformer_regulators
from essplan.model.reinforcement import Reinforcement

_KINDS: tuple[Callable[[Grid, Sequence[Feed], Reinforcement], Iterable[Option]], ...] = (
    own_options,
    parallel_copies,
    standard_transformers,
    standard_lines,
    tap_settings,
    transformer_regulators,
    line_regulators,
    capacitor_banks,
    inverter_control,
)
# The studies of all stages and futures share their grid and their offer, and so one list of options.
_last: WeakKeyDictionary[Grid, tuple[Reinforcement, tuple[Option, ...]]] = WeakKeyDictionary()


def options_on_offer(grid: Grid, offer: Reinforcement | None) -> tuple[Option, ...]:
    """Kind by kind: the user's own in their order, and the others from the slack bus outwards."""
    if offer is None:
        return ()
    last = _last.get(grid)  # Read it once: a sweep's threads share a grid, but not their offers.
    if last is None or last[0] is not offer:
        last = _last[grid] = offer, _listed(grid, offer)
    return last[1]


def _listed(grid: Grid, offer: Reinforcement) -> tuple[Option, ...]:
    feeds = feeds_of(grid)
    found = [option for kind in _KINDS for option in kind(grid, feeds, offer)]
    checks.distinct((option.name for option in found), "The list of reinforcement options")
    trench = {feed.node: offer.trench_cost_per_km * (route_km(feed.elements) or 0) for feed in feeds}
    options = tuple(
        replace(option, index=index, trench_cost=sum(trench[node] for node in option.sections))
        for index, option in enumerate(found)
    )
    if offer.trench_cost_per_km and not any(option.trench_cost for option in options):
        raise InputError(
            "reinforcement.trench_cost_per_km has no effect: no line on offer has a length. Remove it."
        )
    if offer.cost_per_job and not any(option.is_section for option in options):
        raise InputError("reinforcement.cost_per_job has no effect: no line is on offer. Remove it.")
    check_own_regulators(grid, options)
    return options
