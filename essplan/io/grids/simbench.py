"""SimBench's grids, which come with its package as pandapower nets."""

import warnings
from typing import Any

from essplan.io.files import optional_library
from essplan.model import checks


def simbench_net(code: object) -> Any:
    checks.instance(code, "grid.simbench", str)
    simbench = optional_library("simbench", extra="simbench", path=f"The SimBench grid {code}")
    checks.one_of(code, "grid.simbench", simbench.collect_all_simbench_codes())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about its own use of pandas
        return simbench.get_simbench_net(code)
