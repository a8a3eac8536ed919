"""Which waiting runs start now, and on which device. Pure functions."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence

from studies.devices.machine import Gpu
from studies.store.records import Placement, Run
from trainers.settings.config import RunConfig

GPU_FULL = "waiting: other programs fill the GPU's memory"
_SLIVERS = 8
"""Small runs on one GPU, at most."""
_SLIVER_BYTES = 2 * 2**30
"""For a CUDA context, and a backbone's features while they are computed."""


def is_small(config: RunConfig) -> bool:
    """Whether it trains a few small matrices, which leave most of a GPU idle."""
    return config.model == "mlp" or config.freeze


def slot_count(placement: Placement, config: RunConfig) -> int:
    """How many such runs can train at once."""
    if placement.slurm:
        return placement.slurm.jobs
    if placement.devices == ("cpu",):
        return max(1, placement.cores // config.threads(placement.cores))
    each = _slivers(placement) if _takes_sliver(placement, config) else placement.runs_per_gpu
    return len(placement.devices) * each


def assign(
    waiting: Iterable[Run],
    running: Sequence[Run],
    gpus: Callable[[], Sequence[Gpu]],
    set_aside: Collection[str] = (),
) -> tuple[dict[str, str], set[str]]:
    """Returns a device for each run that starts, and the runs that only a full GPU holds back."""
    # Slivers are counted apart, so that neither kind of run waits for the other.
    on = Counter((run.slot, _takes_sliver(run.order.placement, run.config)) for run in running)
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
        sliver = _takes_sliver(placement, run.config)
        known = {gpu.slot: gpu for gpu in gpus()}
        free = False
        roomy: list[tuple[int, int, int, float, int, str]] = []
        for device in _candidates(run, set_aside):
            gpu, ours = known.get(device), on[device, True] + on[device, False]
            if on[device, sliver] >= _most(placement, sliver, gpu) or (
                gpu and gpu.exclusive and ours
            ):
                continue
            free = True
            if _has_room(gpu, placement.runs_per_gpu, sliver):
                roomy.append((on[device, False], ours, *_use(gpu), len(roomy), device))
        if roomy:
            starts[run.id] = min(roomy)[-1]
            on[starts[run.id], sliver] += 1
        elif free:
            held_back.add(run.id)
    return starts, held_back


def _takes_sliver(placement: Placement, config: RunConfig) -> bool:
    alone = placement.slivers and placement.runs_per_gpu == 1
    return alone and placement.devices[0].startswith("cuda") and is_small(config)


def _slivers(placement: Placement) -> int:
    """Each keeps a core busy."""
    return max(1, min(_SLIVERS, -(-placement.cores // len(placement.devices))))


def _most(placement: Placement, sliver: bool, gpu: Gpu | None) -> int:
    if not sliver:
        return placement.runs_per_gpu
    # Runs that start together do not show in the memory in use, so the total must hold them.
    fit = gpu.total // _SLIVER_BYTES if gpu and gpu.total else _SLIVERS
    return max(1, min(_slivers(placement), fit))


def _candidates(run: Run, set_aside: Collection[str]) -> Sequence[str]:
    """With no sound device left it takes any, and fails with the reason rather than waits."""
    untried = [device for device in run.order.placement.devices if device not in run.faults]
    return [d for d in untried if d not in set_aside] or untried or run.order.placement.devices


def _use(gpu: Gpu | None) -> tuple[int, float]:
    """Load in steps of 10%, which the noise of an idle GPU does not reach, and then memory."""
    if gpu is None:
        return 0, 0
    return (gpu.load or 0) // 10, (gpu.used or 0) / (gpu.total or 1)


def _has_room(gpu: Gpu | None, runs_per_gpu: int, sliver: bool) -> bool:
    """At least half of this run's share of the memory is free, or NVML cannot tell."""
    if gpu is None or not gpu.total or gpu.used is None:
        return True
    half = gpu.total / (2 * runs_per_gpu)
    return gpu.total - gpu.used >= (min(half, _SLIVER_BYTES) if sliver else half)
