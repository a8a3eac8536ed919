"""Which waiting runs start now, and on which device. Pure functions."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from studies.devices.machine import Gpu
from studies.store.records import Placement, Run
from trainers.settings.config import RunConfig

GPU_FULL = "waiting: other programs fill the GPU's memory"


def slot_count(placement: Placement, config: RunConfig) -> int:
    """How many such runs can train at once."""
    if placement.slurm:
        return placement.slurm.jobs
    if placement.devices == ("cpu",):
        return max(1, placement.cores // config.threads(placement.cores))
    return len(placement.devices) * placement.runs_per_gpu


def assign(
    waiting: Iterable[Run], running: Sequence[Run], gpus: Callable[[], Sequence[Gpu]]
) -> tuple[dict[str, str], set[str]]:
    """Returns a device for each run that starts, and the runs that only a full GPU holds back."""
    on = Counter(run.slot for run in running)
    threads = sum(run.order.threads for run in running if run.slot == "cpu")
    cpu_blocked = False
    starts, held_back = {}, set()
    for run in waiting:
        placement = run.order.placement
        if placement.devices == ("cpu",):
            # Nothing overtakes a run that waits for cores, or small runs would starve a large one.
            cpu_blocked |= threads > 0 and threads + run.order.threads > placement.cores
            if not cpu_blocked:
                starts[run.id] = "cpu"
                threads += run.order.threads
            continue
        free = [device for device in placement.devices if on[device] < placement.runs_per_gpu]
        roomy = [device for device in free if _has_room(device, placement.runs_per_gpu, gpus())]
        if roomy:
            starts[run.id] = min(roomy, key=lambda device: on[device])
            on[starts[run.id]] += 1
        elif free:
            held_back.add(run.id)
    return starts, held_back


def _has_room(device: str, runs_per_gpu: int, gpus: Sequence[Gpu]) -> bool:
    """At least half of this run's share of the memory is free, or NVML cannot tell."""
    for gpu in gpus:
        if gpu.slot == device and gpu.total and gpu.used is not None:
            return gpu.total - gpu.used >= gpu.total / (2 * runs_per_gpu)
    return True
