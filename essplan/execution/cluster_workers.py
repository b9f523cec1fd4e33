"""Data that stays on one worker of a Dask cluster, and calls that run beside it.

Dask would move data and repeat lost tasks as it sees fit, which is wrong for an engine with warm state. So
each call is pinned to its worker, and the caller decides what to do when that worker is lost.
"""

import logging
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event
from typing import Any, Generic, NamedTuple, TypeVar, cast

from essplan.execution.build import build_name
from essplan.model.checks import shown
from essplan.model.errors import EssplanError, InputError

Data = TypeVar("Data")
Returned = TypeVar("Returned")
Client = Any  # distributed.Client, which is imported only when a scheduler is named

CONNECT_SECONDS = 4
WORKER_WAIT_SECONDS = 30  # long enough for Dask to restart one
WATCH_SECONDS = 2  # between two checks that a busy worker is still there
MAX_LOSSES = 3  # in one piece of work, which is then likely to be the cause

logger = logging.getLogger(__name__)


class ClusterError(EssplanError):
    """The cluster can do no more work."""


class WorkerLost(Exception):
    """A worker has gone or is paused, and its data is out of reach."""


@contextmanager
def connect(scheduler: str | Client) -> Iterator[Client]:
    """A client of the scheduler at this address. A client that is passed in is checked, and left open."""
    try:
        import distributed
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with: pip install 'essplan[cluster]'") from None
    if isinstance(scheduler, distributed.Client):
        if scheduler.asynchronous or scheduler.status != "running":
            raise InputError("The Dask client is closed or asynchronous. Give a running, blocking client.")
        _check_versions(scheduler)
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(
            f"scheduler must be an address such as tcp://HOST:8786, or a Dask client, not {shown(scheduler)}."
        )
    try:
        with ThreadPoolExecutor(1) as thread:  # In a notebook, this thread has an event loop already.
            thread.submit(_greet, scheduler).result()
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # What answers at a wrong port can raise nearly anything.
        reason = f"no reply in {CONNECT_SECONDS} s" if isinstance(error, TimeoutError) else error
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({reason}). Start one with `dask scheduler`, "
            "and give the address that it prints, such as tcp://HOST:8786."
        ) from None
    try:
        _check_versions(client)
        yield client
    finally:
        client.close()


def _greet(address: str) -> None:
    """A client would wait for ever on a port that accepts the connection and then says nothing."""
    import asyncio

    from distributed import Security, comm

    async def greet() -> None:
        security = Security().get_connection_args("client")
        async with asyncio.timeout(CONNECT_SECONDS):
            channel = await comm.connect(address, timeout=2 * CONNECT_SECONDS, **security)
            await channel.close()

    asyncio.run(greet())


def worker_threads(client: Client) -> dict[str, int]:
    """The threads of each worker that takes work, by its address. Waits a while if there is none."""
    deadline = time.monotonic() + WORKER_WAIT_SECONDS
    if not (threads := running_threads(client)):
        logger.warning("The cluster has no free worker. Waiting up to %s s for one.", WORKER_WAIT_SECONDS)
    while not threads:
        if time.monotonic() > deadline:
            if any(worker.status == "paused" for worker in _workers(client).values()):
                raise ClusterError(
                    f"The cluster's workers have been paused for {WORKER_WAIT_SECONDS} s, which Dask does "
                    "when memory runs short. Give them a higher --memory-limit, or start more."
                )
            raise ClusterError(
                f"The cluster has had no worker for {WORKER_WAIT_SECONDS} s. "
                f"Start one with `dask worker {client.scheduler.address}`."
            )
        time.sleep(0.2)
        threads = running_threads(client)
    return threads


