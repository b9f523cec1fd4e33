"""What an engine finds for one candidate."""

from dataclasses import dataclass

import numpy as np

from essplan.model.arrays import Floats
from essplan.powerflow.flows import UnservedLoad
from essplan.problem.case import Case


@dataclass(frozen=True, eq=False, kw_only=True)
class Operation:
    """How one case is run."""

    p_kw: Floats  # [scenario, step, battery], in the order of its `Fleet`; charging is positive
    q_kvar: Floats
    offset_kw: Floats  # [day type, step]
    relief: UnservedLoad  # added to consumption: less load is negative, less export positive
    import_kw: Floats  # [scenario, step], as the model has it

    @classmethod
    def idle(cls, case: Case, batteries: int = 0) -> "Operation":
        no_power, nowhere, nothing = (
            np.zeros((*case.base_plan_kw.shape, batteries)),
            np.zeros(0, np.int32),
            np.zeros(0),
        )
        return cls(
            p_kw=no_power,
            q_kvar=no_power,
            offset_kw=np.zeros(case.offset_block.shape),
            relief=UnservedLoad(scenario=nowhere, step=nowhere, node=nowhere, p_kw=nothing, q_kvar=nothing),
            import_kw=case.without_storage.connection_kw,
        )


@dataclass(frozen=True, kw_only=True)
class Breach:
    """A limit that no operation keeps, at its worst."""

    case: int
    snapshot: int
    kind: int  # as in powerflow/slopes.py
    node: int


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The objective is the true cost, plus the penalties for a breach or for a missed cap."""

    shared: Floats  # the values of `Sizing`'s variables
    operations: tuple[Operation, ...]  # [case]
    objective: float
    bound: float  # on the objective of any operation and sizes; -inf if none is known
    breach: Breach | None = None
