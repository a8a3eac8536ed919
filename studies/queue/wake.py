"""Start the supervisor on demand. Every command calls `wake`, so any of them recovers a store."""

import subprocess
import threading
from contextlib import suppress

from studies.processes.spawning import has_work, python_module
from studies.store.host import this_host
from studies.store.sharing import open_to_group
from studies.store.store import Store
from trainers.disks.locks import NoLocks, is_held

TUNER = "studies.tuning.driver:Tuner"


def _start_supervisor(store: Store) -> None:
    with store.supervisor_log.open("ab") as log:
        open_to_group(store, store.supervisor_log, store.path / "demo")
        process = subprocess.Popen(
            python_module("studies.processes.supervisor", store.path, TUNER),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,  # so that no closing terminal reaches it
        )
    # Otherwise it would stay a zombie for as long as the app is open.
    threading.Thread(target=process.wait, daemon=True).start()


def wake(store: Store) -> bool:
    """Start this host's supervisor if there is work and none is running. Says whether it did."""
    # A store on a read-only or full disk can still be read.
    with suppress(OSError, NoLocks):
        # Commands write these outside any transaction, with the user's own umask.
        open_to_group(store, *(store.path / name for name in ("cohorts", "code", "frames")))
        if store.exists() and not is_held(store.supervisor_lock(this_host())) and has_work(store):
            _start_supervisor(store)
            return True
    return False
