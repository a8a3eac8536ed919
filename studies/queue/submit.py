"""From a request to queued runs."""

import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from studies.devices.placement import place_and_probe
from studies.devices.scheduling import slot_count
from studies.plans import protocols
from studies.plans.configs import method_configs, unused_options
from studies.plans.own_code import keep_code
from studies.plans.queueing import queue_members, queue_run
from studies.plans.requests import Request
from studies.queue.room import check_room
from studies.queue.wake import wake
from studies.store.layout import StoreError
from studies.store.records import CohortRef, Placement, Run, Study
from studies.store.store import Store
from studies.tuning.tuned import apply_tuned
from trainers.atomic import PARTIAL
from trainers.cohorts.cohort import Cohort
from trainers.cohorts.load import load_cohort
from trainers.cohorts.snapshot import save_cohort
from trainers.settings.config import RunConfig
from trainers.training.vetting import vet_model


class Submitted(Struct, frozen=True):
    runs: list[Run]
    """Those asked for, finished ones included. A tuning study adds more as it goes."""
    study: Study | None
    warnings: list[str]


def submit(
    store: Store, request: Request, progress: Callable[[int, int], None] | None = None
) -> Submitted:
    """Queue the request and make sure that a supervisor is running. Returns at once."""
    store.exists()  # refuses a newer store before any slow work
    placement, of_devices = place_and_probe(request.values)
    cohort = load_cohort(request.dataset, progress=progress)
    source = CohortRef(
        cohort.fingerprint, cohort.name, cohort.synthetic, str(request.dataset.absolute())
    )
    request, warnings = apply_tuned(store, request, cohort)
    configs = method_configs(request, cohort)
    study = None if request.kind == "train" else _study(store, request, configs, source, placement)
    planned = _planned(study) if study else _alone(configs, request.get("seed"), source)
    warnings += vet_model(planned[0], features=len(cohort.feature_names))
    warnings += check_room(store, planned, cohort, placement)

    store.create()
    keep_cohort(store, cohort)
    keep_code(store, configs.values())
    with store.write() as ledger:
        if study is None:
            for config in planned:
                runs = [queue_run(ledger, config, source, placement, test=True, standalone=True)]
        else:
            asked = study.members
            if old := ledger.study(study.name):
                study = protocols.joined(old, study)
                unasked = set(old.members) - set(asked)
                asked = tuple(m for m in study.members if study.plan or m not in unasked)
            runs = queue_members(ledger, study, asked)
    wake(store)
    warnings = [*cohort.summary.warnings, *of_devices, *warnings, *unused_options(request)]
    return Submitted(runs, study, warnings)


def _alone(configs: dict[str, RunConfig], seed: int, cohort: CohortRef) -> list[RunConfig]:
    """One run, or a repair after the baseline that it mends."""
    chain: list[RunConfig] = []
    for config in configs.values():
        parent = chain[-1].identity(cohort.fingerprint) if chain else None
        chain.append(replace(config, seed=seed, parent=parent))
    return chain


def _planned(study: Study) -> list[RunConfig]:
    """A search's trials are not known yet, so its starting point stands for each."""
    if plan := study.plan:
        trials = plan.parallel if plan.deadline else plan.trials
        return [plan.base] * (trials * plan.seeds_per_trial)
    return [study.config(member.arm, member.seed) for member in study.members]


def _study(
    store: Store,
    request: Request,
    configs: dict[str, RunConfig],
    cohort: CohortRef,
    placement: Placement,
) -> Study:
    study = Study(
        name=request.get("name"),
        kind="benchmark",
        cohort=cohort,
        created=time.time(),
        placement=placement,
        arms=configs,
        members=(),
        tuned={s.plan.base.method: len(s.arms) for s in map(store.study, request.tuned) if s.plan},
    )
    if request.kind == "tune":
        base = configs[request.methods[-1]]
        plan = protocols.tuning_plan(request, base, slot_count(placement, base))
        return replace(study, kind="tuning", arms={}, plan=plan)
    if request.kind == "ablate":
        arms = protocols.ablation_arms(configs["wgeo"], request.lambdas)
        study = replace(study, kind="ablation", arms=arms)
    return protocols.with_seeds(study, request.get("seeds"))


def keep_cohort(store: Store, cohort: Cohort) -> None:
    """Workers train on this copy, so editing a table cannot change a study half way through.

    It is written again each time, since the same images may have moved.
    """
    folder = store.cohort_folder(cohort.fingerprint)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(PARTIAL, ".", folder.parent))
        try:
            save_cohort(cohort, scratch)
            for path in scratch.iterdir():
                path.replace(folder / path.name)
        finally:
            shutil.rmtree(scratch)
    except OSError as error:
        raise StoreError(f"Cannot write to the store {store.path}: {error.strerror}.") from error
