"""A warm process that forks the workers, so that no run pays for importing torch.

It reads `RUN SLOT` lines, and answers with the run's id once its worker holds the run's lock. Each
worker has a session of its own and outlives both this process and the supervisor.
"""

import gc
import os
import signal
import subprocess
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from studies.processes.spawning import python_module
from studies.store.layout import Layout
from trainers.disks.locks import holding_here

_CAN_FORK = sys.platform == "linux"
"""On macOS, system libraries crash in a forked child."""


class Forker:
    """The supervisor's end of the pipes."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._process: subprocess.Popen[bytes] | None = None
        self._unanswered: set[str] = set()

    def warm(self) -> subprocess.Popen[bytes]:
        if self._process is None or self._process.poll() is not None:
            self._unanswered.clear()
            self._process = subprocess.Popen(
                python_module("studies.processes.forker", self._layout.path),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,
            )
            assert self._process.stdout is not None
            os.set_blocking(self._process.stdout.fileno(), False)
        return self._process

    def launch(self, run_id: str, slot: str) -> None:
        requests = self.warm().stdin
        assert requests is not None
        self._unanswered.add(run_id)
        with suppress(BrokenPipeError):
            requests.write(f"{run_id} {slot}\n".encode())

    def starting(self) -> set[str]:
        """The runs whose workers are on their way."""
        if self._process is None or self._process.poll() is not None:
            return set()
        assert self._process.stdout is not None
        self._unanswered -= set((self._process.stdout.read() or b"").decode().split())
        return set(self._unanswered)

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.communicate()


def _serve(layout: Layout) -> None:
    answers = os.dup(1)
    os.dup2(2, 1)
    # Otherwise a library that asks whether CUDA is there makes it unusable in every child.
    os.environ["PYTORCH_NVML_BASED_CUDA_CHECK"] = "1"
    if _CAN_FORK:
        _import_everything()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    for line in sys.stdin:
        run_id, slot = line.split()
        # A worker that already holds the lock is left to go on, and is the only one.
        with suppress(FileNotFoundError), holding_here(layout.folder(run_id).lock, 0.2) as lock:
            if lock is not None and os.fork() == 0:
                os.close(answers)
                _become_worker(layout, run_id, slot, lock)
        with suppress(BrokenPipeError):
            os.write(answers, f"{run_id}\n".encode())


def _import_everything() -> None:
    gc.disable()
    # If this fails, each worker meets the same error and records it as its run's reason.
    with suppress(Exception):
        import trainers.cohorts.snapshot
        import trainers.training.loop
        import trainers.training.scoring

        trainers.training.loop.warm_up()
    gc.freeze()  # a collection in a child would otherwise copy every inherited page
    gc.enable()


def _become_worker(layout: Layout, run_id: str, slot: str, lock: int) -> NoReturn:
    try:
        os.setsid()
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        device, _, gpu = slot.partition(":")
        os.environ["CUDA_VISIBLE_DEVICES"] = gpu
        if not _CAN_FORK or (device == "cuda" and not _cuda_starts()):
            os.set_inheritable(lock, True)
            os.execv(
                sys.executable, python_module("studies.processes.worker", layout.path, run_id, slot)
            )
        from studies.processes.worker import work

        work(layout, run_id, slot)
    except BaseException:
        traceback.print_exc()
    finally:
        if os.getpgrp() == os.getpid():
            os.killpg(0, signal.SIGKILL)  # leaves at once, and leaves no child behind
        os._exit(1)


def _cuda_starts() -> bool:
    """False if the driver does not survive the fork, in which case a fresh process is used."""
    try:
        import torch

        torch.cuda.init()
    except Exception:
        return False
    return True


if __name__ == "__main__":
    _serve(Layout(Path(sys.argv[1])))
