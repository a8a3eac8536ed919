"""Kills a store's own workers and supervisor at seeded random moments, and checks the results.

python -m benchmarks.soak [--kills 100] [--seed 0] [--quick]

A benchmark and a tuning study of the CheXNet cohort run twice, once undisturbed. Nothing is timed.
"""

import argparse
import json
import random
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.commands import real_dataset, wgeo
from studies.processes.spawning import has_work
from studies.queue.wake import wake
from studies.store import event_log
from studies.store.identity import kill_worker
from studies.store.store import Store
from trainers.events import Trained


def queue(store: Store, quick: bool) -> None:
    dataset, shared = real_dataset("chexnet"), ("--device", "cpu", "--detach")
    wgeo(store.path, "benchmark", dataset, "--name", "b", "--seeds", 1 if quick else 6, *shared)
    # One trial at a time, so that the trials too must equal the undisturbed ones.
    trials = ("--trials", 3 if quick else 10, "--parallel", 1)
    wgeo(store.path, "tune", dataset, "--name", "t", *trials, *shared)


def kill_supervisor(store: Store) -> bool:
    for process in psutil.process_iter(["cmdline"]):
        if (process.info["cmdline"] or [])[-2:] == [
            "studies.processes.supervisor",
            str(store.path),
        ]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
                return True
    return False


def disturb(store: Store, kills: int, chance: random.Random) -> Counter[str]:
    killed: Counter[str] = Counter()
    while killed.total() < kills and has_work(store):
        wake(store)  # as any command would
        time.sleep(chance.uniform(0.1, 1.5))
        running = [run for run in store.active_runs() if run.slot and run.note != "starting"]
        if not running:
            continue
        if chance.random() < 0.2:
            killed["supervisor"] += kill_supervisor(store)
        else:
            killed["worker"] += kill_worker(store.folder(chance.choice(running).id))
    return killed


def soak(scratch: Path, kills: int, seed: int, quick: bool) -> bool:
    calm, stormy = Store(scratch / "calm"), Store(scratch / "stormy")
    queue(calm, quick)
    wgeo(calm.path, "wait", "b", "t")
    queue(stormy, quick)
    killed = disturb(stormy, kills, random.Random(seed))
    wgeo(stormy.path, "wait", "b", "t")

    def same(*command: str) -> bool:
        first, second = (json.loads(wgeo(store.path, *command)) for store in (calm, stormy))
        return bool(first == second)

    def trained(run_id: str) -> int:
        return sum(isinstance(e, Trained) for _, e in event_log.read(stormy.folder(run_id).events))

    runs = stormy.runs()
    integrity = stormy.index.read(lambda db: db.execute("PRAGMA integrity_check").fetchone()[0])
    checks = {
        f"{kills} kills made: {dict(killed)}": killed.total() == kills,
        f"the same {len(runs)} runs": {r.id for r in runs} == {r.id for r in calm.runs()},
        "each trained once": all(trained(run.id) == 1 for run in runs),
        "every epoch recorded": all(len(stormy.epochs(r.id)) == r.config.epochs for r in runs),
        "the database passes its integrity check": integrity == "ok",
        "the same benchmark table": same("export", "b", "--format", "json"),
        "the same trials and recommendation": same("export", "t", "--format", "json"),
    }
    for claim, holds in checks.items():
        print("ok    " if holds else "FAILED", claim)
    return all(checks.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        kills = 5 if arguments.quick else arguments.kills
        raise SystemExit(not soak(Path(folder), kills, arguments.seed, arguments.quick))
