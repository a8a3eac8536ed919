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


def test_a_search_that_a_timeout_ends_is_not_sized_by_its_trials(idle, monkeypatch):
    ask = idle[1]
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**8))
    with pytest.raises(InputError, match="1,000 runs would need"):
        ask("tune", name="t", trials=1000)
    assert ask("tune", name="t", trials=1000, timeout=60).study.plan.trials == 1000
