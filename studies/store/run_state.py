"""How a run's state follows from its events and from its worker's end. Pure functions."""

from msgspec.structs import replace

from studies.store.records import SLURM, Run, Status
from trainers import events
from trainers.metrics.report import JOINT, Report

MAX_INTERRUPTIONS = 5
_MAX_NODES = 3
"""On which a Slurm run is tried, while their GPUs fail."""


def after_event(run: Run, event: events.Event) -> Run:
    match event:
        case events.Started():
            return replace(run, exit=None, note="starting")
        case events.Progress(preparing=True):
            return replace(run, note=f"{event.phase} {event.fraction:.0%}")
        case events.Progress():
            return replace(
                run, note=event.phase, fraction=event.fraction, seconds_left=event.seconds_left
            )
        case events.Epoch():
            seconds = run.seconds + (event.seconds if event.epoch > run.epoch else 0)
            return replace(_showing(run, event.validation), epoch=event.epoch, seconds=seconds)
        case events.Checkpointed():
            return replace(run, interruptions=0)
        case events.Trained():
            run = _showing(run, event.validation)
            return replace(run, selected_epoch=event.epoch, fraction=1.0, note="finishing")
        case events.Tested():
            return replace(run, tested=True)
        case events.Paused():
            return replace(run, exit="paused")
        case events.Failed():
            # `offset` is at the end of this event.
            answered = run.offset <= run.order.since
            return run if answered else replace(run, exit="failed", note=event.reason)


def after_fault(run: Run, where: str) -> Run:
    """Its GPU failed at this slot or node. The run goes on if it has another to try."""
    faults = {**run.faults, where: run.note}
    placement = run.order.placement
    if placement.slurm:
        another = where not in run.faults and len(faults) < _MAX_NODES
    else:
        another = any(device not in faults for device in placement.devices)
    # A fault that follows the run everywhere says nothing against the devices.
    return replace(run, faults=faults, exit="paused") if another else replace(run, faults={})


def _showing(run: Run, report: Report) -> Run:
    return replace(run, auc=report.auc, joint_eodds=report.eodds[JOINT], constant=report.constant)


def settled(run: Run, now: float) -> Run:
    """The state of a run whose worker is gone, and all of whose events are imported."""
    status: Status
    note, interruptions, faults = "", run.interruptions, run.faults
    if run.complete:
        status = "done"
    elif run.exit == "failed":
        status, note = "failed", run.note
    elif run.order.stop:
        status = "stopped"
    elif run.exit == "paused" or run.slot is None:
        status = "queued"
    elif (interruptions := interruptions + 1) < MAX_INTERRUPTIONS:
        status, note = "interrupted", "its worker died; it will resume"
        # A broken GPU may abort the process without a word.
        others = set(run.order.placement.devices) - {run.slot, *faults}
        if interruptions > 1 and others and run.slot != SLURM:
            faults = {**faults, run.slot: "Its worker died again before any new checkpoint."}
    else:
        status, faults = "failed", {}
        note = (
            f"Interrupted {interruptions} times in a row with no new checkpoint. The system may "
            f"be killing it for memory: see `wgeo logs {run.id}`, then `wgeo resume {run.id}`."
        )
    return replace(
        run,
        status=status,
        note=note,
        interruptions=interruptions,
        faults=faults,
        slot=None,
        exit=None,
        seconds_left=None,
        changed=now,
    )
