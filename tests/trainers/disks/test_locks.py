import errno
import fcntl
import os
import subprocess
import sys

import pytest

from trainers.disks import locks, mounts
from trainers.disks.locks import NoLocks, holding, is_held

COUNT = """
import sys
from pathlib import Path
from trainers.disks import locks
locks.this_node = lambda: sys.argv[2]
for _ in range(40):
    # Only the markers: each of these nodes would be granted its flock.
    with locks.marking(Path(sys.argv[1], "lock"), 120) as won:
        count = Path(sys.argv[1], "count")
        assert won
        count.write_text(str(int(count.read_text()) + 1))
"""


def test_nodes_that_flock_does_not_exclude_take_turns(tmp_path):
    (tmp_path / "count").write_text("0")
    nodes = [subprocess.Popen([sys.executable, "-c", COUNT, tmp_path, name]) for name in "abc"]
    assert [node.wait() for node in nodes] == [0, 0, 0]
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("count", "120")]


def test_another_nodes_marker_holds_until_it_lapses(tmp_path, monkeypatch):
    lock = tmp_path / "lock"
    with monkeypatch.context() as there:
        there.setattr(locks, "this_node", lambda: "other")
        there.setattr(locks.Marker, "_renew", lambda self: None)
        paused = locks.Marker(lock)
        assert paused.claim()
    assert is_held(lock)
    with holding(lock, 0) as won:
        assert won is None
    assert paused.stands()
    os.utime(tmp_path / "lock@other", (0, 0))
    assert not is_held(lock)
    with holding(lock, 0) as won:
        assert won.stands()
        assert not paused.stands()


def test_a_dead_process_of_this_node_holds_nothing(tmp_path):
    (tmp_path / f"lock@{locks.this_node()}").touch()
    assert not is_held(tmp_path / "lock")
    with holding(tmp_path / "lock", 0) as won:
        assert won
        assert is_held(tmp_path / "lock")


def test_a_holder_keeps_renewing_its_marker(tmp_path, monkeypatch):
    from tests.lab import until

    monkeypatch.setattr(locks, "_RENEW", 0.01)
    with holding(tmp_path / "lock", 0):
        (marker,) = tmp_path.glob("lock@*")
        os.utime(marker, (0, 0))
        assert until(lambda: marker.stat().st_mtime)


@pytest.mark.parametrize("failure", [errno.ENOSYS, errno.ENOLCK, None])
def test_a_disk_without_flock_is_named(tmp_path, monkeypatch, failure):
    def flock(descriptor, mode):
        if failure:
            raise OSError(failure, os.strerror(failure))

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.raises(NoLocks, match="has no file locks"), holding(tmp_path / "lock", 0):
        pass


@pytest.mark.parametrize(
    ("kind", "options", "reach"),
    [
        ("gpfs", "rw", "node"),
        ("beegfs", "rw", "node"),
        ("lustre", "rw,localflock", "node"),
        ("lustre", "rw,flock", "shared"),
        ("lustre", "rw,noflock", "none"),
        ("nfs4", "rw,local_lock=none", "shared"),
        ("nfs", "rw,nolock", "node"),
        ("fuse.sshfs", "rw", "unknown"),
    ],
)
def test_a_mount_tells_how_far_its_locks_reach(tmp_path, monkeypatch, kind, options, reach):
    table = tmp_path / "mounts"
    table.write_text(f"a / ext4 rw 0 0\nb /our\\040lab {kind} {options} 0 0\nc /our xfs rw 0 0\n")
    monkeypatch.setattr(mounts, "_TABLE", table)
    (tmp_path / "link").symlink_to("/our lab/store")
    assert mounts.file_system(tmp_path / "link") == mounts.FileSystem(kind, "/our lab", reach)
