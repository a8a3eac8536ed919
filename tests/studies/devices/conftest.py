import sys
from types import SimpleNamespace

import pytest

from studies.devices import machine, probe

A, B, C = "cuda:GPU-aaaa-0", "cuda:GPU-bbbb-1", "cuda:GPU-cccc-2"
GIB = 2**30


class FakeNvml:
    """Three GPUs of 100 GiB. A handle is an index, or for a MIG slice a pair of them."""

    class NVMLError(Exception):
        pass

    def __init__(self):
        self.used, self.load = [0, 0, 0], [50, 50, 50]
        self.broken, self.lost, self.exclusive, self.slices = "", None, False, {}
        self.capability, self.driver = (8, 0), "580.65"
        self.answers, self.probed = {}, []
        self.nvmlShutdown = lambda: None
        self.nvmlSystemGetDriverVersion = lambda: self.driver
        self.nvmlDeviceGetCount = lambda: 3
        self.nvmlDeviceGetName = lambda handle: "Fake GPU"
        self.nvmlDeviceGetCudaComputeCapability = lambda index: self.capability
        self.nvmlDeviceGetComputeMode = lambda index: 3 * self.exclusive
        self.nvmlDeviceGetMaxMigDeviceCount = lambda index: 7

    def _require(self, condition, otherwise):
        if not condition:
            raise self.NVMLError(otherwise)

    def nvmlInit(self):
        self._require(not self.broken, self.broken)

    def nvmlDeviceGetHandleByIndex(self, index):
        self._require(index != self.lost, "GPU is lost")
        return index

    def nvmlDeviceGetMigMode(self, index):
        self._require(index in self.slices, "Not Supported")
        return [1, 1]

    def nvmlDeviceGetMigDeviceHandleByIndex(self, index, place):
        self._require(place < self.slices[index], "Not Found")
        return index, place

    def nvmlDeviceGetUUID(self, handle):
        if isinstance(handle, tuple):
            return "MIG-{}-{}".format(*handle)
        return (A, B, C)[handle].removeprefix("cuda:")

    def nvmlDeviceGetUtilizationRates(self, handle):
        self._require(isinstance(handle, int) and handle not in self.slices, "Not Supported")
        return SimpleNamespace(gpu=self.load[handle])

    def nvmlDeviceGetMemoryInfo(self, handle):
        self._require(handle not in self.slices, "Insufficient Permissions")
        if isinstance(handle, tuple):
            return SimpleNamespace(used=0, total=10 * GIB)
        return SimpleNamespace(used=self.used[handle] * GIB, total=100 * GIB)

    def try_gpu(self, entry):
        self.probed.append(f"cuda:{entry}")
        return self.answers.get(f"cuda:{entry}", "")


@pytest.fixture
def nvml(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pynvml", fake := FakeNvml())
    monkeypatch.setattr(machine, "torch_build", lambda: "2.14.1+cu130")
    monkeypatch.setattr(machine, "has_mps", lambda: False)
    monkeypatch.setattr(probe, "try_gpu", fake.try_gpu)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setenv("WGEO_CACHE", str(tmp_path / "cache"))
    return fake
