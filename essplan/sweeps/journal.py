"""What a run's folder remembers: each job's outcome, under the digest of everything that it depends on.

SQLite gives writes that a kill cannot tear, and a lock that ends with the process.
"""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from essplan.execution.build import build_name
from essplan.execution.options import Options
from essplan.model.errors import InputError
from essplan.sweeps.fingerprint import fingerprint
from essplan.sweeps.outcome import INFEASIBLE, OPTIMAL, UNFINISHED


class Journal:
    def __init__(self, connection: sqlite3.Connection, options: Options) -> None:
        self._connection, self._options = connection, options

    def is_empty(self) -> bool:
        return self._connection.execute("SELECT 1 FROM outcome").fetchone() is None

    def key(self, *inputs: Any) -> str:
        """Of a job with these inputs, in this build and with this run's options."""
        options = self._options
        return fingerprint(build_name(), options.engine, options.solver, options.gap, options.prove, inputs)

    def recall(self, key: str) -> Any:
        """What was remembered under this key, or None."""
        for one in (key, fingerprint(key, self._options.time_limit_s)):
            if found := self._connection.execute("SELECT json FROM outcome WHERE key = ?", [one]).fetchone():
                return json.loads(found[0])
        return None

    def remember(self, key: str, status: str, seconds: float | None, outcome: Any) -> None:
        """Other failures are not kept, since more memory or a solver's licence may cure them."""
        limit = self._options.time_limit_s
        if status in (OPTIMAL, UNFINISHED, INFEASIBLE):
            # A limit can also cut off the replay of an optimal plan.
            if limit is not None and (status == UNFINISHED or (seconds or 0) >= round(limit, 3)):
                key = fingerprint(key, limit)
            self._connection.execute("REPLACE INTO outcome VALUES (?, ?)", [key, json.dumps(outcome)])


def journal_name(command: str) -> str:
    return f"{command}.journal"


@contextmanager
def open_journal(directory: Path | None, command: str, options: Options) -> Iterator[Journal]:
    """The folder is this run's alone until the block ends. With no folder, the journal ends with it."""
    path = directory and directory / journal_name(command)
    try:
        if directory:
            directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{directory} cannot be made: {error.strerror}. Choose another place.") from None
    try:
        database = path.absolute() if path else ":memory:"
        with closing(sqlite3.connect(database, timeout=1, isolation_level=None)) as connection:
            connection.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE;"
                "CREATE TABLE IF NOT EXISTS outcome (key TEXT PRIMARY KEY, json TEXT); COMMIT;"
            )
            yield Journal(connection, options)
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) % 256  # without its detail
        if code == sqlite3.SQLITE_BUSY:
            message = f"Another {command} is running in {directory}. Wait for it, or choose another folder."
        elif code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            message = f"{path} is damaged ({error}). Delete it, and every row is planned again."
        else:
            message = f"{path} cannot be written: {error}. Make room, or choose another folder."
        raise InputError(message) from None
