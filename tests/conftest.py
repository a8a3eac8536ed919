import os
import signal
import tarfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# Tests run side by side, where a thread that spins as it waits would starve the one it waits for.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")

# Under `&` or nohup these are ignored, and every command that a test starts would inherit that.
# A handler is not inherited, so the commands meet Ctrl-C and a hang-up as they do at a terminal.
for number in (signal.SIGINT, signal.SIGHUP):
    if signal.getsignal(number) is signal.SIG_IGN:
        signal.signal(number, lambda *_: None)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests never touch the user's cache, store or settings."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WGEO_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("config")))
        patch.delenv("WGEO_STORE", raising=False)
        yield


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("WGEO_TEST_DATA"):
        pytest.skip("WGEO_TEST_DATA is unset, so there is no real data to test on")
    return Path(os.environ["WGEO_TEST_DATA"]).resolve()


@pytest.fixture
def lab(tmp_path):
    from tests.lab import Lab

    made = Lab(tmp_path)
    yield made
    made.kill_everything()


@pytest.fixture
def released_store(tmp_path):
    """A store of format 1, made by `wgeo demo`. See tests/studies/stores/make.py."""
    from studies.store.store import Store

    with tarfile.open(Path(__file__).parent / "studies/stores/format-1.tar.xz") as archive:
        archive.extractall(tmp_path / "released", filter="data")
    return Store(tmp_path / "released")
