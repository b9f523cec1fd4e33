"""A grid of SimBench's package, which takes seconds to give one, by way of the cache."""

import json
import re
import warnings
from functools import lru_cache
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from essplan.io.cache import Arrays, cached
from essplan.io.files import optional_library
from essplan.io.grids.pandapower_tables import Net, split
from essplan.io.grids.simbench_tables import ProfileTable, profile_tables
from essplan.model import checks

_FORMAT = 1  # Raise it when `_as_arrays` gives something else.


def simbench_net(code: str) -> Any:
    """As a pandapower net, straight from the package."""
    simbench = optional_library("simbench", extra="simbench", path=f"The SimBench grid {code}")
    checks.one_of(code, "grid.simbench", simbench.collect_all_simbench_codes())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about its own use of pandas
        net = simbench.get_simbench_net(code)
    net.trafo["tap_changer_type"] = "Ratio"  # The package leaves it empty, which switches the taps off.
    return net


def packaged_net(code: object) -> Net:
    """Shared between callers: do not change it."""
    checks.instance(code, "grid.simbench", str)
    return _packaged(code)


@lru_cache(maxsize=1)
def _packaged(code: str) -> Net:
    def make() -> Arrays:
        return _as_arrays(Net(simbench_net(code)))

    is_file_name = re.fullmatch(r"[\w-]{1,100}", code, re.ASCII)
    arrays = cached(f"simbench-{code}", f"{_FORMAT} {code} {_installed()}", make) if is_file_name else make()
    entries = json.loads(arrays["net"].tobytes())
    entries["profiles"] = {
        table: ProfileTable(arrays[f"{table} times"], dict(zip(names, arrays[table], strict=True)))
        for table, names in entries["profiles"].items()
    }
    return Net(entries)


def _installed() -> str:
    """Changes with any file of SimBench's, and with each installation of pandapower. Imports neither."""
    files: list[Path] = []
    for package, pattern in (("simbench", "**/*.csv"), ("simbench", "**/*.py"), ("pandapower", "*.py")):
        if (spec := find_spec(package)) and spec.origin:
            files += sorted(Path(spec.origin).parent.glob(pattern))
    stamps = [(file.name, (status := file.stat()).st_size, status.st_mtime_ns) for file in files]
    return sha256(repr(stamps).encode()).hexdigest()


def _as_arrays(net: Net) -> Arrays:
    """The net's tables as JSON, and its profiles as numbers."""
    entries: dict[str, Any] = {**net.own.values, "user_pf_options": net.options.values}
    for name in net.table_names():
        table = dict(zip(("index", "columns", "data"), split(net.entries[name]), strict=True))
        entries[name] = {"_class": "DataFrame", **table}
    profiles = profile_tables(net)
    entries["profiles"] = {name: list(table.columns) for name, table in profiles.items()}
    text = json.dumps(entries, default=lambda number: number.item())
    arrays = {"net": np.frombuffer(text.encode(), np.uint8)}
    for name, profile in profiles.items():
        arrays |= {name: np.array(list(profile.columns.values())), f"{name} times": profile.times}
    return arrays
