"""Where jobs run: in threads here, in processes here, or on the workers of a Dask cluster."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from threading import Event, Lock
from typing import Any, Protocol, TypeVar

from essplan.execution.cluster_workers import (
    MAX_LOSSES,
    Client,
    Placed,
    WorkerLost,
    connect,
    running_threads,
    worker_threads,
)
from essplan.execution.options import Options
from essplan.model.errors import SolverError
from essplan.sweeps.process import WorkerProcess

KEPT_ON_A_WORKER = 2  # The jobs that share one thing may still run while those of the next begin.

Answer = TypeVar("Answer", covariant=True)


class Job(Protocol[Answer]):
    """Small, since it travels each time. What many jobs need travels once to each worker, as `shared`."""

    @property
    def shares(self) -> str:
        """The digest of that."""

    def run(self, shared: Any, stop: Event | None = None) -> Answer: ...


class Place(Protocol):
    def has_room(self, running: int, *, is_alike: bool = True) -> bool:
        """Always true if nothing runs. A job is alike if it needs no memory that those running do not."""

    def threads(self, company: int) -> int:
        """For one job, when `company` jobs could run at once."""

    def run(self, job: Job[Answer], shared: Any, stop: Event) -> Answer:
        """Blocks a thread until the job ends. Once `stop` is set, it ends soon and its answer is void.

        Raises `JobLost` if the job takes its workers down.
        """


class JobLost(SolverError):
    def __init__(self) -> None:
        super().__init__(
            f"{MAX_LOSSES} workers in a row were lost on this study. See their logs: they may lack memory."
        )


@contextmanager
def open_place(scheduler: Any, options: Options, *, processes: bool = False) -> Iterator[Place]:
    """Threads share memory. Processes share no interpreter, which pays for many small studies."""
    if scheduler is not None:
        with connect(scheduler) as client:
            yield Cluster(client, options.workers or 1)
    elif processes and options.threads > 1:
        with closing(Processes(options.threads)) as place:
            yield place
    else:
        yield Threads(options.threads)


class Threads:
    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._lock = Lock()
        self._kept: dict[str, Any] = {}

    def has_room(self, running: int, *, is_alike: bool = True) -> bool:
        return not running or (running < self._workers and is_alike)

    def threads(self, company: int) -> int:
        return max(1, self._workers // company)

    def run(self, job: Job[Answer], shared: Any, stop: Event) -> Answer:
        with self._lock:
            self._kept = {job.shares: (shared := self._kept.get(job.shares, shared))}
        return job.run(shared, stop)


class Processes:
    """One job in each process. They start as they are needed."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._lock = Lock()
        self._idle: list[WorkerProcess] = []

    def has_room(self, running: int, *, is_alike: bool = True) -> bool:
        return running < self._workers

    def threads(self, company: int) -> int:
        return max(1, self._workers // company)

    def run(self, job: Job[Answer], shared: Any, stop: Event) -> Answer:
        for _ in range(MAX_LOSSES):
            with self._lock:
                worker = self._idle.pop() if self._idle else WorkerProcess()
            try:
                answer = worker.call(job.run, job.shares, shared, stop)
            except BaseException as error:
                worker.close()
                if stop.is_set() or not isinstance(error, WorkerLost):
                    raise
            else:
                self._idle.append(worker)
                return answer
        raise JobLost

    def close(self) -> None:
        for worker in self._idle:
            worker.close()


class Cluster:
    """One job for each thread of each worker. Workers may come and go."""

    def __init__(self, client: Client, threads_each: int) -> None:
        self._client, self._threads_each = client, threads_each
        self._lock = Lock()
        self._busy: Counter[str] = Counter()
        self._sending: dict[str, Lock] = defaultdict(Lock)
        self._kept: dict[str, dict[str, Placed[Any]]] = {}  # by address, then by digest

    def has_room(self, running: int, *, is_alike: bool = True) -> bool:
        # Workers that are paused may still end the jobs that they run, so there is no need to wait for one.
        threads = running_threads(self._client) if running else worker_threads(self._client)
        return running < sum(threads.values())

    def threads(self, company: int) -> int:
        return self._threads_each

    def run(self, job: Job[Answer], shared: Any, stop: Event) -> Answer:
        for _ in range(MAX_LOSSES):
            address = self._take_worker()
            try:
                return self._placed(address, job.shares, shared).call(job.run, stop)
            except WorkerLost:
                self._kept.pop(address, None)
            finally:
                with self._lock:
                    self._busy[address] -= 1
        raise JobLost

    def _take_worker(self) -> str:
        threads = worker_threads(self._client)
        with self._lock:
            address = min(threads, key=lambda address: self._busy[address] / threads[address])
            self._busy[address] += 1
        return address

    def _placed(self, address: str, digest: str, shared: Any) -> Placed[Any]:
        with self._lock:
            sending = self._sending[address]
        with sending:
            kept = self._kept.setdefault(address, {})
            if digest not in kept:
                kept[digest] = Placed(self._client, address, shared)
            kept[digest] = kept.pop(digest)  # The one least lately used stands first.
            if len(kept) > KEPT_ON_A_WORKER:
                del kept[next(iter(kept))]
            return kept[digest]
