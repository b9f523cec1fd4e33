"""What stands in the grid at some time."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from essplan.model.errors import InputError
from essplan.model.grid.options import Change, Option, Slot


class Placed(NamedTuple):
    option: int  # its place among the study's options
    change: Change


class Standing(Mapping[Slot, Placed]):
    """The change in each slot that is no longer as it is today. `Standing()` is today's grid."""

    def __init__(self, placed: Mapping[Slot, Placed] | None = None) -> None:
        self._placed = dict(placed or {})

    def __getitem__(self, slot: Slot) -> Placed:
        return self._placed[slot]

    def __iter__(self) -> Iterator[Slot]:
        return iter(sorted(self._placed))

    def __len__(self) -> int:
        return len(self._placed)

    def __hash__(self) -> int:
        return hash(frozenset((slot, placed.option) for slot, placed in self._placed.items()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Standing) and self._placed == other._placed

    def __repr__(self) -> str:
        return f"Standing({ {slot: self[slot].option for slot in self} })"

    @property
    def changes(self) -> list[Change]:
        return [placed.change for placed in self._placed.values()]


def after(standing: Standing, options_built: Iterable[Option]) -> Standing:
    """Once these are built, in one stage. Each of their changes replaces what stood in its slot."""
    placed = dict(standing._placed)
    builder: dict[Slot, Option] = {}
    for option in options_built:
        for change in option.changes:
            if (other := builder.setdefault(change.slot, option)) is not option:
                raise InputError(
                    f"The options {other.name!r} and {option.name!r} both change the same "
                    f"{change.part} in one stage. Build one of them."
                )
            placed[change.slot] = Placed(option.index, change)
    return Standing(placed)
