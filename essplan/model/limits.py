"""The largest inputs that essplan takes. Each is checked before the memory for it is asked for."""

import ctypes
import os
import sys
from pathlib import Path

from essplan.model.errors import InputError

MAX_BUSES = 100_000
MAX_CANDIDATES = 1000
MAX_FUTURE_STAGES = 60  # futures times stages
MAX_SCENARIOS = 1_000_000  # over all day types
MAX_STEPS = 1440  # a day
MAX_FILE_BYTES = 4 * 10**9
MAX_POWER_KW = 1e9


def check_size(what: str, *, scenarios: int, steps: int, buses: int) -> None:
    """Refuse a set of days that is past a limit, or whose active and reactive power cannot be held."""
    counts = (
        (scenarios, MAX_SCENARIOS, "scenarios"),
        (steps, MAX_STEPS, "steps a day"),
        (buses, MAX_BUSES, "buses"),
    )
    remedy = "Use fewer scenarios, longer steps or a smaller feeder."
    for count, most, unit in counts:
        if count > most:
            raise InputError(f"{what}: {count:,} {unit} are past the limit of {most:,}. {remedy}")
    size = f"{scenarios:,} scenarios of {steps:,} steps at {buses:,} buses"
    check_memory(f"{what}: {size}", 16 * scenarios * steps * buses, remedy)


def check_memory(what: str, needed_bytes: int, remedy: str) -> None:
    if needed_bytes > 10**8 and needed_bytes > (memory := machine_memory()):
        raise InputError(
            f"{what} would need about {needed_bytes / 1e9:,.1f} GB of memory, "
            f"and this machine has {memory / 1e9:,.1f} GB. {remedy}"
        )


def release_freed_memory() -> None:
    """glibc keeps what many small arrays have freed, though it has no use for it in making large ones."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def machine_memory() -> int:
    """In bytes: the machine's memory, or its container's share of that."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            return min(memory, int(Path("/sys/fs/cgroup", file).read_text()))
        except (OSError, ValueError):
            continue
    return memory
