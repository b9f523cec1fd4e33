"""The reinforcement that a study puts on offer."""

from dataclasses import dataclass

from essplan.model import checks
from essplan.model.checks import Frozen
from essplan.model.errors import InputError
from essplan.model.grid.elements import NOT_NEGATIVE, limit

_PRICE_KEYS = ("line_cost_per_km", "transformer_cost_per_mva")


@dataclass(frozen=True)
class Upgrade(Frozen):
    """A branch as it would be afterwards. Upgrades with one name are built together, and their costs add up.

    A transformer's ohms, siemens and amperes are those on its low-voltage side.
    """

    name: str
    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    b_us: float
    max_a: float
    cost: float

    def __post_init__(self) -> None:
        self._set(name=checks.name(self.name, "An option's name"))
        place = f"option {self.name!r}"
        for key in ("from_bus", "to_bus"):
            self._set(**{key: checks.name(getattr(self, key), f"{place}: {key}")})
        for key in ("r_ohm", "x_ohm", "cost"):
            self._set(**{key: checks.number(getattr(self, key), f"{place}: {key}", **NOT_NEGATIVE)})
        self._set(b_us=checks.number(self.b_us, f"{place}: b_us"), max_a=limit(self.max_a, f"{place}: max_a"))


@dataclass(frozen=True, kw_only=True)
class Reinforcement(Frozen):
    """Options of your own, and prices at which more of an existing line or transformer goes in parallel."""

    options: tuple[Upgrade, ...] = ()
    line_cost_per_km: float | None = None
    transformer_cost_per_mva: float | None = None
    max_parallel: int = 2  # most to add on one branch
    life_years: float | None = None  # None: to the end of the horizon
    trench_cost_per_km: float = 0.0  # once for a section in a stage
    cost_per_job: float = 0.0  # once for each run of adjoining sections in a stage

    def __post_init__(self) -> None:
        self._set(
            options=checks.sequence(self.options, "reinforcement.options"),
            max_parallel=checks.whole_number(
                self.max_parallel, "reinforcement.max_parallel", at_least=1, at_most=10
            ),
        )
        for upgrade in self.options:
            checks.instance(upgrade, "Each entry of reinforcement.options", Upgrade)
        priced = [key for key in _PRICE_KEYS if getattr(self, key) is not None]
        for key in priced:
            self._set(**{key: checks.number(getattr(self, key), f"reinforcement.{key}", above=0)})
        for key in ("trench_cost_per_km", "cost_per_job"):
            self._set(**{key: checks.number(getattr(self, key), f"reinforcement.{key}", at_least=0)})
        if self.life_years is not None:
            self._set(life_years=checks.number(self.life_years, "reinforcement.life_years", at_least=1))
        if not priced and not self.options:
            raise InputError(
                "The table reinforcement offers nothing. Give reinforcement.options, line_cost_per_km or "
                "transformer_cost_per_mva, or remove the table."
            )
        if not priced and self.max_parallel != Reinforcement.max_parallel:
            raise InputError(
                "reinforcement.max_parallel has an effect only with line_cost_per_km or "
                "transformer_cost_per_mva. Remove it."
            )
