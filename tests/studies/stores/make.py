"""Makes the fixture of the current store format from the synthetic demo. Run it once per format.

Weights, images and prediction tables are left out for size. The host and the paths are replaced.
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
from trainers.atomic import write_json
from trainers.disks.locks import is_held

KEPT = ("store.json", "runs.db", "cohorts/*/*", "studies/*/*", "runs/*/run.json")
KEPT += ("runs/*/order.json", "runs/*/events.jsonl", "runs/*/scores/test.npy")


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


with tempfile.TemporaryDirectory() as scratch:
    store = Store(Path(scratch).resolve() / "store")
    demo = ["demo", "--epochs", "1", "--device", "cpu", "--json", "--store", store.path]
    command = [
        "env",
        "-u",
        "WGEO_CACHE",
        f"XDG_CACHE_HOME={scratch}",
        sys.executable,
        "-m",
        "wgeo_tui",
    ]
    subprocess.run([*command, *demo], check=True, stdout=subprocess.DEVNULL)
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
