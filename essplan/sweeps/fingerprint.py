"""Digests of what was read, by which a sweep knows that a result or a set of scenarios still holds."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from datetime import date
from typing import Any

import numpy as np

from essplan.model.study import Study


def fingerprint(*values: Any) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(values):
        digest.update(piece)
    return digest.hexdigest()


class StudyPrints:
    """Digests each field of a study, but not again while it is the same object as in the study before."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[Any, str]] = {}

    def of(self, study: Study) -> dict[str, str]:
        for field in fields(study):
            value = getattr(study, field.name)
            if field.name not in self._last or self._last[field.name][0] is not value:
                self._last[field.name] = value, fingerprint(value)
        return {name: digest for name, (_, digest) in self._last.items()}


def _pieces(value: Any) -> Iterator[bytes | memoryview]:
    """Each value begins with its kind and its size, so that different values never run together."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"array {value.dtype.str} {value.shape};".encode()
        yield np.ascontiguousarray(value).data
    elif is_dataclass(value):
        yield f"{type(value).__name__};".encode()
        yield from _pieces({field.name: getattr(value, field.name) for field in fields(value)})
    elif isinstance(value, Mapping | tuple | list):
        yield f"{'map' if isinstance(value, Mapping) else 'list'} {len(value)};".encode()
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _pieces(item)
    elif value is None or isinstance(value, str | int | float | complex | date | np.generic | os.PathLike):
        yield f"{value!a};".encode()
    else:
        raise TypeError(f"{type(value).__name__} has no fingerprint")
