"""How the replay's loops are compiled."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def kernel(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Compiles a loop that allocates nothing, and keeps the machine code on disk.

    A kernel may call only kernels of its own file: numba checks just that file to see if its cache is stale.
    """
    # Without reference counts (`_nrt`) and zero checks, the code compiles sooner and its loops vectorise.
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        compiled = numba.njit(**options)(function)
    return cast(Callable[Arguments, Answer], compiled)
