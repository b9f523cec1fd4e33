"""A user's controller that numba compiles, as a C function that the core calls without the GIL."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from essplan.model.arrays import Ints
from essplan.model.control import Controller, Observation


@dataclass(frozen=True, eq=False)
class CompiledCall:
    """For one run of some days."""

    address: int
    day_type: Ints  # [day]: positions among the names that the function was compiled with


@dataclass(frozen=True, eq=False)
class CompiledController:
    function: Any
    day_types: tuple[str, ...]

    def for_days(self, day_type: Sequence[str]) -> CompiledCall:
        positions = np.array([self.day_types.index(name) for name in day_type], np.int32)
        return CompiledCall(self.function.address, positions)


def compiled(controller: Controller | None, day_types: Sequence[str]) -> CompiledController | None:
    """None unless numba compiles it, with an answer of the right type. Python then calls it, and explains."""
    numba = sys.modules.get("numba")  # Whoever passes such a function has imported it.
    if numba is None or not numba.extending.is_jitted(controller):
        return None
    names = tuple(sorted(set(day_types)))
    try:
        return CompiledController(_c_function(controller, names), names)
    except numba.core.errors.NumbaError:
        return None


@lru_cache(maxsize=8)
def _c_function(controller: Any, day_types: tuple[str, ...]) -> Any:
    numba: Any = sys.modules["numba"]
    carray, types = numba.carray, numba.types

    doubles = types.CPointer(types.float64)
    signature = types.intc(
        types.CPointer(types.int64), types.CPointer(doubles), types.CPointer(types.intc), doubles, doubles
    )
    parts = _kw_and_kvar()

    def call(sizes: Any, arrays: Any, nodes: Any, p_kw: Any, q_kvar: Any) -> int:
        """Returns 1 if all is well. bindings/replay.cpp fills the arguments."""
        step, days, steps, buses, batteries = sizes[1], sizes[2], sizes[3], sizes[4], sizes[5]
        shape = (days, batteries)
        seen = Observation(
            day_types[sizes[0]],
            step,
            24 / steps,
            carray(arrays[0], (days, steps)),
            carray(arrays[1], (days,)),
            carray(arrays[2], (days, step)),
            carray(arrays[3], (days, buses)),
            carray(arrays[4], (days, buses)),
            carray(nodes, (batteries,)),
            carray(arrays[5], shape),
            carray(arrays[6], shape),
            carray(arrays[7], shape),
            carray(arrays[9], (batteries,)),
            carray(arrays[8], (days, steps)),
        )
        try:
            active, reactive = parts(controller(seen))
        except Exception:
            return 0
        if active.shape != shape or reactive.shape != shape:
            return 0
        for day in range(days):
            for battery in range(batteries):
                kw, kvar = active[day, battery], reactive[day, battery]
                if kw != kw or kvar != kvar:
                    return 0
                p_kw[day * batteries + battery], q_kvar[day * batteries + battery] = kw, kvar
        return 1

    return numba.cfunc(signature)(call)


def _kw_and_kvar() -> Any:
    """A function that compiled code can call on either form of a controller's answer."""
    from numba import types
    from numba.extending import overload

    def parts(answer: Any) -> Any:
        raise TypeError("Only compiled code may call this.")

    @overload(parts)
    def by_type(answer):  # type: ignore[no-untyped-def]  # numba compares its signature with the lambdas'.
        if isinstance(answer, types.BaseTuple):
            return lambda answer: answer
        return lambda answer: (answer, np.zeros(answer.shape))

    return parts
