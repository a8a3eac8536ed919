"""Queue runs that start from finished ones: repairs, and external validations."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path

from msgspec.structs import replace

from studies.devices.placement import place_and_probe
from studies.plans.external import external_cohort
from studies.plans.own_code import require_trust
from studies.plans.queueing import queue_members, queue_run
from studies.plans.requests import EVALUATE_OPTIONS, PLACEMENT, REPAIR_OPTIONS, checked_name, parsed
from studies.queue.submit import Submitted, keep_cohort
from studies.queue.wake import wake
from studies.store.records import CohortRef, Member, Placement, Run, Study
from studies.store.store import Store
from trainers.cohorts.load import load_cohort
from trainers.errors import InputError
from trainers.settings.config import RunConfig
from trainers.settings.options import Value


def submit_repair(
    store: Store, run: Run, given: Mapping[str, object] = {}, *, trust_code: bool = False
) -> Submitted:
    """`given` may hold `using`, `max_auc_drop` and placement options."""
    values = parsed("repair", REPAIR_OPTIONS, given)
    if run.config.parent:
        what = "an external validation" if run.config.external else "a repair already"
        raise InputError(f"Run {run.id} is {what}. Repair its parent, {run.config.parent}.")
    _require_model(store, run)
    config = replace(
        run.config.using(str(values.get("using", "thresholds")), **values),
        parent=run.id,
        parent_method=run.config.method,
    )
    require_trust(store, [config], trust_code)
    placement, warnings = _placement(values, run)
    with store.write() as ledger:
        repair = queue_run(ledger, config, run.cohort, placement, test=True, standalone=True)
    wake(store)
    return Submitted([repair], None, warnings)


def submit_evaluation(
    store: Store,
    target: Run | Study,
    dataset: Path,
    given: Mapping[str, object] = {},
    progress: Callable[[int, int], None] | None = None,
    *,
    trust_code: bool = False,
) -> Submitted:
    """`given` may hold `name` and placement options. A run without a name makes no study."""
    values = parsed("evaluate", EVALUATE_OPTIONS, given)
    parents, warnings = _parents(store, target)
    first = next(iter(parents.values()))
    configs = {cell: _external(run) for cell, run in parents.items()}
    require_trust(store, configs.values(), trust_code)
    placement, of_devices = _placement(values, first)
    other = load_cohort(dataset, external=True, progress=progress)
    cohort, differences = external_cohort(other, store.cohort(first.cohort.fingerprint))
    source = CohortRef(cohort.fingerprint, cohort.name, cohort.synthetic, str(dataset.absolute()))
    study = None
    if isinstance(target, Study) or "name" in values:
        whole = target if isinstance(target, Study) else None
        study = Study(
            name=checked_name(str(values.get("name") or f"{whole and whole.name}-{cohort.name}")),
            kind=whole.kind if whole else "benchmark",
            cohort=source,
            created=time.time(),
            placement=placement,
            arms={arm: replace(c, seed=0, parent=None) for (arm, _), c in configs.items()},
            members=tuple(
                Member(*cell, config.identity(cohort.fingerprint), parent=config.parent)
                for cell, config in configs.items()
            ),
            tuned=whole.tuned if whole else {},
            warnings=tuple(differences),
        )
        if whole:
            study = replace(study, arms={a: study.arms[a] for a in whole.arms if a in study.arms})
        _check_name_is_free(store.find_study(study.name), study)
    keep_cohort(store, cohort)
    with store.write() as ledger:
        if study:
            _check_name_is_free(ledger.study(study.name), study)
            runs = queue_members(ledger, study, study.members)
        else:
            (config,) = configs.values()
            runs = [queue_run(ledger, config, source, placement, test=True, standalone=True)]
    wake(store)
    return Submitted(runs, study, [*warnings, *of_devices, *cohort.summary.warnings])


def _parents(store: Store, target: Run | Study) -> tuple[dict[tuple[str, int], Run], list[str]]:
    """The runs to apply, by arm and seed, and warnings."""
    if isinstance(target, Run):
        run = store.run(target.config.parent or "") if target.config.external else target
        _require_model(store, run)
        return {(run.config.method, run.config.seed): run}, []
    if target.plan:
        raise InputError(
            f"'{target.name}' is a tuning study. Evaluate one of its runs, or a benchmark made "
            "with --tuned."
        )
    if any(config.external for config in target.arms.values()):
        raise InputError(f"'{target.name}' is an external validation. Name the study it applies.")
    runs = store.study_runs(target)
    usable = {
        (member.arm, member.seed): one
        for member in target.members
        if (one := runs.get(member.run)) and (one.active or store.folder(one.id).best.exists())
    }
    if not usable:
        raise InputError(f"'{target.name}' has no finished model. `wgeo resume` trains them.")
    missing = len(target.members) - len(usable)
    return usable, [f"{missing} of its runs have no model, and are left out."] * bool(missing)


def _require_model(store: Store, run: Run) -> None:
    """One that is still training will do: what starts from it waits."""
    if run.active:
        return
    if run.selected_epoch is None:
        raise InputError(f"Run {run.id} is {run.status}. Use `wgeo resume {run.id}` first.")
    if not (weights := store.folder(run.id).best).exists():
        raise InputError(f"The weights of run {run.id} are gone. Restore {weights}.")


def _external(run: Run) -> RunConfig:
    # Applying a model needs neither its method's code nor its augmentation's.
    code = tuple(code for code in run.config.code if code.role == "model")
    return replace(run.config, parent=run.id, external=True, code=code)


def _placement(values: Mapping[str, Value], parent: Run) -> tuple[Placement, list[str]]:
    """Where the parent ran, but for what the user names."""
    where = {o.name: values[o.name] for o in PLACEMENT if o.name in values}
    return place_and_probe(where, parent.order.placement)


def _check_name_is_free(old: Study | None, new: Study) -> None:
    """The same validation may be asked for again, and may have grown."""
    if old and not (
        old.cohort.fingerprint == new.cohort.fingerprint and {*old.members} <= {*new.members}
    ):
        raise InputError(
            f"'{old.name}' is already a study of other models or other data. Use another --name."
        )
