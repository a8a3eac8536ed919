"""Whatever happens to a run, it fails with advice or resumes to the same result."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from tests.trainers.small_runs import after, configured, results, run, small_cohort
from trainers.errors import TrainingError
from trainers.failures import explained_failures
from trainers.runtime import Stopped
from trainers.settings.catalogue import METHODS
from trainers.training.hardware import choose_device, choose_precision
from trainers.training.learner import Learner
from trainers.training.run_folder import RunFolder

COHORT = small_cohort(labels=3)


class Killed(BaseException):
    """Nothing in the loop may catch it."""


@pytest.mark.parametrize(("method", "rule"), [("jtt", "fair"), ("wgeo", "last")])
def test_dying_before_any_change_on_disk_loses_nothing(method, rule, tmp_path, monkeypatch):
    config = configured(COHORT, method, select=rule, epochs=3)
    changes, fatal = 0, None

    def mortal(change):
        def attempt(path, *arguments, **keywords):
            nonlocal changes
            if "missing_ok" not in keywords:  # Leave out the clearing of temporary files.
                changes += 1
                if changes == fatal:
                    raise Killed
            return change(path, *arguments, **keywords)

        return attempt

    monkeypatch.setattr(Path, "replace", mortal(Path.replace))
    monkeypatch.setattr(Path, "unlink", mortal(Path.unlink))
    report = run(config, COHORT, tmp_path / "whole", test=True)[-1]
    assert changes > 12
    for fatal in range(1, changes + 1):
        changes, folder = 0, tmp_path / str(fatal)
        with pytest.raises(Killed):
            run(config, COHORT, folder, test=True)
        assert run(config, COHORT, folder, test=True)[-1] == report
        assert results(folder) == results(tmp_path / "whole")


KILLED_WHILE_SAVING = """
import os, pathlib, signal, sys
from tests.trainers.small_runs import configured, run, small_cohort
from trainers.training import loop
loop.warm_up()
cohort = small_cohort(labels=3)
for method in sys.argv[2:]:
    if os.fork() == 0:
        loop.CHECKPOINT_SECONDS, saves, write = 0, [], pathlib.Path.write_bytes
        def dying(path, content):
            saves.extend([path] * ("last.pt" in path.name))
            if len(saves) == 8:
                write(path, content[: len(content) // 2])
                os.kill(os.getpid(), signal.SIGKILL)
            return write(path, content)
        pathlib.Path.write_bytes = dying
        run(configured(cohort, method), cohort, pathlib.Path(sys.argv[1], method))
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@pytest.mark.slow
def test_a_process_killed_while_saving_resumes_to_the_same_bytes(tmp_path, pytestconfig):
    command = [sys.executable, "-c", KILLED_WHILE_SAVING, tmp_path, *METHODS]
    statuses = subprocess.check_output(command, cwd=pytestconfig.rootpath).split()
    assert list(map(int, statuses)) == [-signal.SIGKILL] * len(METHODS)
    for method in METHODS:
        (half_written,) = (tmp_path / method).glob(".last.pt.*")
        for folder in (tmp_path, tmp_path / "whole"):
            run(configured(COHORT, method), COHORT, folder / method)
        half_written.unlink()
        assert results(tmp_path / method) == results(tmp_path / "whole" / method)


@pytest.mark.parametrize("method", METHODS)
def test_a_loss_that_becomes_nan_fails_with_that_reason(method, tmp_path):
    with pytest.raises(TrainingError, match=r"diverged in .*NaN.*lower --lr"):
        run(configured(COHORT, method, lr=1e30), COHORT, tmp_path)
    assert not RunFolder(tmp_path).last.exists()


def test_running_out_of_cpu_memory_gives_advice(tmp_path, monkeypatch):
    monkeypatch.setattr(Learner, "step", lambda *_: torch.empty(2**60, dtype=torch.uint8))
    with pytest.raises(TrainingError, match=r"Out of memory .* smaller --batch-size"):
        run(configured(COHORT), COHORT, tmp_path)


@pytest.mark.parametrize(
    "error",
    [
        torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB"),
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
        RuntimeError("MPS backend out of memory (MPS allocated: 9.01 GB)"),
        MemoryError(),
    ],
)
def test_running_out_of_other_memory_gives_advice(error):
    with (
        pytest.raises(TrainingError, match="Out of memory"),
        explained_failures(configured(COHORT)),
    ):
        raise error


def test_other_errors_are_not_disguised():
    with pytest.raises(RuntimeError, match="a bug"), explained_failures(configured(COHORT)):
        raise RuntimeError("a bug")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("victim", ["last.pt", "2.safetensors", "validation-2.npy"])
def test_a_full_disk_fails_clearly_and_leaves_the_checkpoint_whole(victim, tmp_path, monkeypatch):
    config, folder = configured(COHORT, select="last"), RunFolder(tmp_path / "full")
    run(config, COHORT, tmp_path / "whole")
    with pytest.raises(Stopped):
        run(config, COHORT, folder.path, should_stop=after(5))
    checkpoint, write = folder.last.read_bytes(), Path.write_bytes
    with monkeypatch.context() as patch, pytest.raises(TrainingError, match="disk is full"):
        full = Path("/dev/full")
        patch.setattr(Path, "write_bytes", lambda p, c: write(full if victim in p.name else p, c))
        run(config, COHORT, folder.path)
    assert folder.last.read_bytes() == checkpoint
    run(config, COHORT, folder.path)
    assert results(folder.path) == results(tmp_path / "whole")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_foreign_files_are_never_unpickled(tmp_path):
    folder = RunFolder(tmp_path)
    torch.save({"position": Trap(tmp_path / "sprung")}, folder.last)
    with pytest.raises(TrainingError, match="not a wgeo checkpoint"):
        run(configured(COHORT), COHORT, tmp_path)
    with pytest.raises(TrainingError, match="never unpickles"):
        run(configured(COHORT, weights=str(folder.last)), COHORT, tmp_path / "other")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("cuda", "mps", "chosen"), [(True, True, "cuda"), (False, True, "mps"), (False, False, "cpu")]
)
def test_auto_takes_cuda_then_mps_then_cpu(cuda, mps, chosen, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(torch.mps, "is_available", lambda: mps)
    assert choose_device("auto").type == chosen


@pytest.mark.parametrize(("major", "precision"), [(9, "bfloat16"), (7, "float16"), (6, "float32")])
def test_precision_follows_the_gpu(major, precision, monkeypatch, tmp_path):
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: (major, 0))
    config = configured(small_cohort(images_in=tmp_path))
    assert choose_precision(config, torch.device("cuda")) == precision


@pytest.mark.parametrize(("name", "message"), [("cuda:99", "wgeo doctor"), ("tpu", "Use auto")])
def test_a_missing_device_is_never_replaced_silently(name, message):
    with pytest.raises(TrainingError, match=message):
        choose_device(name)
