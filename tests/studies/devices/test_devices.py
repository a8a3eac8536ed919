"""Placement and scheduling, against a fake NVML."""

from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from studies.devices import machine, probe
from studies.devices.placement import local_devices, place, place_and_probe
from studies.devices.scheduling import GPU_FULL, assign, slot_count
from studies.processes.local import LocalLauncher
from studies.store import event_log
from studies.upkeep import doctor
from tests.studies.devices.conftest import GIB, A, B, C
from trainers import events
from trainers.errors import InputError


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
    nvml.broken = "Driver/library version mismatch"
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
    where = {"device": "cuda:0,cuda:1", "runs_per_gpu": 1}
    first, second = ask("benchmark", name="b", methods="wgeo", seeds=2, **where).runs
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


def test_a_machine_without_a_driver_has_no_problem(nvml, monkeypatch):
    nvml.broken = "NVML Shared Library Not Found"
    monkeypatch.setattr(machine, "has_gpu_driver", lambda: False)
    assert machine.read_gpus() == machine.Gpus()


def test_the_least_used_gpu_goes_first(nvml, idle):
    runs = idle[1]("benchmark", name="b", device="cuda", runs_per_gpu=1).runs
    nvml.load, nvml.used = [90, 3, 1], [0, 10, 30]
    assert list(assign(runs, [], lambda: machine.read_gpus().found)[0].values()) == [B, C, A]


def test_small_runs_share_a_gpu_and_leave_it_to_a_large_one_too(nvml, idle, monkeypatch):
    monkeypatch.setattr(machine, "allowed_cores", lambda: 32)
    small = idle[1]("benchmark", name="b", device="cuda:0").runs[:10]
    large = [
        replace(run, id=f"{run.id}+", config=replace(run.config, model="resnet34")) for run in small
    ]
    frozen = [
        replace(run, config=replace(run.config, freeze=True, method="refit")) for run in large
    ]

    def started(runs):
        return list(assign(runs, [], lambda: machine.read_gpus().found)[0])

    assert started([*small, *large]) == [run.id for run in (*small[:8], large[0])]
    assert len(started(frozen)) == 8 == slot_count(small[0].order.placement, small[0].config)
    nvml.exclusive = True
    assert len(started(small)) == 1


def test_a_gpu_divided_by_mig_is_its_slices(nvml, monkeypatch):
    nvml.slices = {1: 2}
    slices = ("cuda:MIG-1-0", "cuda:MIG-1-1")
    assert local_devices("auto") == (A, *slices, C)
    assert local_devices("cuda:1") == slices
    assert local_devices("cuda:2") == (C,)
    assert machine.read_gpus().found[1].total == 10 * GIB
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "GPU-bbbb")
    assert local_devices("auto") == slices


def test_a_gpu_that_fell_off_the_bus_hides_no_other(nvml):
    nvml.lost = 0
    placement, (warning,) = place_and_probe({})
    assert placement.devices == (B, C)
    assert "GPU 0: NVML: GPU is lost" in warning
    assert local_devices("cuda:2") == (C,)


def test_gpus_are_probed_once_and_the_unfit_left_out(nvml):
    nvml.answers = {A: "CUDA error: no kernel image is available", B: "CUDA out of memory"}
    placement, (warning,) = place_and_probe({})
    assert placement.devices == (B, C)
    assert "GPU 0 (Fake GPU): CUDA error: no kernel image" in warning
    with pytest.raises(InputError, match="no kernel image"):
        place_and_probe({"device": "cuda:0,cuda:2"})
    assert nvml.probed.count(C) == 1
    nvml.answers[B] = "it computes wrongly"
    assert place_and_probe({"device": "cuda"})[0].devices == (C,)


@pytest.mark.parametrize(
    ("capability", "driver", "advice"),
    [
        ((7, 0), "580.65", "whl/cu126"),
        ((6, 0), "535.1", "whl/cu126"),
        ((8, 0), "550.54", "whl/cu126"),
        ((12, 0), "570.86", "whl/cu128"),
        ((8, 0), "470.1", "525 or later"),
        ((3, 7), "470.1", "this old"),
        ((9, 0), "580.65", "should fit"),
    ],
)
def test_an_unfit_build_is_told_what_to_install(nvml, idle, capability, driver, advice):
    nvml.capability, nvml.driver = capability, driver
    nvml.answers = dict.fromkeys((A, B, C), "no kernel image")
    placement, (warning,) = place_and_probe({})
    assert placement.devices == ("cpu",)
    assert advice in warning
    with pytest.raises(InputError, match=advice):
        place_and_probe({"device": "cuda"})
    checks = {check.name: check.detail for check in doctor.examine(idle[0])}
    assert advice in checks["torch on gpu"]
    assert checks["--device auto"] == "cpu"


