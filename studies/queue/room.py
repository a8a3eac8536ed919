"""Whether the store's disk can hold a study, known before it is queued."""

import shutil
from collections.abc import Sequence

from studies.devices.scheduling import is_small, slot_count
from studies.store.records import Placement
from studies.store.store import Store
from trainers.cohorts.cohort import Cohort
from trainers.disks.mounts import file_system
from trainers.errors import InputError
from trainers.images.upkeep import size_text
from trainers.settings.config import RunConfig
from trainers.text import counted
from trainers.training.ahead import disk_needed

_WORTH_SAYING = 5e9
"""Bytes that may exceed a quota, which a disk's free space does not show."""


def check_room(
    store: Store, configs: Sequence[RunConfig], cohort: Cohort, placement: Placement
) -> list[str]:
    """Refuse runs that the disk cannot hold, and return warnings. Trained runs need nothing."""
    ids = [config.identity(cohort.fingerprint) for config in configs]
    trained = {run.id for run in store.runs(ids) if run.selected_epoch is not None}
    configs = [config for config, id in zip(configs, ids, strict=True) if id not in trained]
    if not configs:
        return []
    sizes = len(cohort.truth.label_names), len(cohort.rows("validation")), len(cohort.rows("test"))
    needs = [disk_needed(config, *sizes) for config in configs]
    while_training = sorted((need.training - need.finished for need in needs), reverse=True)
    needed = sum(need.finished for need in needs)
    needed += sum(while_training[: slot_count(placement, configs[0])])
    folder = next(path for path in (store.path, *store.path.parents) if path.exists())
    free = shutil.disk_usage(folder).free
    said = f"{counted(len(configs), 'run')} would need about {size_text(needed)} in {store.path}"
    if needed > free:
        raise InputError(
            f"{said}, and its disk has {size_text(free)} free, so nothing is queued. Free some "
            "space, as `wgeo clean` does, ask for fewer runs, or choose another disk with --store."
        )
    warnings = []
    if needed > _WORTH_SAYING and not file_system(folder).local:
        warnings.append(f"{said}. See that your quota allows it.")
    if placement.slurm and placement.slurm.gpus and all(map(is_small, configs)):
        warnings.append(
            "Each of these small runs will hold a whole GPU, which Slurm does not divide. "
            "--gpus 0 trains them on the CPU, and usually waits less."
        )
    return warnings
