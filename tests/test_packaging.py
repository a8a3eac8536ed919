"""Install as a user would, and work from a folder that has its own `trainers/` and `studies/`."""

import json
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest

from tests.lab import until

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
FROM_PYTHON = """
import sys, wgeo
study = wgeo.open_store().study("demo")
rows = study.run("baseline").predictions()
label = next(name for name in rows if f"logit_{name}" in rows)
assert wgeo.audit(rows, label=label, score=f"logit_{label}").auc > 0
assert "torch" not in sys.modules
print(len(study.table(changes=False)), wgeo.__file__)
"""


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(folder, requirement):
    """It borrows this environment's dependencies, which are gigabytes, but not its wgeo."""
    venv.create(folder, symlinks=True)
    pip = (sys.executable, "-m", "pip", "--python", folder / "bin/python")
    call(*pip, "install", "--no-deps", "--no-compile", requirement)
    (site,) = folder.glob("lib/python*/site-packages")
    (site / "borrowed.pth").write_text(str(Path(np.__file__).parents[1]))
    return folder / "bin"


def repository(folder):
    """What git would hold if the work were committed now."""
    for name in call("git", "ls-files", "-zco", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = ("git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false")
    for command in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        call(*git, *command, cwd=folder)
    return folder


def packaged(scripts):
    (site,) = scripts.parent.glob("lib/python*/site-packages")
    files = [*site.glob("*/**/*"), *site.glob("*.dist-info/entry_points.txt")]
    own = (p for p in files if p.name == "entry_points.txt" or ".dist-info" not in str(p))
    return {path.relative_to(site): path.read_bytes() for path in own if path.is_file()}


def use(scripts, project):
    where = call(
        scripts / "python", "-P", "-c", "import studies; print(studies.__file__)", cwd=project
    )
    assert where.startswith(str(scripts.parent))

    def wgeo(*arguments):
        return call(scripts / "wgeo", *arguments, cwd=project, stdin=subprocess.DEVNULL)

    table = json.loads(wgeo("demo", "--epochs", "1", "--json"))
    assert [row["seeds"] for row in table["rows"]] == [2] * 7
    assert "synthetic" in wgeo("export", "demo", "--format", "latex", "--no-changes")
    (project / "figure.png").unlink(missing_ok=True)
    wgeo("export", "demo", "-o", "figure.png")
    assert (project / "figure.png").read_bytes().startswith(b"\x89PNG")
    printed = call(scripts / "python", "-c", FROM_PYTHON, cwd=project)
    assert printed.startswith(f"7 {scripts.parent}")


def look_at_the_app(scripts, project):
    tmux = ("tmux", "-u", "-f", os.devnull, "-L", f"wgeo-{scripts.parent.name}-{os.getpid()}")
    call(*tmux, "new-session", "-d", "-x", 120, "-y", 40, "-c", project, scripts / "wgeo-tui")
    try:
        until(lambda: "TPR" in call(*tmux, "capture-pane", "-p"), 60)
    finally:
        call(*tmux, "kill-server")


def test_demo_app_export_and_python_from_a_wheel_and_from_git(tmp_path):
    call(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", ROOT)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    url = f"git+{repository(tmp_path / 'repository').as_uri()}"
    installs = [install(tmp_path / "wheel", wheel), install(tmp_path / "git", url)]
    assert packaged(installs[0]) == packaged(installs[1])
    assert Path("wgeo/py.typed") in packaged(installs[0])

    project = tmp_path / "project"
    for name in ("trainers", "studies"):
        (project / name).mkdir(parents=True)
        (project / name / "__init__.py").write_text("raise SystemExit('shadowed')")
    # The two hold the same files, so the second's demo may find its runs already trained.
    for scripts in installs:
        use(scripts, project)

    if not shutil.which("tmux"):
        pytest.skip("the app needs tmux to be looked at")
    for scripts in installs:
        look_at_the_app(scripts, project)
