"""Conic problems as files in the Conic Benchmark Format, which many solvers read."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from essplan.io.writing import atomic_file
from essplan.model import checks
from essplan.model.conic_problem import ConicProblem

_CHUNK_LINES = 100_000


def write_cbf(problem: ConicProblem, path: str | os.PathLike[str]) -> None:
    """Write `problem` as CBF version 3. The file's optimum times `problem.cost_unit` is the cost."""
    checks.instance(problem, "problem", ConicProblem)
    with atomic_file(path) as file:
        for text in _sections(problem):
            file.write(text.encode("ascii"))


def _sections(problem: ConicProblem) -> Iterator[str]:
    rows, columns = problem.A.shape
    linear = (("L=", problem.zero_rows), ("L+", problem.nonnegative_rows))
    cones = [f"{kind} {size}\n" for kind, size in linear if size]
    cones += [f"Q {size}\n" for size in problem.cone_sizes.tolist()]
    yield f"# One unit of the objective costs {float(problem.cost_unit)!r}.\n"
    yield f"VER\n3\n\nOBJSENSE\nMIN\n\nVAR\n{columns} 1\nF {columns}\n"
    yield f"\nCON\n{rows} {len(cones)}\n{''.join(cones)}"
    yield from _entries("OBJACOORD", np.flatnonzero(problem.c), problem.c[problem.c != 0])
    yield f"\nOBJBCOORD\n{float(problem.offset)!r}\n"
    # CBF's rows are Ax + b, where ours are b − Ax.
    matrix = problem.A.tocoo()
    yield from _entries("ACOORD", matrix.row, matrix.col, -matrix.data)
    yield from _entries("BCOORD", np.flatnonzero(problem.b), problem.b[problem.b != 0])


def _entries(keyword: str, *columns: NDArray[Any]) -> Iterator[str]:
    count, line = len(columns[0]), " ".join(["%r"] * len(columns)) + "\n"
    yield f"\n{keyword}\n{count}\n"
    for start in range(0, count, _CHUNK_LINES):
        chunk = (column[start : start + _CHUNK_LINES].tolist() for column in columns)
        yield "".join(line % entry for entry in zip(*chunk, strict=True))
