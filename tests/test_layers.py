import ast
import os
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
WITHOUT_TORCH = "import sys; sys.modules['torch'] = None; "


ORDER = """
    wgeo
    wgeo_tui.__main__
    wgeo_tui.cli wgeo_tui.app
    wgeo_tui.forms wgeo_tui.starting
    studies.upkeep
    studies.audit
    studies.exports
    studies.queue
    studies.tuning
    studies.processes
    studies.results
    studies.plans
    studies.devices
    studies.store
    trainers.predict trainers.repairs.run
    trainers.checks
    trainers.training
    trainers.trained_model
    trainers.repairs
    trainers.cohorts.drafting
    trainers.cohorts
    trainers.methods trainers.models trainers.images
    trainers.runtime trainers.failures trainers.own_code
    trainers.events
    trainers.metrics
    trainers.sheets
    trainers.settings
    trainers.disks
    trainers.loss trainers.atomic trainers.errors trainers.text
"""
"""A module may import its own folder, and the lines below."""
LEVELS = {room: level for level, line in enumerate(ORDER.splitlines()) for room in line.split()}
PACKAGES = {room.partition(".")[0] for room in LEVELS}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if {whole, f"{whole}.__init__"} & SOURCES.keys() else node.module


def imported_packages(path):
    return {name.partition(".")[0] for name in imported(path)}


def room_of(module):
    rooms = [room for room in LEVELS if f"{module}.".startswith(f"{room}.")]
    assert rooms, f"{module} has no place in ORDER"
    return max(rooms, key=len)


def test_imports_follow_the_order_of_the_folders():
    against = [
        (module, target)
        for module, path in SOURCES.items()
        for target in imported(path)
        if target.partition(".")[0] in PACKAGES
        and room_of(target) != room_of(module)
        and LEVELS[room_of(target)] <= LEVELS[room_of(module)]
    ]
    assert against == []


def test_no_modules_import_each_other_in_a_circle():
    TopologicalSorter({name: set(imported(path)) for name, path in SOURCES.items()}).prepare()


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        (
            "trainers",
            {"studies", "wgeo_tui", "textual", "typer", "rich", "sqlite3", "sqlite_utils"},
        ),
        ("studies", {"wgeo_tui", "textual", "typer"}),
        ("wgeo_tui", {"torch", "sqlite3", "sqlite_utils", "optuna"}),
    ],
)
def test_each_package_keeps_to_its_libraries(package, forbidden):
    paths = list((ROOT / package).rglob("*.py"))
    assert paths
    assert {path: bad for path in paths if (bad := forbidden & imported_packages(path))} == {}


def test_help_imports_nothing_heavy():
    listing = "import sys, wgeo_tui.cli.main; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", listing], text=True).split()
    assert {"torch", "pandas", "numpy", "matplotlib", "textual", "sqlite_utils"}.isdisjoint(loaded)


def test_looking_exporting_and_auditing_need_no_torch(released_store, lab):
    run = next(run for run in released_store.runs() if run.tested)
    table = lab.dataset.with_name("rows.csv")
    commands = [
        ["runs"],
        ["show", run.id],
        ["export", "demo"],
        ["export", "demo-tune"],
        ["export", "demo", "-o", str(lab.folder / "figure.svg")],
        ["data", "check", str(lab.dataset)],
        ["audit", str(table), "--label", "ill", "--score", "x0", "--attribute", "sex"],
    ]
    script = WITHOUT_TORCH + (
        "from wgeo_tui.cli.main import app\n"
        f"for words in {commands!r}:\n"
        "    assert not app(words, standalone_mode=False)\n"
        "import asyncio\n"
        "from studies.store.store import Store\n"
        "from wgeo_tui.app.application import WgeoApp\n"
        "async def look():\n"
        "    async with WgeoApp(Store()).run_test() as pilot:\n"
        "        await pilot.pause(1)\n"
        "asyncio.run(look())\n"
    )
    env = {**os.environ, "WGEO_STORE": str(released_store.path)}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=env)
    assert done.returncode == 0, done.stderr
    assert run.id in done.stdout
