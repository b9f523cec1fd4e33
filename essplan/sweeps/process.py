"""A worker process on this machine.

It is a fresh interpreter. `multiprocessing` would fork one that has threads, or run the user's script again.
"""

import os
import pickle
import select
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any, TypeVar, cast

from essplan.execution.cluster_workers import WorkerLost

Answer = TypeVar("Answer")

_LOOK_SECONDS = 0.1  # between two looks at the request to stop
_START = "import sys; sys.path[:] = sys.argv[1:]; from essplan.sweeps.process import serve; serve()"


class WorkerProcess:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            process_group=0,  # Ctrl-C is for the caller, who then closes the worker.
        )
        self._holds: str | None = None

    def call(self, function: Callable[[Any], Answer], digest: str, shared: Any, stop: Event) -> Answer:
        """What `function(shared)` returns or raises there. `shared` is sent only when `digest` changes."""
        requests, answers = self._process.stdin, self._process.stdout
        assert requests is not None and answers is not None
        try:
            pickle.dump((function, [] if digest == self._holds else [shared]), requests, protocol=4)
            requests.flush()
            self._holds = digest
            while not select.select([answers], [], [], _LOOK_SECONDS)[0]:
                if stop.is_set():
                    raise WorkerLost
            answer, error = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError) as lost:
            raise WorkerLost from lost
        if error is not None:
            raise error
        return cast(Answer, answer)

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:  # It closes the pipes, and waits.
            pass


def serve() -> None:
    """Answers requests until the caller has gone."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A solver may print.
    requests: SimpleQueue[tuple[Callable[[Any], Any], list[Any]]] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # even in the middle of a job

    Thread(target=listen, daemon=True).start()
    shared = None
    while True:
        function, sent = requests.get()
        shared = sent[0] if sent else shared
        reply: tuple[Any, Exception | None]
        try:
            reply = function(shared), None
        except Exception as error:
            reply = None, error
        pickle.dump(reply, answers, protocol=4)
        answers.flush()
