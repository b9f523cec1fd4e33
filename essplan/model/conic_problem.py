"""The conic problem that every solver takes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from essplan.model.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class ConicProblem:
    """Minimise `c'x + offset` subject to `b − Ax ∈ K`.

    `K` is `zero_rows` zeros, then `nonnegative_rows` numbers that are not negative, then a second-order cone
    (first entry ≥ the length of the rest) of each size in `cone_sizes`.
    The dual maximises `offset − b'z` subject to `A'z + c = 0`, with `z` in `K` but free on the zero rows.
    """

    c: Floats
    A: "csc_matrix[np.float64]"
    b: Floats
    zero_rows: int
    nonnegative_rows: int
    cone_sizes: Ints
    offset: float = 0.0
    cost_unit: float = 1.0  # the money that one unit of the objective stands for
