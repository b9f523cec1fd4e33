"""A year of AC power flows, as each node's extremes and its hours over the limits."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from essplan import _core
from essplan.model.arrays import Bools, Floats, Indices
from essplan.model.errors import InputError
from essplan.model.network import Network
from essplan.powerflow.loads import Loads, Terms

if TYPE_CHECKING:
    from essplan._core.assess import SeriesStore

LOW_VOLTAGE, HIGH_VOLTAGE, LOADING = range(3)  # the kinds of limit
BYTES_IN_MEMORY = 4 * 2**20  # of series by feeder and step; more go to a temporary file


@dataclass(frozen=True, eq=False, kw_only=True)
class Survey:
    """Steps with no solution are left out. A node's loading and losses are those of the branch above it."""

    extreme: Floats  # [node, kind]: in per unit, or in percent; NaN if no step has a solution
    step: Indices  # [node, kind]: the first that has it
    hours_over: Floats  # [node, kind]
    losses_kwh: Floats  # [node]
    group_hours_over: Floats  # [group]: in which any of its limits is broken
    unsolved: Indices  # steps
    watched: Sequence[int]
    _series: "SeriesStore"

    @property
    def is_broken(self) -> Bools:
        return self.hours_over > 0

    def above(self, network: Network, node: int) -> tuple[Floats, Floats, Floats]:
        """Each [step], at the top of a watched node's branch: the voltage in per unit, the kW and kvar."""
        first = 3 * self.watched.index(node)
        with temporary_files():
            v, p_kw, q_kvar = (self._series.row(first + row).astype(float) for row in range(3))
        return np.sqrt(v) * network.voltage_scale[network.parent[node]], p_kw, q_kvar


def survey(
    network: Network, loads: Loads, workers: int, group: Indices | None = None, watched: Sequence[int] = ()
) -> Survey:
    """`group` numbers a set for each node, such as its feeder."""
    group = np.zeros(len(network.bus), int) if group is None else group
    with temporary_files():
        table, hours, unsolved, series = _core.assess.survey(
            network, loads, group, np.array(watched, int), BYTES_IN_MEMORY, workers
        )
    peaks = np.where(np.isfinite(table[:, 0:6:2]), abs(table[:, 0:6:2]), np.nan)
    scale = np.column_stack([network.voltage_scale, network.voltage_scale, np.full(len(peaks), 100.0)])
    return Survey(
        extreme=np.sqrt(peaks) * scale,
        step=table[:, 1:6:2].astype(int),
        hours_over=table[:, 6:9],
        losses_kwh=table[:, 9],
        group_hours_over=hours,
        unsolved=unsolved.astype(int),
        watched=list(watched),
        _series=series,
    )


def peak_power(network: Network, loads: Loads, terms: Terms, workers: int, *, behind: bool = False) -> Floats:
    """[node]: the highest sum of these terms, and at least 0. With `behind`, with all behind the node."""
    return _core.assess.peak_power(network, replace(loads, p=terms), behind, workers)


def excess(network: Network, found: Survey) -> Floats:
    """[node, kind]: by how much each limit is passed, in per unit or as a share of the rating."""
    low, high = network.kept_limits_pu
    beyond = (found.extreme - np.column_stack([low, high, np.full(len(low), 100.0)])) * [-1, 1, 0.01]
    beyond[0] = -np.inf
    return np.asarray(beyond)


@contextmanager
def temporary_files() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"An area this large needs a temporary file, which cannot be written: {error.strerror}. "
            "Make room, or set TMPDIR to another folder."
        ) from None
