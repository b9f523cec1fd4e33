"""The pieces of a replay that do not depend on each other, and the threads that run them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar

from essplan.validation.tally import Tally

T = TypeVar("T")

MAX_BYTES_IN_HAND = 2**30  # of days that wait for a worker


@dataclass(frozen=True, eq=False)
class Tallies:
    main: list[Tally] = field(default_factory=list)
    in_a_row: list[Tally] = field(default_factory=list)  # only if the main days each start afresh


Job = tuple[Callable[[], Tallies], int]  # with the bytes that it holds


def batches(count: int, width: int) -> list[slice]:
    return [slice(start, min(start + width, count)) for start in range(0, count, width)]


def in_threads(jobs: Iterable[tuple[Callable[[], T], int]], workers: int) -> Iterator[T]:
    """In order, and without drawing more days than the workers and the memory can take."""
    if workers == 1:
        yield from (job() for job, _ in jobs)
        return
    pending: deque[Future[T]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        for job, held_bytes in jobs:
            pending.append(pool.submit(job))
            if len(pending) >= min(workers, MAX_BYTES_IN_HAND / max(1, held_bytes)):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
