"""Put runs and studies in the queue. Asking for what exists reuses or resumes it."""

import time

from msgspec.structs import replace

from studies.store import event_log
from studies.store.ledger import Ledger
from studies.store.records import CohortRef, Member, Order, Placement, Run, RunSpec, Study
from trainers.settings.config import RunConfig


def queue_run(
    ledger: Ledger,
    config: RunConfig,
    cohort: CohortRef,
    placement: Placement,
    *,
    test: bool,
    standalone: bool = False,
    run_id: str | None = None,
) -> Run:
    run = ledger.run(run_id or config.identity(cohort.fingerprint))
    if run is not None:
        return requeue(ledger, run, placement, test=test, standalone=standalone)
    order = Order(
        placement=placement,
        threads=config.threads(placement.cores),
        position=time.time_ns(),
        test=test,
        standalone=standalone,
    )
    spec = RunSpec(run_id or config.identity(cohort.fingerprint), config, cohort, time.time())
    return ledger.create(spec, order)


def requeue(
    ledger: Ledger, run: Run, placement: Placement, *, test: bool = False, standalone: bool = False
) -> Run:
    parent = ledger.run(run.config.parent) if run.config.parent and not run.complete else None
    if parent and parent.selected_epoch is None:
        requeue(ledger, parent, placement)
    run = ledger.release_if_stranded(run)
    order = replace(
        run.order,
        test=run.order.test or test,
        standalone=run.order.standalone or standalone,
        stop=False,
    )
    if run.slot is not None or replace(run, order=order).complete:
        return ledger.put(ledger.reorder(run, order))
    order = replace(
        order,
        placement=placement,
        # A run that has begun keeps its thread count, on which CPU results can depend.
        threads=order.threads if run.offset else run.config.threads(placement.cores),
        position=order.position if run.active else time.time_ns(),
        since=event_log.size(ledger.layout.folder(run.id).events),
    )
    return ledger.put(
        replace(ledger.reorder(run, order), status="queued", note="", interruptions=0)
    )


def queue_members(ledger: Ledger, study: Study, members: tuple[Member, ...]) -> list[Run]:
    """Save the study, and queue these of its members."""
    ledger.save_study(study)
    return [
        queue_run(
            ledger,
            study.config(member.arm, member.seed),
            study.cohort,
            study.placement,
            test=member.test,
            run_id=member.run,
        )
        for member in members
    ]
