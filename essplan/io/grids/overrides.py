"""The switches, taps and regulators that a study sets, whatever its grid's file says."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid.elements import Branch, Line
from essplan.model.grid.taps import Regulator, regulation

T = TypeVar("T")

_OFF = "off"
_REGULATOR_KEYS = ("set_point_pu", "band_pu", "range_pu")


class Switching:
    """The keys grid.open and grid.close."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        given = {key: settings.get(key) for key in ("open", "close")}
        self._names = {key: checks.names(() if v is None else v, f"grid.{key}") for key, v in given.items()}
        self._known: dict[str, None] = {}
        if both := [name for name in self._names["open"] if name in self._names["close"]]:
            raise InputError(f"grid.open and grid.close both name {checks.listed(both)}. Keep it in one.")

    def state(self, name: str) -> bool | None:
        """Whether the study closes it; None if it does not say."""
        self._known[name] = None
        return True if name in self._names["close"] else False if name in self._names["open"] else None

    def refuse_unknown(self) -> None:
        for key, names in self._names.items():
            for name in names:
                if name not in self._known:
                    raise InputError(
                        f"grid.{key} names {name!r}, but no switch or branch has that kind and id. "
                        f"Write it as in {checks.listed(self._known, 2)}."
                    )


class TapSettings:
    """The keys grid.taps and grid.regulators. A reader asks for each element whose taps it knows."""

    def __init__(self, settings: Mapping[str, Any]) -> None:
        given = {key: value for key, value in settings.items() if value is not None}
        taps, regulators = given.get("taps", {}), given.get("regulators", {})
        self.positions = checks.numbers_by_name(taps, "grid.taps")
        self._all_off = isinstance(regulators, str) and regulators == _OFF
        if not (self._all_off or isinstance(regulators, Mapping)):
            raise InputError(
                f'grid.regulators must be "off" or a table by element, not {checks.shown(regulators)}. '
                'Write it as { "trafo 0" = { set_point_pu = 1.02 } }.'
            )
        self.regulators = {
            checks.name(name, "grid.regulators"): _regulator_keys(name, keys)
            for name, keys in ({} if self._all_off else regulators).items()
        }
        self._asked: dict[str, dict[str, None]] = {"taps": {}, "regulators": {}}
        self._lines: set[str] = set()

    def position(self, name: str, ends: tuple[Any, Any] = (None, None)) -> float | None:
        """None if the study does not set it. Where the `ends` of the range are known, it is a whole step."""
        self._asked["taps"][name] = None
        if (position := self.positions.get(name)) is not None and None not in ends:
            lowest, highest = sorted(checks.number(end, f"{name}: the end of its taps") for end in ends)
            if not (lowest <= position <= highest and (position - lowest).is_integer()):
                raise InputError(
                    f"grid.taps sets {name} to {position:g}, which is none of its positions. "
                    f"Give a whole number from {lowest:g} to {highest:g}."
                )
        return position

    def regulator(self, name: str, own: Regulator | None) -> Regulator | None:
        self._asked["regulators"][name] = None
        if self._all_off or (keys := self.regulators.get(name, {})) is None:
            return None
        if keys and own is None and "set_point_pu" not in keys:
            raise InputError(f"grid.regulators: {name} has no regulator yet, so give its set_point_pu too.")
        try:
            return replace(own, **keys) if own else Regulator(**keys) if keys else None
        except InputError as error:
            raise InputError(f"grid.regulators of {name}: {error}") from None

    def applied(self, element: T) -> T:
        """A line or other branch, with the settings that its reader did not ask for."""
        if isinstance(element, Line):
            return self._line(element)  # type: ignore[return-value]
        if isinstance(element, Branch) and not element.star_point:
            return self._circuit(element)  # type: ignore[return-value]
        return element

    def _line(self, line: Line) -> Line:
        changes: dict[str, Any] = {}
        if line.name not in self._asked["taps"] or line.name in self._lines:
            self._lines.add(line.name)  # In a table, parallel lines share a name.
            if (ratio := self.position(line.name)) is not None:
                changes["ratio"] = ratio
        own = None
        if line.set_point_pu is not None:
            own = Regulator(line.set_point_pu, band_pu=line.band_pu, range_pu=line.range_pu)
        if (regulator := self.regulator(line.name, own)) != own:
            changes = (
                {"ratio": 1.0} | changes | {key: getattr(regulator, key, None) for key in _REGULATOR_KEYS}
            )
        return replace(line, **changes) if changes else line

    def _circuit(self, branch: Branch) -> Branch:
        if branch.name in self._asked["regulators"] or not (regulator := self.regulator(branch.name, None)):
            return branch
        if regulator.range_pu is None:
            raise InputError(f"grid.regulators: {branch.name} has no tap changer, so give a range_pu.")
        return replace(branch, tapped="from", regulation=regulation(regulator, None))

    def refuse_unknown(self) -> None:
        for key, names in (("taps", self.positions), ("regulators", self.regulators)):
            for name in names:
                if name not in self._asked[key]:
                    raise InputError(
                        f"grid.{key} names {name!r}, but the feeder has no such transformer or line in "
                        f"service. Write it as in {checks.listed(reversed(self._asked[key]), 2)}."
                    )


def _regulator_keys(name: str, given: object) -> dict[str, Any] | None:
    """None stands for off."""
    if isinstance(given, str) and given == _OFF:
        return None
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f'grid.regulators of {name} must be "off" or a table such as {{ set_point_pu = 1.02 }}, '
            f"not {checks.shown(given)}."
        )
    return {checks.one_of(k, f"A key of grid.regulators of {name}", _REGULATOR_KEYS): given[k] for k in given}
