"""A small synthetic cohort and a real store, driven as a user drives them: by commands."""

import csv
import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

from studies.store.identity import recorded_worker
from studies.store.store import Store

DATASET = """\
name = "toy"
synthetic = true
table = "rows.csv"
features = ["x*"]
patient = "patient"
split = "split"

[labels]
ill = { column = "ill" }

[attributes]
age = { column = "age", bins = [60] }
sex = { column = "sex" }

[train]
epochs = 3
"""


def write_cohort(folder, rows=900, flip_test_labels=False):
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    with (folder / "rows.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["patient", "split", "ill", "age", "sex", "x0", "x1", "x2"])
        for row in range(rows):
            split = ("train", "validation", "test")[row % 3]
            ill, age = int(rng.random() < 0.4), int(rng.integers(20, 90))
            x = rng.normal(size=3) + np.array([1.5 * ill + (age > 60), ill, age / 30])
            label = 1 - ill if flip_test_labels and split == "test" else ill
            table.writerow([f"p{row}", split, label, age, rng.choice(["F", "M"]), *x.round(4)])
    (folder / "dataset.toml").write_text(DATASET)
    return folder / "dataset.toml"


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


@dataclass
class Lab:
    folder: Path
    env: dict = field(default_factory=dict)

    def __post_init__(self):
        self.dataset = write_cohort(self.folder / "cohort")
        self.store = Store(self.folder / "wgeo-runs")

    def start(self, *arguments, **popen):
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "wgeo_tui", *map(str, arguments)],
            cwd=self.folder,
            env={**os.environ, "CUDA_VISIBLE_DEVICES": "", **self.env},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            **popen,
        )

    def wgeo(self, *arguments, status=0):
        process = self.start(*arguments)
        stdout, stderr = process.communicate(timeout=800)
        assert "Traceback" not in stderr, stderr
        assert process.returncode == status, stderr
        return subprocess.CompletedProcess(arguments, status, stdout, stderr)

    def json(self, *arguments, status=0):
        def no_nan(text):
            raise AssertionError(f"{text} in JSON")

        return json.loads(
            self.wgeo(*arguments, "--json", status=status).stdout, parse_constant=no_nan
        )

    def detach(self, *flags):
        return self.wgeo("train", self.dataset, "--detach", *flags).stdout.strip()

    def worker(self, run_id, epoch=2):
        """The run's worker, once it is training."""
        until(lambda: self.store.run(run_id).epoch >= epoch)
        return psutil.Process(recorded_worker(self.store.folder(run_id)).pid)

    def processes(self, module=""):
        """Those of this store alone: each has the store's path on its command line."""
        return [
            process
            for process in psutil.process_iter(["cmdline"])
            if (line := process.info["cmdline"])
            and str(self.store.path) in line
            and any(word.startswith(f"studies.processes.{module}") for word in line)
        ]

    def kill_everything(self):
        for _ in range(2):  # a worker may have been forked meanwhile
            for process in self.processes():
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            time.sleep(0.05)

    def count(self, run_id, event):
        return self.store.folder(run_id).events.read_text().count(f'{{"type":"{event}"')
