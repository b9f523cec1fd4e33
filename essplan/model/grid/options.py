"""Options as changes to a grid, and the grid with some changes made."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid import Grid
from essplan.model.grid.elements import Branch, Line, Shunt, Transformer, ends_of

Element = Line | Transformer | Branch
# What is changed, and at which node. At most one change stands in a slot.
Slot = tuple[str, int]
ADDED = " (added)"  # An element that is laid beside another has its name, and this.


@dataclass(frozen=True)
class Change:
    """Each is stated against today's grid, so a later one in its slot simply takes its place."""

    part: ClassVar[str]
    node: int

    @property
    def slot(self) -> Slot:
        return self.part, self.node


@dataclass(frozen=True)
class BranchChange(Change):
    """Of the branch that feeds the node. A branch's changes are made in the order of their slots."""

    before: tuple[Element, ...]  # in parallel, today

    def applied(self, elements: tuple[Element, ...]) -> tuple[Element, ...]:
        raise NotImplementedError


@dataclass(frozen=True)
class ConductorChange(BranchChange):
    """Other lines or transformers."""

    part = "conductor"
    after: tuple[Element, ...]

    def applied(self, elements: tuple[Element, ...]) -> tuple[Element, ...]:
        return self.after


@dataclass(frozen=True)
class CapacitorChange(Change):
    """A bank at the node, beside any shunt that is there today."""

    part = "capacitor"
    shunt: Shunt


@dataclass(frozen=True)
class InverterChange(Change):
    """Of all inverters, so its node is 0. It leaves the grid as it is."""

    part = "inverters"
    control: str


@dataclass(frozen=True)
class Option:
    """What is bought as one."""

    name: str
    cost: float  # without the trench and the job's own cost
    changes: tuple[Change, ...]
    kind: str  # as a job states it, such as "line" or "tap"
    _: KW_ONLY
    equipment: str = ""  # its type, size or setting, in words
    index: int = -1  # its place among the study's options
    # Options of one family differ only in the number of copies `added`. Those that stand are not paid again.
    family: str | None = None
    added: int = 0
    sections: tuple[int, ...] = ()  # the nodes whose lines are laid. Adjoining ones make one job.
    trench_cost: float = 0.0  # paid each time that the option is built
    is_setting: bool = False  # It needs no new equipment.
    is_own: bool = False  # from the user's table

    @property
    def nodes(self) -> frozenset[int]:
        """Those whose branch it changes."""
        return frozenset(change.node for change in self.changes if isinstance(change, BranchChange))

    @property
    def slots(self) -> tuple[Slot, ...]:
        return tuple(change.slot for change in self.changes)

    @property
    def is_section(self) -> bool:
        return bool(self.sections)


def reinforced(grid: Grid, options: Iterable[Option]) -> Grid:
    """The grid with these options built together."""
    builder: dict[Slot, Option] = {}
    for option in options:
        for slot in option.slots:
            if (other := builder.setdefault(slot, option)) is not option:
                place = grid.network.branch[slot[1]] if slot[1] in option.nodes else f"the {slot[0]}"
                raise InputError(
                    f"The options {other.name!r} and {option.name!r} both change {place}. Build one of them."
                )
    return changed_grid(grid, (c for slot, one in builder.items() for c in one.changes if c.slot == slot))


def changed_grid(grid: Grid, changes: Iterable[Change]) -> Grid:
    """Its nodes keep their numbers."""
    feeds: dict[int, tuple[Element, ...]] = {}
    gone: set[Element] = set()
    banks = []
    for change in sorted(changes, key=lambda change: change.slot):
        if isinstance(change, BranchChange):
            feeds[change.node] = change.applied(feeds.get(change.node, change.before))
            gone.update(change.before)
        elif isinstance(change, CapacitorChange):
            banks.append(change.shunt)
    if not feeds and not banks:
        return grid
    elements = [element for element in _elements(grid) if element not in gone]
    elements += [element for feed in feeds.values() for element in feed]
    built = replace(
        grid,
        lines=[element for element in elements if isinstance(element, Line)],
        transformers=[element for element in elements if isinstance(element, Transformer)],
        circuits=[element for element in elements if isinstance(element, Branch)],
        shunts=[*grid.shunts, *banks],
    )
    if built.network.node_of != grid.network.node_of:  # A point inside a transformer came or went.
        names = [feed[0].name for feed in feeds.values() if not isinstance(feed[0], Line)]
        raise InputError(
            f"An option at {checks.listed(names)} changes a transformer that has iron losses but no winding "
            "resistance, before or after. Give it a resistance."
        )
    return built


@dataclass(frozen=True)
class Feed:
    """The closed elements between two buses, in parallel."""

    top: int
    node: int  # that they feed
    elements: tuple[Element, ...]  # One with a regulator comes first, since a replacement is modelled on it.


def feeds_of(grid: Grid) -> list[Feed]:
    """From the slack bus outwards."""
    found = defaultdict(list)
    for element in _elements(grid):
        is_inner = isinstance(element, Branch) and (element.star_point or element.is_source)
        if element.open_at is None and not is_inner:
            found[tuple(sorted(grid.network.node_of[bus] for bus in ends_of(element)))].append(element)
    pairs = sorted((pair for pair in found if pair[0] != pair[1]), key=max)
    return [Feed(top, node, tuple(sorted(found[top, node], key=_is_unregulated))) for top, node in pairs]


def _is_unregulated(element: Element) -> bool:
    return not any(getattr(element, key, None) for key in ("regulator", "set_point_pu", "regulation"))


def route_km(elements: Iterable[Element]) -> float | None:
    """The length of a section. Of lines in parallel, the longest counts."""
    lengths = [element.length_km for element in elements if isinstance(element, Line)]
    return max((km for km in lengths if km is not None), default=None)


def _elements(grid: Grid) -> list[Element]:
    return [*grid.transformers, *grid.lines, *grid.circuits]
