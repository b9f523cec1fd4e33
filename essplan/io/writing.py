"""Writing files whole or not at all, and tables that a spreadsheet opens safely."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from essplan.model.errors import InputError

Cells = Sequence[Any] | NDArray[Any]

_CHUNK_ROWS = 20_000
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def check_writable(directory: Path) -> None:
    """Refuse a folder that cannot be made or written in. Nothing is left behind."""
    with _writing(directory):
        nearest = next(
            folder for folder in (directory, *directory.absolute().parents) if os.path.lexists(folder)
        )
        if not nearest.is_dir():
            raise InputError(
                f"{directory} cannot be written: {nearest} is not a folder. Choose another place."
            )
        probe = _partial_file(nearest)
        probe.touch(exist_ok=False)
        probe.unlink()


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` once it is complete. Missing folders are made."""
    path = Path(path)
    partial = _partial_file(path.parent)
    with _writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("xb") as file:
                yield file
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()


def _partial_file(directory: Path) -> Path:
    return directory / f".{os.urandom(6).hex()}.partial"


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic_file(path) as file:
        file.write(text.encode())


def write_csv(
    path: str | os.PathLike[str], columns: Mapping[str, Cells], *, digits: int | None = None
) -> None:
    """Columns of equal length. Floats keep `digits` significant digits, or all; NaN and None are empty."""
    with atomic_file(path) as file:
        file.writelines(csv_chunks(columns, digits=digits))


def csv_chunks(columns: Mapping[str, Cells], *, digits: int | None = None) -> Iterator[bytes]:
    lengths = {len(column) for column in columns.values()}
    if len(lengths) != 1:
        raise ValueError(f"columns must have one length, not {sorted(lengths)}")
    yield csv_line(list(columns)).encode()
    for start in range(0, lengths.pop(), _CHUNK_ROWS):
        texts = [_texts(column[start : start + _CHUNK_ROWS], digits) for column in columns.values()]
        yield ("\n".join(map(",".join, zip(*texts, strict=True))) + "\n").encode()


def csv_line(cells: Sequence[object], *, digits: int | None = None) -> str:
    return ",".join(_text(cell, digits) for cell in cells) + "\n"


def unguarded(text: str) -> str:
    """A name without the apostrophe that kept it from being read as a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _texts(cells: Cells, digits: int | None) -> list[str]:
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "f":
        template = "%r\n" if digits is None else f"%.{digits}g\n"
        return (template * len(cells) % tuple((cells + 0.0).tolist())).replace("nan", "").splitlines()
    values = cells.tolist() if isinstance(cells, np.ndarray) else cells
    names = {value: _text(value, digits) for value in set(values) if isinstance(value, str)}
    return [names.get(value) or _text(value, digits) for value in values]


def _text(cell: object, digits: int | None) -> str:
    if isinstance(cell, str):
        text = "'" + cell if _FORMULA.match(cell) else cell
        # Semicolons and tabs part cells in some locales, where the rest of the name could be a formula.
        return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, float | np.floating):
        return repr(float(cell) + 0.0) if digits is None else f"{cell + 0.0:.{digits}g}"
    return str(cell)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Choose another place."
        ) from None
