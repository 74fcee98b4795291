"""A fit's journal is kept in an SQLite file in its folder until it is done."""

import errno
import hashlib
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spamtree_engine.inference.journal import Journal

_SETUP = """
    PRAGMA locking_mode = EXCLUSIVE;  -- so the log needs no shared memory, and works on a network
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS entries (key BLOB PRIMARY KEY, value BLOB);
"""


class StoredJournal(Journal):
    """This journal lives in an SQLite file.

    subject: what the entries hold for. Those written under another are never found.
    """

    def __init__(self, path: Path, subject: str) -> None:
        self._path, self._lock = path, threading.Lock()
        self._prefix = hashlib.blake2b(subject.encode(), digest_size=8).digest()
        self._database: sqlite3.Connection | None = None
        with self._alone():
            if not self._open():
                discard(path)  # all in it can be worked out again
                self._open()

    def read(self, key: bytes) -> bytes | None:
        rows = self._ask("SELECT value FROM entries WHERE key = ?", self._prefix + key)
        return rows[0][0] if rows else None

    def write(self, key: bytes, value: bytes) -> None:
        self._ask("REPLACE INTO entries VALUES (?, ?)", self._prefix + key, value)

    def close(self) -> None:
        """Close the file. Threads that are still at work then find nothing, and store nothing."""
        with self._lock, suppress(sqlite3.OperationalError):
            database, self._database = self._database, None
            if database:
                database.close()

    def _open(self) -> bool:
        """Open the file, and return False if it is damaged."""
        database = sqlite3.connect(self._path, isolation_level=None, check_same_thread=False)
        try:
            database.executescript(_SETUP)
            if database.execute("PRAGMA quick_check").fetchall() == [("ok",)]:
                self._database = database
        except sqlite3.DatabaseError as error:
            if isinstance(error, sqlite3.OperationalError):
                raise
        finally:
            if not self._database:
                database.close()
        return self._database is not None

    def _ask(self, statement: str, *values: bytes) -> list[tuple[bytes]]:
        with self._alone():
            return self._database.execute(statement, values).fetchall() if self._database else []

    @contextmanager
    def _alone(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except sqlite3.OperationalError as error:
                raise OSError(errno.EIO, str(error), str(self._path)) from error


def discard(path: Path) -> None:
    for file in (path.with_name(f"{path.name}-wal"), path):
        file.unlink(missing_ok=True)
