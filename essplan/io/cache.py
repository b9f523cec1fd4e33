"""Arrays that are slow to make, kept between runs. A cache that fails costs only time."""

import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from essplan.io.writing import atomic_file
from essplan.model.errors import InputError

Arrays = Mapping[str, NDArray[Any]]

_SOURCE = "made from"


def cache_folder() -> Path | None:
    """None if the cache is turned off, or the user has no home."""
    if chosen := os.environ.get("ESSPLAN_CACHE"):
        return None if chosen.lower() == "off" else Path(os.path.expanduser(chosen))
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    given = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    base = Path(given or os.path.expanduser(usual))
    return base / "essplan" if base.is_absolute() else None


def cached(name: str, source: str, make: Callable[[], Arrays]) -> Arrays:
    """What `make` gives. `source` must change whenever that would, and then the entry `name` is replaced."""
    if (folder := cache_folder()) is None:
        return make()
    path = folder / f"{name}.npz"
    # The archive has a checksum for each array, and a damaged one raises errors of nearly every type.
    with suppress(Exception), path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        if archive[_SOURCE].tolist() == [source, *archive.files[1:]]:
            return {key: archive[key] for key in archive.files[1:]}
    arrays = make()
    entry: dict[str, Any] = {_SOURCE: np.array([source, *arrays]), **arrays}
    with suppress(InputError), atomic_file(path) as target:
        np.savez(target, **entry)
    return arrays
