"""Makes the fixture of the current store format from a synthetic cohort, once per format.

    python -m tests.studies.stores.make

Weights and prediction tables are left out for size. The host and the paths are replaced.
"""

import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from studies.exports.export import export_json
from studies.store.host import this_host
from studies.store.layout import FORMAT
from studies.store.store import Store
from tests.lab import write_cohort
from trainers.atomic import write_json
from trainers.disks.locks import is_held

KEPT = ("store.json", "runs.db", "cohorts/*/*", "studies/*/*", "runs/*/run.json")
KEPT += ("runs/*/order.json", "runs/*/events.jsonl", "runs/*/scores/*", "runs/*/repair.json")


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


with tempfile.TemporaryDirectory() as scratch:
    store = Store(Path(scratch).resolve() / "store")
    store.create()
    dataset = write_cohort(store.path / "toy")
    other = write_cohort(store.path / "other", rows=300)
    for words in (
        ("benchmark", dataset, "--name", "all", "--methods", "all", "--seeds", "2", "--average"),
        ("tune", dataset, "--name", "tune", "--trials", "4", "--sampler", "random"),
        ("evaluate", "all", other, "--name", "external"),
    ):
        command = ["env", "-u", "WGEO_CACHE", sys.executable, "-m", "wgeo_tui", *words]
        subprocess.run([*command, "--device", "cpu", "--store", store.path], check=True)
    while is_held(store.supervisor_lock(this_host())):
        time.sleep(0.2)
    for path in store.path.rglob("*.json"):
        text = path.read_text().replace(str(store.path), "/store")
        path.write_text(text.replace(f'"host": "{this_host()}"', '"host": "elsewhere"'))
    store.index.rebuild()
    expected = store.path / "expected.json"
    write_json(expected, {s.name: export_json(store, [s.name]) for s in store.studies()})
    with tarfile.open(Path(__file__).with_name(f"format-{FORMAT}.tar.xz"), "w:xz") as archive:
        for pattern in (*KEPT, expected.name):
            for path in sorted(store.path.glob(pattern)):
                archive.add(path, path.relative_to(store.path), filter=anonymous)
