"""Turning confirmation on for a study that was made without it."""

from msgspec.structs import replace

from studies.plans.queueing import queue_members
from studies.store.records import Study
from studies.store.store import Store
from trainers.errors import InputError


def confirm(store: Store, study: Study) -> None:
    """As `wgeo tune --confirm` does. The caller wakes the supervisor."""
    with store.write() as ledger:
        study = ledger.study(study.name) or study
        if study.plan is None:
            raise InputError(f"Only a study made by `wgeo tune` is confirmed, not '{study.name}'.")
        plan = replace(
            study.plan,
            confirm=True,
            state="running",
            note="",
            deadline=None,
            resumed_at=len(study.arms),
        )
        queue_members(ledger, replace(study, plan=plan, stopped=False), study.members)
