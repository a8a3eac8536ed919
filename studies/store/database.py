"""Connections to `runs.db`, which is migrated or rebuilt when it needs to be.

Each operation opens its own connection, so threads share nothing and a replaced file is noticed.
The journal is SQLite's default, since WAL is unsafe on network disks. Reading uses `sqlite3` alone:
importing sqlite-utils takes longer than the app may take to start.
"""

import os
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import msgspec

from studies.store.layout import Layout, StoreError
from studies.store.sharing import writing
from trainers.disks.locks import Marker, holding
from trainers.disks.mounts import file_system

if TYPE_CHECKING:
    from studies.store.ledger import Ledger

SCHEMA = 1
"""The number of migrations."""

T = TypeVar("T")
_FAILURES = (sqlite3.DatabaseError, msgspec.DecodeError)
_writers: dict[Path, int] = {}
"""The thread that has each store's write lock, and may read without taking it again."""


class Index:
    def __init__(self, layout: Layout, patience: float) -> None:
        self._layout = layout
        self._patience = patience

    def read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        """Run `query` on one consistent view."""
        try:
            with self._read_lock():
                return self._read(query)
        except _FAILURES as error:
            self._raise_unless_damaged(error)
        with self._write_lock():
            self._repair(query)
            return self._read(query)

    @contextmanager
    def write(self) -> Iterator["Ledger"]:
        from studies.store.ledger import Ledger

        with self._write_lock() as lock:
            self._repair(_probe)
            try:
                with closing(self._connect()) as connection:
                    # A deferred transaction would fail at its first write if another got in first.
                    connection.execute("BEGIN IMMEDIATE")
                    yield Ledger(self._layout, connection)
                    if not lock.stands():
                        raise StoreError(
                            "This command stood still for so long that another node wrote to "
                            "the store. Try again."
                        )
                    connection.commit()
            except _FAILURES as error:
                self._raise_unless_damaged(error)
                self._rebuild()
                raise StoreError("The database was damaged and is rebuilt. Try again.") from error

    def rebuild(self) -> list[str]:
        with self._write_lock():
            return self._rebuild()

    def _connect(self) -> sqlite3.Connection:
        uri = f"{self._layout.database.as_uri()}?mode=rw"
        return sqlite3.connect(uri, uri=True, timeout=self._patience, isolation_level=None)

    def _read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        with closing(self._connect()) as connection:
            connection.execute("BEGIN")
            schema = connection.execute("PRAGMA user_version").fetchone()[0]
            if schema > SCHEMA:
                raise self._layout.too_new()
            if schema < SCHEMA:
                raise _OutdatedError(schema)
            return query(connection)

    def _repair(self, query: Callable[[sqlite3.Connection], object]) -> None:
        """Under the write lock, since migrations race and another process may have got there."""
        try:
            self._read(query)
        except _FAILURES as error:
            self._raise_unless_damaged(error)
            if isinstance(error, _OutdatedError) and error.args[0] > 0:
                from studies.store.rebuild import migrate

                with closing(self._connect()) as connection:
                    migrate(connection)
            else:
                self._rebuild()

    def _rebuild(self) -> list[str]:
        from studies.store.rebuild import rebuild

        try:
            return rebuild(self._layout)
        except sqlite3.Error as error:
            raise self._unwritable(error) from error

    def _read_lock(self) -> AbstractContextManager[object]:
        """Where SQLite's locks end at the node, a reader would undo another node's write."""
        safe = file_system(self._layout.path).locks == "shared"
        if safe or _writers.get(self._layout.path) == threading.get_ident():
            return nullcontext()
        return self._write_lock() if os.access(self._layout.path, os.W_OK) else nullcontext()

    @contextmanager
    def _write_lock(self) -> Iterator[Marker]:
        self._layout.require()
        try:
            with holding(self._layout.lock("write"), self._patience) as lock:
                if lock is None:
                    raise self._busy()
                _writers[self._layout.path] = threading.get_ident()
                try:
                    with writing(self._layout):
                        yield lock
                finally:
                    del _writers[self._layout.path]
        except OSError as error:
            raise self._unwritable(error.strerror or error) from error

    def _raise_unless_damaged(self, error: Exception) -> None:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise self._busy() from error
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_READONLY):
            raise self._unwritable(error) from error

    def _busy(self) -> StoreError:
        return StoreError(
            f"The store is busy: another program holds {self._layout.database}. "
            "Training goes on; close that program and try again."
        )

    def _unwritable(self, cause: object) -> StoreError:
        return StoreError(
            f"Cannot write to the store {self._layout.path}: {cause}. "
            "Free some disk space or check its permissions, and try again."
        )


class _OutdatedError(sqlite3.DatabaseError):
    pass


def _probe(connection: sqlite3.Connection) -> object:
    return connection.execute("SELECT latest FROM revisions").fetchone()
