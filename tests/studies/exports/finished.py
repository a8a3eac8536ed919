"""Stores of finished studies, with synthetic scores in place of training."""

from dataclasses import replace

import numpy as np

from studies.plans.queueing import queue_members
from studies.store import event_log
from studies.store.records import CohortRef, Member, Placement, Study
from tests.trainers.metrics import simulated
from trainers import events
from trainers.cohorts.cohort import Cohort
from trainers.cohorts.snapshot import save_cohort
from trainers.cohorts.summary import CohortSummary
from trainers.metrics.evaluate import evaluate
from trainers.metrics.truth import Attribute, Truth
from trainers.settings.config import RunConfig
from trainers.training.score_files import save_scores

HOSTILE = (
    "age [old]",
    "[/x]",
    "R&D_50%",
    "=1+1",
    "a|b",
    "$x$",
    "../up",
    "\x1b[31mred",
    "_患者é\\{",
)
ROWS = 1200
ATTRIBUTES = (Attribute("age", ("<60", "60+")), Attribute("sex", ("F", "M")))


def config(method, **options):
    return RunConfig(
        method=method, seed=0, model="mlp", weights="none", epochs=5, batch_size=64, lr=0.001,
        options=options,
    )  # fmt: skip


def regularized(pos, neg):
    return config("wgeo", lambda_pos=pos, lambda_neg=neg)


BENCHMARK = {
    "baseline": config("baseline"),
    "gdro": config("gdro", gdro_eta=0.01),
    "wgeo": regularized(0.5, 0.5),
}
ABLATION = {
    "baseline": config("baseline"),
    "eo+": regularized(0.5, 0.0),
    "eo-": regularized(0.0, 0.5),
    "both": regularized(0.5, 0.5),
    "λ=2": regularized(2.0, 2.0),
    "λ=0.1": regularized(0.1, 0.1),
}


def make_cohort(name="toy", labels=("glaucoma", "cataract"), attributes=ATTRIBUTES):
    # RandomState's stream is frozen, which the golden files rely on.
    random = np.random.RandomState(0)
    patients = np.arange(2 * ROWS) // 2
    groups = np.column_stack([random.randint(len(a.groups), size=ROWS) for a in attributes])
    ill = random.random_sample((ROWS, len(labels))) < 0.4
    truth = Truth(
        labels, attributes, ill[patients].astype("f4"), groups[patients].astype("i2"), patients
    )
    return Cohort(
        name=name,
        synthetic=True,
        fingerprint=f"f{len(labels)}{len(attributes)}",
        truth=truth,
        splits=np.repeat(np.int8([1, 2]), ROWS),
        row_ids=np.arange(2 * ROWS).astype(str),
        patient_ids=patients.astype(str),
        images=None,
        features=np.zeros((2 * ROWS, 1), np.float32),
        feature_names=("x",),
        defaults={},
        summary=CohortSummary(name=name, rows=2 * ROWS, splits={}, positives={}, groups={}),
    )


def usual_scores(config, truth):
    """The regularizer closes the age gap; `gdro` only makes the old's scores worse."""
    common = simulated.SEPARATION * truth.labels + simulated.noise(np.random.RandomState(9), truth)
    own = 0.2 * simulated.noise(np.random.RandomState(config.seed), truth)
    strength = sum(config.options.get(name, 0) for name in ("lambda_pos", "lambda_neg"))
    scores = common + own + 0.8 / (1 + 3 * strength) * simulated.older(truth)
    if config.method == "gdro":
        scores -= 0.6 * truth.labels * (simulated.older(truth) > 0)
    return scores


def add_study(
    store, name, arms=BENCHMARK, *, seeds=3, cohort=None, fates=None, scores=usual_scores, plan=None
):
    """`fates` maps (arm, seed) to `queued`, or to the reason for a failure."""
    cohort = cohort or make_cohort()
    store.create()
    save_cohort(cohort, store.cohort_folder(cohort.fingerprint))
    first = len(store.runs())
    pairs = [(arm, seed) for seed in range(seeds) for arm in arms]
    study = Study(
        name=name,
        kind="tuning" if plan else "ablation" if "both" in arms else "benchmark",
        cohort=CohortRef(cohort.fingerprint, cohort.name, cohort.synthetic, "dataset.toml"),
        created=first,
        # Another host's runs, so that no command starts to train them.
        placement=Placement(host="elsewhere", cores=1),
        arms=dict(arms),
        members=tuple(
            Member(arm, seed, f"{first + index:012x}", test=not plan)
            for index, (arm, seed) in enumerate(pairs)
        ),
        plan=plan,
    )
    with store.write() as ledger:
        for member, run in zip(
            study.members, queue_members(ledger, study, study.members), strict=True
        ):
            fate = (fates or {}).get((member.arm, member.seed))
            if fate is None:
                _finish(store.folder(run.id), cohort, scores(run.config, cohort.truth), member.test)
            elif fate != "queued":
                event_log.append(store.folder(run.id).events, events.Failed(fate))
            ledger.settle(run)
    return study


def _finish(folder, cohort, scores, test):
    folder.test_scores.parent.mkdir(exist_ok=True)
    thresholds = [simulated.THRESHOLD] * scores.shape[1]

    def report(split, path):
        rows = cohort.rows(split)
        own = scores[rows].astype(np.float32)
        save_scores(path, own)
        return evaluate(own, cohort.truth.take(rows), thresholds, resamples=200)

    validation = report("validation", folder.validation_scores(1))
    event_log.append(folder.events, events.Trained(1, validation))
    if test:
        event_log.append(folder.events, events.Tested(report("test", folder.test_scores)))


def hostile_cohort():
    attributes = (Attribute(HOSTILE[0], HOSTILE[1:5]), Attribute(HOSTILE[2], HOSTILE[5:]))
    return replace(make_cohort("$x$ [/x]", HOSTILE[3:6], attributes), synthetic=False)
