"""`--store`, which every command that uses a store takes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from studies.store.store import Store

StoreFlag = Annotated[
    Path | None,
    typer.Option("--store", help="The store's folder; else WGEO_STORE, else ./wgeo-runs."),
]


def open_store(path: Path | None) -> "Store":
    """Open the store, and start a supervisor if work is waiting without one."""
    from studies.queue.wake import wake
    from studies.store.store import Store

    store = Store(path)
    wake(store)
    return store
