import shutil
from types import SimpleNamespace

import pytest

from trainers.disks.mounts import FileSystem
from trainers.errors import InputError


def test_a_study_that_the_disk_cannot_hold_is_not_queued(idle, monkeypatch):
    store, ask = idle
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=100_000))
    with pytest.raises(InputError, match=r"42 runs would need about .* nothing is queued"):
        ask("benchmark", name="b")
    assert not store.path.exists()


def test_a_large_study_on_a_network_disk_is_told_of_quotas(idle, monkeypatch):
    ask = idle[1]
    monkeypatch.setattr("studies.queue.room._WORTH_SAYING", 100_000)
    assert "quota" not in " ".join(ask("benchmark", name="b").warnings)
    monkeypatch.setattr(
        "studies.queue.room.file_system", lambda _: FileSystem("nfs", "/", "shared")
    )
    assert "quota" in " ".join(ask("benchmark", name="b").warnings)
