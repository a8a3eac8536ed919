import copy
import shutil

import pytest

from studies.queue import wake
from studies.store.store import Store
from tests.wgeo_tui.app.stores import busy_store


@pytest.fixture(scope="session")
def busy_original(tmp_path_factory):
    return busy_store(tmp_path_factory.mktemp("busy"))


@pytest.fixture
def stage(busy_original, tmp_path, monkeypatch, supervisors):
    """A copy of the busy store and its cohort, in the working folder."""
    shutil.copytree(busy_original.store.path.parent, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    own = copy.copy(busy_original)
    own.store, own.dataset = Store(tmp_path / "wgeo-runs"), tmp_path / "cohort/dataset.toml"
    return own


@pytest.fixture
def supervisors(monkeypatch):
    """The supervisors that would have started. The test in tmux starts real ones."""
    started = []
    monkeypatch.setattr(wake, "_start_supervisor", started.append)
    return started


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch, tmp_path_factory):
    for name in ("NO_COLOR", "COLORFGBG", "TEXTUAL_THEME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm-256color")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("config")))
