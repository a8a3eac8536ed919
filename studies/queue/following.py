"""Wait for runs and studies, keeping a supervisor alive meanwhile."""

import shutil
import time
from collections.abc import Iterator, Sequence

from msgspec import Struct

from studies.processes.spawning import is_ours
from studies.queue.progress import duration, tally
from studies.queue.wake import wake
from studies.store.layout import StoreError
from studies.store.records import Placement, Run, Study
from studies.store.store import Store
from trainers.disks.locks import is_held

_MAX_RESTARTS = 10
"""Of the supervisor, with nothing written in between."""
_NEWS_FOR = 24 * 3600
"""Seconds after a run's end for which its GPU's fault is still told."""


class Standing(Struct, frozen=True):
    runs: list[Run]
    studies: list[Study]

    @property
    def active(self) -> bool:
        return any(run.active for run in self.runs) or any(s.searching for s in self.studies)

    @property
    def planned(self) -> int:
        """Runs in all, counting those of trials not yet started."""
        later = (
            (study.plan.trials - len(study.arms)) * study.plan.seeds_per_trial
            for study in self.studies
            if study.plan and study.searching
        )
        return len(self.runs) + sum(later)

    @property
    def summary(self) -> str:
        """Such as `4/42 done, 2 running, 36 queued, about 3.5 h left`."""
        counted = tally(self.runs, self.planned)
        left = f", about {duration(counted.seconds_left)} left" if counted.seconds_left else ""
        return f"{counted}{left}"

    @property
    def problems(self) -> list[str]:
        """What did not finish. A tuning study can succeed though some of its trials fail."""
        problems = list(self._unfinished(trials=False))
        present = {run.id for run in self.runs}
        for study in self.studies:
            name = name_of(study)
            if study.plan and study.plan.state == "failed":
                problems.append(f"{name} failed. {study.plan.note}")
            elif study.plan and study.plan.state == "running" and study.stopped:
                problems.append(f"{name} was stopped. `wgeo resume` takes it up.")
            elif not study.plan and not present.issuperset(study.run_ids):
                problems.append(f"{name} has deleted runs. `wgeo resume` trains them again.")
        return problems

    @property
    def failed_trials(self) -> list[str]:
        return list(self._unfinished(trials=True))

    @property
    def faults(self) -> dict[str, str]:
        """A sentence for each GPU, or Slurm node, that failed under a run lately."""
        return {
            where: f"{where} was set aside, and run {run.id} given another GPU. {reason}"
            for run in self.runs
            if run.active or time.time() - run.changed < _NEWS_FOR
            for where, reason in run.faults.items()
        }

    def _unfinished(self, *, trials: bool) -> Iterator[str]:
        tried = {run for study in self.studies if study.plan for run in study.run_ids}
        tried -= {run for study in self.studies if not study.plan for run in study.run_ids}
        for run in self.runs:
            if run.status in ("failed", "stopped") and (run.id in tried) == trials:
                yield f"{name_of(run)} {run.status}{': ' + run.note if run.note else '.'}"


def name_of(target: Run | Study) -> str:
    return (
        f"Run {target.id} ({target.title})" if isinstance(target, Run) else f"Study '{target.name}'"
    )


def follow(store: Store, targets: Sequence[Run | Study] | None) -> Iterator[Standing]:
    """Yield the targets' state several times a second, until none is active.

    None stands for the whole queue, including what joins it meanwhile.
    """
    ids = {target.id for target in targets or () if isinstance(target, Run)}
    names = {target.name for target in targets or () if isinstance(target, Study)}
    runs: dict[str, Run] = {}
    studies: dict[str, Study] = {}
    revision, restarts, next_check = 0, 0, time.monotonic() + 1
    while True:
        try:
            changes = store.changes(revision)
            if time.monotonic() >= next_check:
                next_check = time.monotonic() + 1
                restarts += wake(store)
        except StoreError:
            if not store.exists():
                raise
            time.sleep(1)  # busy: training goes on, and so does the wait
            continue
        if changes.revision != revision:
            revision, restarts = changes.revision, 0
        if changes.whole:
            runs, studies = {}, {}
        runs |= {run.id: run for run in changes.runs}
        studies |= {study.name: study for study in changes.studies}
        if targets is None:
            ids |= {run.id for run in changes.runs if run.active}
            names |= {study.name for study in changes.studies if study.searching}
        followed = [study for name, study in studies.items() if name in names]
        wanted = ids.union(*(study.run_ids for study in followed))
        standing = Standing([run for run in runs.values() if run.id in wanted], followed)
        yield standing
        if not standing.active:
            return
        _raise_if_stuck(store, standing, restarts)
        time.sleep(0.25)


def _raise_if_stuck(store: Store, standing: Standing, restarts: int) -> None:
    if restarts > _MAX_RESTARTS:
        raise StoreError(f"The supervisor keeps dying. Its log is {store.supervisor_log}.")
    if shutil.disk_usage(store.path).free < 64 * 1024:
        raise StoreError(
            f"The disk that holds {store.path} is full. Earlier results and checkpoints are "
            "whole: free some space, then repeat the command."
        )
    placements = {run.order.placement for run in standing.runs if run.active}
    placements |= {study.placement for study in standing.studies if study.searching}
    if not any(_attended(store, placement) for placement in placements):
        hosts = ", ".join(sorted({placement.host for placement in placements}))
        by = "" if all(each.is_mine for each in placements) else " by another user"
        raise StoreError(
            f"This work was queued{by} on {hosts}, where no supervisor is running. Run any wgeo "
            "command there, or `wgeo resume` here to move it to this machine."
        )


def _attended(store: Store, placement: Placement) -> bool:
    return is_ours(placement) or is_held(store.supervisor_lock(placement.host, placement.user))


def last_queued(store: Store) -> list[Run | Study]:
    """The run that was queued last, or the studies that it belongs to."""
    runs = store.runs()[-1:]
    studies = [study for study in store.studies() if runs and runs[0].id in study.run_ids]
    return [*(studies or runs)]
