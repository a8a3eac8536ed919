"""Placement and scheduling, against a fake NVML."""

import sys
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from studies import doctor
from studies.devices import machine
from studies.devices.placement import local_devices, place, settings_file
from studies.devices.scheduling import GPU_FULL, assign
from studies.processes.local import LocalLauncher
from trainers.errors import InputError

A, B, C = "cuda:GPU-aaaa-0", "cuda:GPU-bbbb-1", "cuda:GPU-cccc-2"


class FakeNvml:
    class NVMLError(Exception):
        pass

    def __init__(self):
        self.used = [0, 0, 0]
        self.broken = False
        self.nvmlShutdown = lambda: None
        self.nvmlDeviceGetCount = lambda: 3
        self.nvmlDeviceGetHandleByIndex = lambda index: index
        self.nvmlDeviceGetUUID = lambda index: (A, B, C)[index].removeprefix("cuda:")
        self.nvmlDeviceGetName = lambda index: "Fake GPU"
        self.nvmlDeviceGetUtilizationRates = lambda index: SimpleNamespace(gpu=50)
        self.nvmlDeviceGetMemoryInfo = lambda i: SimpleNamespace(used=self.used[i], total=100)

    def nvmlInit(self):
        if self.broken:
            raise self.NVMLError("Driver/library version mismatch")


@pytest.fixture
def nvml(monkeypatch):
    monkeypatch.setitem(sys.modules, "pynvml", fake := FakeNvml())
    monkeypatch.setattr(machine, "torch_has_gpu_support", lambda: True)
    monkeypatch.setattr(machine, "has_mps", lambda: False)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    return fake


@pytest.mark.parametrize(
    ("visible", "device", "expected"),
    [
        (None, "auto", (A, B, C)),
        (None, "cuda:0,cuda:2", (A, C)),
        ("2,0", "cuda:0", (C,)),
        ("GPU-bbbb,0", "cuda", (B, A)),
        ("1,7,0", "auto", (B,)),
        ("MIG-1234", "auto", ("cuda:MIG-1234",)),
        ("", "auto", ("cpu",)),
        ("-1", "auto", ("cpu",)),
    ],
)
def test_devices_honour_cuda_visible_devices(nvml, monkeypatch, visible, device, expected):
    if visible is not None:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert local_devices(device) == expected


def test_a_device_that_is_not_there_is_refused(nvml, monkeypatch):
    with pytest.raises(InputError, match="cuda:0 to cuda:2"):
        local_devices("cuda:3")
    with pytest.raises(InputError, match="must be auto"):
        local_devices("gpu")
    monkeypatch.setattr(machine, "torch_has_gpu_support", lambda: False)
    with pytest.raises(InputError, match="no CUDA support"):
        local_devices("cuda")


def test_launching_works_when_nvml_fails(nvml, monkeypatch):
    nvml.broken = True
    assert "mismatch" in machine.read_gpus().problem
    monkeypatch.setattr(machine, "has_gpu_driver", lambda: False)
    assert local_devices("auto") == ("cpu",)
    monkeypatch.setattr(machine, "has_gpu_driver", lambda: True)
    assert local_devices("auto") == ("cuda:0",)
    assert local_devices("cuda:0,cuda:1") == ("cuda:0", "cuda:1")


def test_doctor_says_when_torch_cannot_use_the_gpu(nvml, monkeypatch, idle):
    monkeypatch.setattr(machine, "torch_has_gpu_support", lambda: False)
    (problem,) = [check for check in doctor.examine(idle[0]) if check.status == "problem"]
    assert problem.detail.startswith("A GPU is present, but this torch build cannot use it")


def test_runs_spread_over_gpus_up_to_their_slots(nvml, idle):
    runs = idle[1]("benchmark", name="b", device="cuda:0,cuda:1", runs_per_gpu=2).runs
    starts, held_back = assign(
        runs[1:], [replace(runs[0], slot=A)], lambda: machine.read_gpus().found
    )
    assert list(starts.items()) == [(runs[1].id, B), (runs[2].id, A), (runs[3].id, B)]
    assert not held_back


def test_a_run_waits_for_a_gpu_that_someone_else_has_filled(nvml, idle, monkeypatch):
    store, ask = idle
    launched = {}
    forker = SimpleNamespace(
        warm=lambda: None, launch=launched.__setitem__, starting=lambda: launched
    )
    monkeypatch.setattr("studies.processes.local.Forker", lambda layout: forker)
    monkeypatch.setattr("studies.processes.local._NVML_EVERY", 0)
    monkeypatch.setattr("studies.processes.local._LOOK_EVERY", 0)
    first, second = ask("benchmark", name="b", methods="wgeo", seeds=2, device="cuda:0,cuda:1").runs
    nvml.used[0] = 90
    launcher = LocalLauncher(store)
    launcher.step()
    assert launched == {first.id: B}
    assert (store.run(second.id).status, store.run(second.id).note) == ("queued", GPU_FULL)
    nvml.used[0] = 10
    launcher.step()
    assert launched == {first.id: B, second.id: A}


def test_cpu_runs_share_the_cores_and_none_starves(idle):
    runs = idle[1]("benchmark", name="b").runs

    def needing(index, threads):
        order = runs[index].order
        order = replace(order, threads=threads, placement=replace(order.placement, cores=4))
        return replace(runs[index], order=order)

    small = [needing(index, 1) for index in range(6)]
    assert len(assign(small, [], tuple)[0]) == 4
    assert assign([needing(6, 4), *small[1:]], [replace(small[0], slot="cpu")], tuple)[0] == {}
    assert list(assign([needing(6, 8), *small], [], tuple)[0]) == [runs[6].id]


@pytest.fixture
def slurm_settings(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    monkeypatch.setattr("shutil.which", lambda name: name)
    settings_file().parent.mkdir()
    return settings_file()


def test_slurm_flags_override_the_settings_file(slurm_settings):
    slurm_settings.write_text('[slurm]\npartition = "a"\naccount = "lab"\ntime = 90\njobs = 3\n')
    slurm = place({"on": "slurm", "partition": "b"}).slurm
    assert (slurm.partition, slurm.account, slurm.minutes, slurm.jobs) == ("b", "lab", 90, 3)
    assert place({"on": "slurm", "time": "1-02:30:00"}).slurm.minutes == 1590
    assert place({"on": "slurm", "device": "cpu"}).slurm.gpus == 0
    slurm_settings.write_text('[slurm]\npartiton = "a"\n')
    with pytest.raises(InputError, match=r"settings\.toml.*Did you mean 'partition'"):
        place({"on": "slurm"})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_settings_file_is_read_as_editors_save_it(slurm_settings, encoding):
    slurm_settings.write_bytes('# café\r\n[slurm]\r\naccount = "lab"\r\n'.encode(encoding))
    assert place({"on": "slurm"}).slurm.account == "lab"
    slurm_settings.write_bytes("[slurm]\naccount = lab\n".encode(encoding))
    with pytest.raises(InputError, match=r"settings\.toml is not valid TOML.*needs quotes"):
        place({"on": "slurm"})


@pytest.mark.parametrize(
    "values",
    [
        {"partition": "a\nrm x"},
        {"account": "$(x)"},
        {"memory": "32"},
        {"time": "2"},
        {"time": "soon"},
    ],
)
def test_text_that_could_change_a_slurm_script_is_refused(slurm_settings, values):
    with pytest.raises(InputError, match=f"--{next(iter(values))}"):
        place({"on": "slurm", **values})