@pytest.mark.slow
def test_the_probe_reports_a_gpu_that_is_not_there():
    assert probe.try_gpu("GPU-absent") not in ("", "torch crashed when asked")


def drain(store, monkeypatch, broken, aborts=False):
    """Launch with workers that end at once, and return each launch as (run, slot)."""
    launches = []

    def launch(run_id, slot):
        launches.append((run_id, slot))
        if aborts and broken(run_id, slot):
            return
        failed = events.Failed("ECC error.", True) if broken(run_id, slot) else events.Failed("ran")
        event_log.append(store.folder(run_id).events, failed)

    forker = SimpleNamespace(warm=lambda: None, launch=launch, starting=set)
    monkeypatch.setattr("studies.processes.local.Forker", lambda layout: forker)
    monkeypatch.setattr("studies.processes.local._LOOK_EVERY", 0)
    monkeypatch.setattr("studies.processes.launching.RESUME_DELAY", 0)
    launcher = LocalLauncher(store)
    for _ in range(50):
        launcher.step()
    assert not store.active_runs()
    return launches


@pytest.mark.parametrize("bad", [{A}, {A, B}])
def test_a_broken_gpu_is_set_aside_and_fails_no_run(nvml, idle, monkeypatch, caplog, bad):
    store, ask = idle
    ask("benchmark", name="b", seeds=2, device="cuda", runs_per_gpu=1)
    launches = drain(store, monkeypatch, lambda run, slot: slot in bad)
    assert [run.note for run in store.runs()] == ["ran"] * 14
    assert sorted(slot for _, slot in launches if slot in bad) == sorted(bad)
    assert f"{A} is set aside" in caplog.text
    said = [check.detail for check in doctor.examine(store) if check.name == "gpu fault"]
    assert sorted(sentence.split()[0] for sentence in said) == sorted(bad)


def test_a_gpu_that_kills_its_workers_is_set_aside_too(nvml, idle, monkeypatch):
    store, ask = idle
    ask("benchmark", name="b", seeds=1, device="cuda", runs_per_gpu=1)
    launches = drain(store, monkeypatch, lambda run, slot: slot == A, aborts=True)
    assert [run.note for run in store.runs()] == ["ran"] * 7
    assert [slot for _, slot in launches].count(A) == 2


def test_a_run_that_dies_everywhere_condemns_no_gpu(nvml, idle, monkeypatch):
    store, ask = idle
    first, *_ = ask("benchmark", name="b", seeds=2, device="cuda", runs_per_gpu=1).runs
    launches = drain(store, monkeypatch, lambda run, slot: run == first.id, aborts=True)
    assert "Interrupted 5 times" in store.run(first.id).note
    assert not any(run.faults for run in store.runs())
    assert len({slot for _, slot in launches[-4:]}) == 3


def test_a_fault_that_follows_one_run_condemns_no_gpu(nvml, idle, monkeypatch):
    store, ask = idle
    first, *_ = ask("benchmark", name="b", seeds=2, device="cuda", runs_per_gpu=1).runs
    launches = drain(store, monkeypatch, lambda run, slot: run == first.id)
    assert [run.note for run in store.runs()] == ["ECC error.", *["ran"] * 13]
    assert sorted(slot for run, slot in launches if run == first.id) == [A, B, C]
    assert len({slot for _, slot in launches[-4:]}) == 3


def test_resuming_keeps_the_devices_that_it_does_not_name(nvml):
    old = place({"device": "cuda:1", "runs_per_gpu": 2})
    assert place({}, old) == old
    assert place({"runs_per_gpu": 3}, old) == replace(old, runs_per_gpu=3)
    assert place({"device": "cuda:2"}, old) == replace(old, devices=(C,))
    assert place({}, replace(old, host="elsewhere")) == place({})
