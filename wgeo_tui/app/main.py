"""The `wgeo-tui` command."""

import argparse
import gc
import sys
from pathlib import Path

from trainers.errors import InputError, WgeoError
from trainers.text import printable

PATIENCE = 3.0
"""Seconds to wait for a busy database before saying that it is busy."""


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="wgeo-tui",
        description="Launch runs and watch each subgroup as they train. Press ? for the keys.",
    )
    parser.add_argument(
        "--store",
        type=Path,
        metavar="DIR",
        help="the store's folder; else WGEO_STORE, else ./wgeo-runs",
    )
    path = parser.parse_args().store
    try:
        _run_app(path)
    except WgeoError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(error.exit_status)


def _run_app(path: Path | None) -> None:
    # Starting makes many objects and no garbage. The app collects again after its first frame.
    gc.disable()
    from studies.store.store import Store

    store = Store(path, patience=PATIENCE)
    store.exists()  # refuses a newer store while the message can still be printed
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise InputError(
            "The app needs a terminal. Over SSH use `ssh -t`; in a script use `wgeo runs`."
        )
    from wgeo_tui.app.application import WgeoApp

    app = WgeoApp(store)
    try:
        app.run()
    finally:
        gc.enable()
    if app.return_code:
        sys.exit(app.return_code)
    print(app.farewell, file=sys.stderr)
