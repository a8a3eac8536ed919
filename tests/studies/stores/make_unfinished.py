"""Makes the fixture of a store with a half-finished run and a half-finished tuning study.

python -m tests.studies.stores.make_unfinished WGEO, where WGEO is a released version's command.
"""

import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from tests.lab import until, write_cohort

SLOW = ("--epochs", "30", "--batch-size", "2")

with tempfile.TemporaryDirectory() as scratch:
    root = Path(scratch).resolve()
    store, dataset = root / "store", write_cohort(root / "cohort")

    def wgeo(*words):
        command = ["env", "-u", "WGEO_CACHE", sys.argv[1], *words, "--store", store, "--json"]
        return json.loads(subprocess.check_output(command))

    run = wgeo("train", dataset, *SLOW, "--seed", "7", "--device", "cpu", "--detach")["id"]
    until(lambda: wgeo("show", run)["epoch"])
    assert wgeo("stop", run)[0]["status"] == "stopped"
    search = ("--trials", "5", "--sampler", "random", *SLOW, "--parallel", "1")
    wgeo("tune", dataset, "--name", "t", *search, "--device", "cpu", "--detach")
    until(
        lambda: [
            r
            for r in wgeo("runs")
            if r["id"] != run and 0 < r["epoch"] < 12 and r["method"] == "wgeo"
        ]
    )
    assert wgeo("stop", "t")
    host = json.loads((store / "runs" / run / "order.json").read_text())["placement"]["host"]
    for path in store.rglob("*.json"):
        path.write_text(path.read_text().replace(str(root), "").replace(f'"{host}"', '"elsewhere"'))
    kept = ("store.json", "cohorts/*/*", "studies/*/*", "runs/*/run.json", "runs/*/order.json")
    kept += ("runs/*/events.jsonl", "runs/*/*.pt", "runs/*/*.safetensors", "runs/*/scores/*")
    number = json.loads((store / "store.json").read_text())["format"]
    with tarfile.open(Path(__file__).with_name(f"unfinished-{number}.tar.xz"), "w:xz") as archive:
        for path in sorted(path for pattern in kept for path in store.glob(pattern)):
            member = archive.gettarinfo(path, path.relative_to(store))
            with path.open("rb") as file:
                archive.addfile(member.replace(uid=0, gid=0, uname="", gname="", deep=False), file)
