"""Stop, resume and delete runs and studies."""

import shutil
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec.structs import replace

from studies.devices.placement import place_and_probe
from studies.processes.spawning import STOP_GRACE
from studies.queue.wake import wake
from studies.store.layout import StoreError
from studies.store.records import CohortRef, Placement, Run, Study
from studies.store.store import Store
from trainers.settings.config import RunConfig
from trainers.settings.options import Value
from trainers.text import counted

if TYPE_CHECKING:
    from studies.store.ledger import Ledger

Target = Run | Study


def stop(store: Store, targets: Sequence[Target]) -> list[Run]:
    """Returns the runs that were active. A running one saves a checkpoint and then leaves."""
    with store.write() as ledger:
        stopped = _stop(ledger, targets, _owned(ledger, targets, deleting=False))
    wake(store)
    return stopped


def resume(
    store: Store,
    targets: Sequence[Target],
    where: Mapping[str, Value] | None = None,
    *,
    trust_code: bool = False,
    warn: Callable[[str], None] = lambda warning: None,
) -> list[Run]:
    """Take up whatever was stopped or failed, and return the runs now active.

    `where` holds placement options. Whatever it does not name stays as it was.
    """
    from studies.plans.own_code import require_trust
    from studies.plans.queueing import queue_members, requeue

    @cache
    def placed(old: Placement) -> Placement:
        placement, warnings = place_and_probe(where or {}, old)
        for warning in warnings:
            warn(warning)
        return placement

    def placed_run(run: Run) -> Placement:
        return run.order.placement if run.complete else placed(run.order.placement)

    require_trust(store, _to_train(store, targets), trust_code)
    # A probe takes seconds, for which the store must not be locked.
    for target in targets:
        placed_run(target) if isinstance(target, Run) else placed(target.placement)
    runs = []
    with store.write() as ledger:
        for target in targets:
            if isinstance(target, Run):
                if run := ledger.run(target.id):
                    runs.append(requeue(ledger, run, placed_run(run)))
            elif study := ledger.study(target.name):
                plan = study.plan and replace(
                    study.plan, state="running", note="", deadline=None, resumed_at=len(study.arms)
                )
                study = replace(study, stopped=False, plan=plan, placement=placed(study.placement))
                own = {r.id: r for r in map(ledger.run, study.run_ids) if r and not r.complete}
                queued = queue_members(ledger, study, study.members)
                # A run that was resumed alone, with more memory say, keeps what it was given.
                runs += [
                    requeue(ledger, run, placed_run(own[run.id])) if run.id in own else run
                    for run in queued
                ]
    wake(store)
    active = list({run.id: run for run in runs if run.active}.values())
    if where and (under_way := sum(run.slot is not None for run in active)):
        warn(
            f"The new settings do not reach {counted(under_way, 'run')} already started or "
            "submitted. To change those too, use `wgeo stop` first."
        )
    return active


def _to_train(store: Store, targets: Sequence[Target]) -> Iterator[RunConfig]:
    for target in targets:
        if isinstance(target, Run):
            yield from () if target.complete else (target.config,)
            continue
        done = {run.id for run in store.runs(target.run_ids) if run.complete}
        yield from (target.arms[m.arm] for m in target.members if m.run not in done)
        if target.plan and target.plan.state != "finished":
            yield target.plan.base


def doomed(store: Store, targets: Sequence[Target]) -> list[str]:
    """The ids of the runs that `delete` would remove."""
    with store.write() as ledger:
        return [run.id for run in _owned(ledger, targets, deleting=True)]


def delete(store: Store, targets: Sequence[Target]) -> list[str]:
    """Remove the targets, after stopping them and waiting for their workers. Returns run ids."""
    with store.write() as ledger:
        stopping = _stop(ledger, targets, _owned(ledger, targets, deleting=True))
    wait_until_stopped(store, stopping)
    with store.write() as ledger:
        runs = _owned(ledger, targets, deleting=True)
        if busy := [run.id for run in runs if run.slot]:
            raise StoreError(
                f"Run {busy[0]} has not stopped yet, so nothing is deleted. Try again."
            )
        for target in targets:
            if isinstance(target, Study):
                ledger.remove_study(target.name)
        for run in runs:
            ledger.remove_run(run.id)
    shutil.rmtree(store.path / "trash", ignore_errors=True)
    _forget_cohorts(store, {user.cohort for user in (*targets, *runs)})
    return [run.id for run in runs]


def wait_until_stopped(store: Store, runs: Sequence[Run]) -> list[Run]:
    """The runs' states once their workers have left, or once it is clear that they will not."""
    deadline = time.monotonic() + 2 * STOP_GRACE
    while True:
        latest = store.runs(run.id for run in runs)
        if not any(run.slot and run.order.stop for run in latest) or time.monotonic() > deadline:
            return latest
        wake(store)
        time.sleep(0.2)


def _owned(ledger: "Ledger", targets: Sequence[Target], *, deleting: bool) -> list[Run]:
    """The runs named, and those of the named studies that nothing else uses."""
    names = {target.name for target in targets if isinstance(target, Study)}
    own: list[str] = []
    shared: set[str] = set()
    for study in ledger.studies().values():
        if study.name in names:
            own += study.run_ids
        elif deleting or not study.stopped:
            shared.update(study.run_ids)
    named = [target.id for target in targets if isinstance(target, Run)]
    found = (ledger.run(run_id) for run_id in dict.fromkeys((*named, *own)))
    return [
        run
        for run in found
        if run and (run.id in named or not (run.id in shared or run.order.standalone))
    ]


def _stop(ledger: "Ledger", targets: Sequence[Target], runs: list[Run]) -> list[Run]:
    for target in targets:
        if isinstance(target, Study) and (study := ledger.study(target.name)):
            ledger.save_study(replace(study, stopped=True))
    stopped = []
    for run in runs:
        run = ledger.release_if_stranded(run)
        if run.active:
            run = ledger.reorder(run, replace(run.order, stop=True))
            stopped.append(
                ledger.put(replace(run, note="stopping")) if run.slot else ledger.settle(run)
            )
    return stopped


def _forget_cohorts(store: Store, cohorts: set[CohortRef]) -> None:
    """The store's copy of a cohort is patient-level data, so it goes with its last user."""
    with store.write():
        users: list[Target] = [*store.runs(), *store.studies()]
        fingerprints = {user.cohort.fingerprint for user in users}
        datasets = {user.cohort.dataset for user in users}
        for cohort in cohorts:
            if cohort.fingerprint not in fingerprints:
                shutil.rmtree(store.cohort_folder(cohort.fingerprint), ignore_errors=True)
            frame = Path(cohort.dataset).parent
            if cohort.dataset not in datasets and frame.parent == store.path / "frames":
                shutil.rmtree(frame, ignore_errors=True)
