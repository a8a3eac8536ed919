"""Loaded by every Python that a gated lab starts. See tests/studies/processes/gate.py."""

import dataclasses
import os
import sys
import time
from pathlib import Path

STARTED_AS = " ".join(sys.orig_argv)

if "studies.processes.forker" in STARTED_AS or "submitit.core._submit" in STARTED_AS:
    from studies.processes import worker
    from trainers.events import Epoch

    perform = worker.perform

    def gated(layout, files, runtime):
        first = not files.events.exists()

        def emit(event):
            runtime.emit(event)
            if first and isinstance(event, Epoch) and event.epoch == 3:
                while Path(os.environ["TEST_GATE"]).exists() and not runtime.should_stop():
                    time.sleep(0.02)

        perform(layout, files, dataclasses.replace(runtime, emit=emit))

    worker.perform = gated

if "studies.processes.supervisor" in STARTED_AS:
    from studies.processes import launching

    launching.STOP_GRACE = float(os.environ.get("TEST_STOP_GRACE", launching.STOP_GRACE))
