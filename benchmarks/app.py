"""The app in a real terminal of 200×50, with 10,000 runs in its store.

The store is synthetic: its runs share the figures of one made-up run, and nothing trains.
"""

import argparse
import fcntl
import os
import pty
import select
import sqlite3
import struct
import subprocess
import sys
import tempfile
import termios
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median

import psutil
from msgspec.structs import replace

from studies.plans import protocols
from tests.wgeo_tui.app.stores import EPOCHS, Stage

APP = "from wgeo_tui.app.main import main; main()"
EMPTY_APP = """
from textual.app import App
from textual.widgets import Static
class Empty(App):
    def compose(self):
        yield Static("Results")
Empty().run()
"""
DOWN, LEFT, RIGHT = "\x1b[B", "\x1b[D", "\x1b[C"
KEYS = {
    "next run": [DOWN] * 10,
    "epoch": [LEFT, RIGHT] * 3,
    "label": ["b"] * 4,
    "page": ["\x1b[6~", "\x1b[5~"] * 3,
    "sort": ["o"] * 5,
    "fold": ["f"] * 4,
    "filter": ["/", *"wgeo s1", *"\x7f" * 7, "\r"],
    "tab": [*"2341" * 2],
}


def fill(stage: Stage, runs: int) -> str:
    """Finished benchmarks of 100 runs each, and one run in training, whose id is returned."""
    model_id = stage.single(seed=10**6)
    stage.finish(model_id)
    model = stage.store.run(model_id)
    with stage.store.write() as ledger:
        for number in range(runs // 100):
            methods = ("baseline", "gdro", "jtt", "wgeo")
            arms = {method: stage.config(method, lr=(number + 1) / 1e5) for method in methods}
            study = protocols.with_seeds(stage.study(f"study-{number}", "benchmark", arms), 25)
            ledger.save_study(study)
            for member in study.members:
                config = study.config(member.arm, member.seed)
                order = replace(model.order, standalone=False)
                ledger.put(replace(model, id=member.run, config=config, order=order))
    with closing(sqlite3.connect(stage.store.database)) as db, db:
        # Only the studies that the keys reach need their figures.
        reached = [run for study in stage.store.studies()[-2:] for run in study.run_ids]
        for table, key in (("epochs", "epoch"), ("reports", "split")):
            copy = f"SELECT ?, {key}, record FROM {table} WHERE run = ?"
            pairs = [(run, model_id) for run in reached]
            db.executemany(f"INSERT INTO {table} (run, {key}, record) {copy}", pairs)
    training = stage.single(seed=10**6 + 1, epochs=EPOCHS * 10)
    stage.train(training, until=1)
    return training


class Terminal:
    def __init__(self, screen: int, process: subprocess.Popen[bytes]) -> None:
        self.screen, self.process = screen, psutil.Process(process.pid)

    def read(self, seconds: float) -> bytes:
        ready = select.select([self.screen], [], [], max(seconds, 0))[0]
        return os.read(self.screen, 2**20) if ready else b""

    def wait_for(self, text: str, seen: bytes = b"") -> bytes:
        while text.encode() not in seen:
            if not (more := self.read(30)):
                raise TimeoutError(f"The app never showed {text!r}.")
            seen += more
        return seen

    def answer(self, key: str) -> tuple[float, float]:
        """Seconds to the first byte of the answer, and to the last."""
        began = time.perf_counter()
        os.write(self.screen, key.encode())
        times = []
        while self.read(0.35 if times else 2):
            times.append(time.perf_counter() - began)
        return (times[0], times[-1]) if times else (0.0, 0.0)

    def idle(self, seconds: float) -> tuple[float, float]:
        """The share of a core, and bytes a second."""
        before, end, sent = sum(self.process.cpu_times()[:2]), time.monotonic() + seconds, 0
        while time.monotonic() < end:
            sent += len(self.read(end - time.monotonic()))
        return (sum(self.process.cpu_times()[:2]) - before) / seconds, sent / seconds


@contextmanager
def terminal(code: str, folder: Path) -> Iterator[Terminal]:
    screen, other_end = pty.openpty()
    fcntl.ioctl(other_end, termios.TIOCSWINSZ, struct.pack("4H", 50, 200, 0, 0))
    settings = {"TERM": "xterm-256color", "COLORTERM": "truecolor", "WGEO_STORE": "wgeo-runs"}
    process = subprocess.Popen(
        [sys.executable, "-c", code],
        stdin=other_end,
        stdout=other_end,
        stderr=other_end,
        cwd=folder,
        env={**os.environ, **settings},
    )
    try:
        yield Terminal(screen, process)
    finally:
        process.kill()
        process.wait()
        os.close(screen)
        os.close(other_end)


def first_frames(code: str, folder: Path, *texts: str) -> list[float]:
    """Seconds until each text is on the screen."""
    began, times = time.perf_counter(), []
    with terminal(code, folder) as opened:
        seen = b""
        for text in texts:
            seen = opened.wait_for(text, seen)
            times.append(time.perf_counter() - began)
    return times


def show(what: str, target: str, measured: str) -> None:
    print(f"  {what:34} target {target:12} measured {measured}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smoke test, with 200 runs")
    quick = parser.parse_args().quick
    runs, repeats = (200, 1) if quick else (10_000, 7)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stage = Stage(folder)
        training = fill(stage, runs)
        print(f"A synthetic store of {len(stage.store.runs()):,} runs")
        starts = [
            first_frames(EMPTY_APP, folder, "Results")
            + first_frames(APP, folder, "Results", "pos/")
            for _ in range(repeats)
        ]
        empty, *ours = map(median, zip(*starts, strict=True))
        for what, seconds in zip(("first frame", "subgroup table"), ours, strict=True):
            ratio = f"{seconds / empty:.2f}× ({seconds:.2f} s against {empty:.2f} s)"
            show(f"{what}, against an empty app", "≤ 2×", ratio)

        with terminal(APP, folder) as app:
            app.wait_for("pos/neg")
            app.idle(2)
            delays = []
            for epoch in range(2, 3 + repeats):
                stage.train(training, until=epoch)
                began = time.perf_counter()
                app.wait_for(f"epoch {epoch}/{EPOCHS * 10}")
                delays.append(time.perf_counter() - began)
                app.idle(0.37)
            show("a new epoch, from its import", "≤ 1 s", f"{max(delays):.2f} s at worst")

            core, sent = app.idle(2 if quick else 30)
            show("idle, share of a core", "< 2%", f"{core:.1%}")
            show("idle, bytes a second", "< 200", f"{sent:.0f}")

            for key in "ff":  # unfolds every study
                app.answer(key)
            for what, keys in KEYS.items():
                first, last = zip(*map(app.answer, keys[: 2 if quick else None]), strict=True)
                whole = f"wholly drawn in a median of {1000 * median(last):.0f} ms"
                show(f"key: {what}", "≤ 100 ms", f"{1000 * max(first):.0f} ms at worst; {whole}")
            for key in ("n", "\x1b", "\x1b[H", DOWN, "t", RIGHT):
                app.answer(key)
                app.idle(0 if quick else 1)
            memory = app.process.memory_info().rss / 1e6
            show("memory, after every tab and form", "< 200 MB", f"{memory:.0f} MB")


if __name__ == "__main__":
    main()
