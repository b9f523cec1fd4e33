"""Capacitor banks at given buses."""

from collections.abc import Iterator, Sequence

from essplan.model import checks
from essplan.model.errors import InputError
from essplan.model.grid import Grid, Shunt
from essplan.model.grid.options import CapacitorChange, Feed, Option
from essplan.model.reinforcement import Reinforcement


def capacitor_banks(grid: Grid, feeds: Sequence[Feed], offer: Reinforcement) -> Iterator[Option]:
    known = grid.network.node_of
    for bank in offer.capacitors:
        if bank.bus not in known:
            raise InputError(
                f"reinforcement.capacitors: the grid has no bus {bank.bus!r}. "
                + checks.suggestion(bank.bus, known)
            )
        if not known[bank.bus]:
            raise InputError(
                f"reinforcement.capacitors: a bank at the slack bus {bank.bus} has no effect, since the "
                "voltage there is given. Choose another bus."
            )
        name = f"capacitor {bank.kvar:g} kvar at bus {bank.bus}"
        change = CapacitorChange(known[bank.bus], Shunt(bank.bus, q_kvar=-bank.kvar, name=name))
        yield Option(name, bank.cost, (change,), "capacitor", equipment=f"{bank.kvar:,g} kvar, always on")
