import grp
import os
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from studies.store.sharing import closed_above, share
from studies.upkeep.doctor import examine
from tests.lab import Lab, until
from trainers.errors import InputError

NOBODY = 65534


def closed_to_the_group(store):
    gid = store.path.stat().st_gid
    return [
        path
        for path in (store.path, *store.path.rglob("*"))
        if path.stat().st_gid != gid or path.stat().st_mode & 0o060 != 0o060
    ]


def test_sharing_opens_what_is_there_and_what_is_added_and_can_be_undone(idle):
    store, ask = idle
    group = grp.getgrgid(os.getgid()).gr_name
    ask("train")
    assert stat.S_IMODE(store.path.stat().st_mode) == 0o700
    share(store, group)
    ask("benchmark", name="b", methods="wgeo", seeds=2)
    assert closed_to_the_group(store) == []
    assert stat.S_IMODE(store.path.stat().st_mode) == 0o2770
    assert f"shared with the group {group}" in [check.detail for check in examine(store)]
    share(store, None)
    assert (store.group, stat.S_IMODE(store.path.stat().st_mode) & 0o777) == (None, 0o700)


def test_an_unknown_group_and_a_closed_folder_above_are_named(idle, monkeypatch):
    store = idle[0]
    with pytest.raises(InputError, match="no Unix group 'no such'"):
        share(store, "no such")
    assert not store.path.exists()
    store.path.parent.chmod(0o700)
    share(store, str(os.getgid()))
    assert closed_above(store) == store.path.parent.resolve()


@pytest.fixture
def common():
    """A lab in a folder that everyone may enter, and a way to run wgeo there as another user."""
    if os.geteuid():
        pytest.skip("acting as another user needs root")
    with tempfile.TemporaryDirectory() as scratch:
        lab, home = Lab(Path(scratch)), Path(scratch, "home")
        lab.folder.chmod(0o755)
        home.mkdir()
        os.chown(home, NOBODY, NOBODY)
        env = {"HOME": str(home), "PYTHONPATH": os.pathsep.join(sys.path), "PATH": os.defpath}
        as_guest = {"user": NOBODY, "group": NOBODY, "extra_groups": [], "umask": 0o077}
        name = "python{}.{}".format(*sys.version_info)
        for python in filter(None, (sys.executable, shutil.which(name, path=os.defpath))):
            try:
                check = [python, "-P", "-c", "import studies, msgspec"]
                subprocess.run(check, env=env, check=True, capture_output=True, **as_guest)
                break
            except (OSError, subprocess.CalledProcessError):
                continue
        else:
            pytest.skip("no other user can run this Python")

        def guest(*words, status=0):
            command = [python, "-P", "-m", "wgeo_tui", *words]
            done = subprocess.run(
                command, cwd=scratch, env=env, capture_output=True, text=True, **as_guest
            )
            assert done.returncode == status, done.stderr
            return done.stdout + done.stderr

        yield lab, guest
        lab.kill_everything()


@pytest.mark.slow
def test_a_colleague_reads_and_adds_only_once_the_store_is_shared(common):
    lab, guest = common
    first = lab.json("train", lab.dataset, "--method", "baseline")["id"]
    assert "wgeo share" in guest("runs", status=2)
    lab.wgeo("share", grp.getgrgid(NOBODY).gr_name)
    guest("benchmark", lab.dataset, "--name", "b", "--methods", "wgeo,thresholds", "--seeds", "1")
    assert lab.count(first, "started") == 1
    assert {run.order.placement.user for run in lab.store.runs()} == {0, NOBODY}
    ours = lab.json("train", lab.dataset, "--seed", "1")["id"]
    until(lambda: not lab.processes())
    assert closed_to_the_group(lab.store) == []
    assert "Only the owner" in guest("share", "--private", status=2)
    guest("delete", ours)
    assert not list(lab.store.path.glob("trash/*"))