class Placed(Generic[Data]):
    """`data` on one worker, until this object is dropped. Making or calling it may raise `WorkerLost`."""

    def __init__(self, client: Client, address: str, data: Data) -> None:
        self._client, self.address = client, address
        with self._watched():
            _check_worker(client, address)  # It may have joined since the cluster was checked.
            self._parcel = client.scatter(_Parcel(data), workers=[address], hash=False)

    def call(self, function: Callable[[Data], Returned], stop: Event | None = None) -> Returned:
        """What `function(data)` returns or raises there. It may leave state in the data.

        Setting `stop` ends the wait, though not a function that has begun.
        """
        with self._watched():
            task = self._client.submit(
                _call, self._parcel, _Parcel(function), workers=[self.address], pure=False
            )
            answer, error = self._result(task, stop)
        if error is not None:
            raise error
        return cast(Returned, answer)

    def _result(self, task: Any, stop: Event | None) -> Any:
        while stop is None or not stop.is_set():
            try:
                return task.result(timeout=None if task.done() else WATCH_SECONDS)
            except TimeoutError:
                # One that is paused or retires ends what it has begun. Any other task might wait for ever.
                worker = _workers(self._client).get(self.address)
                goes_on = worker and (worker.status == "running" or task.key in worker.executing)
                if not (goes_on or task.done()):
                    task.cancel()
                    raise
        raise ClusterError("The work on the cluster was stopped.")

    @contextmanager
    def _watched(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except (CancelledError, KilledWorker, KeyError, OSError) as error:
            logger.warning("Worker %s is lost or paused. Another takes over its work.", self.address)
            # The scheduler may not know yet, and would offer the same worker again.
            deadline = time.monotonic() + WATCH_SECONDS
            while self.address in running_threads(self._client) and time.monotonic() < deadline:
                time.sleep(0.05)
            raise WorkerLost(self.address) from error


class _Parcel:
    """Travels as plain bytes, so Dask does not look inside, and arrays arrive aligned as they were."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def __getstate__(self) -> bytes:
        return pickle.dumps(self.content, protocol=4)

    def __setstate__(self, state: bytes) -> None:
        self.content = pickle.loads(state)


def _call(data: _Parcel, function: _Parcel) -> tuple[Any, Exception | None]:
    """Errors return as values, so that those which Dask raises are all the cluster's own."""
    try:
        return function.content(data.content), None
    except Exception as error:
        return None, error


class _Worker(NamedTuple):
    threads: int
    status: str
    executing: list[Any]  # the keys of its tasks


def _workers(client: Client) -> dict[str, _Worker]:
    try:
        if client.status == "running":
            return {
                address: _Worker(*row) for address, row in sorted(client.run_on_scheduler(_listed).items())
            }
    except (OSError, RuntimeError, CancelledError):
        pass
    raise ClusterError("The connection to the Dask scheduler is lost. Start it again, and run again.")


def _listed(dask_scheduler: Any) -> dict[str, tuple[int, str, list[Any]]]:
    return {
        address: (worker.nthreads, worker.status.name, [task.key for task in worker.executing])
        for address, worker in dask_scheduler.workers.items()
    }


def running_threads(client: Client) -> dict[str, int]:
    return {
        address: worker.threads for address, worker in _workers(client).items() if worker.status == "running"
    }


def _version() -> str:
    return build_name()


def _check_versions(client: Client) -> None:
    try:
        _check_reply("The scheduler", client.run_on_scheduler(_version))
    except ImportError as error:
        _check_reply("The scheduler", error)
    for address, reply in client.run(_version, on_error="return").items():
        _check_reply(f"Worker {address}", reply)


def _check_worker(client: Client, address: str) -> None:
    reply = client.run(_version, workers=[address], on_error="return")[address]
    _check_reply(f"Worker {address}", reply)
    if not isinstance(reply, str):
        raise ConnectionError(reply)


def _check_reply(place: str, reply: object) -> None:
    remedy = f"Install essplan {_version()} for the scheduler and for every worker."
    if isinstance(reply, ImportError):
        raise InputError(f"{place} cannot import essplan ({reply}). {remedy}")
    if isinstance(reply, str) and reply != _version():
        raise InputError(f"{place} has essplan {reply}. {remedy}")
