"""Make the database from the store's folders, or bring its schema up to date."""

import sqlite3
from contextlib import closing
from pathlib import Path

import msgspec
from sqlite_utils import Database

from studies.store.layout import Layout
from studies.store.ledger import Ledger
from studies.store.migrations import migrations
from studies.store.records import Study
from studies.store.sharing import open_to_group
from trainers.atomic import replacing


def migrate(connection: sqlite3.Connection) -> None:
    db = Database(connection, execute_plugins=False)
    migrations.apply(db)
    connection.execute(f"PRAGMA user_version = {len(migrations.applied(db))}")


def rebuild(layout: Layout) -> list[str]:
    """Replace the database. The caller holds the write lock. Returns what could not be read."""
    with (
        replacing(layout.database) as partial,
        closing(sqlite3.connect(partial, isolation_level=None)) as connection,
    ):
        migrate(connection)
        connection.execute("BEGIN IMMEDIATE")
        unreadable = _index(Ledger(layout, connection))
        connection.commit()
        # A journal left by the old database would be played into the new one.
        Path(f"{layout.database}-journal").unlink(missing_ok=True)
        open_to_group(layout, partial)  # SQLite never makes a file that the group may write
    return unreadable


def _index(ledger: Ledger) -> list[str]:
    unreadable = []
    for path in sorted(ledger.layout.path.glob("runs/*/run.json")):
        try:
            files = ledger.layout.folder(path.parent.name)
            ledger.recover(files.read_spec(), files.read_order())
        except (OSError, msgspec.DecodeError) as error:
            unreadable.append(f"{path.parent}: {error}")
    for path in sorted(ledger.layout.path.glob("studies/*/study.json")):
        try:
            ledger.index_study(msgspec.json.decode(path.read_bytes(), type=Study))
        except (OSError, msgspec.DecodeError) as error:
            unreadable.append(f"{path}: {error}")
    ledger.mark_removal()
    return unreadable
