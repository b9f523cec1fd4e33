"""A control for all inverters."""

from collections.abc import Iterator, Sequence

from essplan.model.grid import Grid
from essplan.model.grid.options import Feed, InverterChange, Option
from essplan.model.reinforcement import Reinforcement

_WORDS = {"cos_phi": "cos φ(P)", "volt_var": "volt-var"}


def inverter_control(grid: Grid, feeds: Sequence[Feed], offer: Reinforcement) -> Iterator[Option]:
    if offer.inverter_control is not None and offer.inverter_control_cost is not None:
        yield Option(
            "inverter control",
            offer.inverter_control_cost,
            (InverterChange(0, offer.inverter_control),),
            "inverter control",
            equipment=_WORDS[offer.inverter_control],
            is_setting=True,
        )
