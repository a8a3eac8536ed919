"""Real stores, written as workers would write them, from made-up scores. Nothing trains."""

import csv
import itertools

import numpy as np
from msgspec.structs import replace

from studies.plans import protocols
from studies.plans.queueing import queue_members, queue_run
from studies.plans.requests import parse_request
from studies.store import event_log
from studies.store.records import CohortRef, Placement, Study
from studies.store.store import Store
from trainers import events
from trainers.cohorts.load import load_cohort
from trainers.cohorts.snapshot import save_cohort
from trainers.metrics.evaluate import evaluate, fit_thresholds
from trainers.settings.config import resolve
from trainers.training.score_files import save_scores

ELSEWHERE = Placement(host="another-host", cores=1)
"""No supervisor here will launch work that is placed there."""
EPOCHS = 4

_DATASET = f"""\
name = "toy"
synthetic = true
table = "rows.csv"
features = ["x"]
patient = "patient"
split = "split"

[labels]
glaucoma = {{ column = "glaucoma" }}
cataract = {{ column = "cataract" }}

[attributes]
age = {{ column = "age", bins = [60] }}
race = {{ column = "race" }}
sex = {{ column = "sex" }}

[train]
epochs = {EPOCHS}
"""


def write_dataset(folder, races):
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(0)
    with (folder / "rows.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["patient", "split", "glaucoma", "cataract", "age", "race", "sex", "x"])
        for row in range(900):
            draws = random.random(6)
            age = "" if row < 3 else 20 + int(70 * draws[2])
            groups = age, races[int(len(races) * draws[3])], ("Female", "Male")[int(2 * draws[4])]
            labels = int(draws[0] < 0.5), int(draws[1] < 0.3)
            split = ("train", "validation", "test")[row % 3]
            table.writerow([f"p{row}", split, *labels, *groups, round(draws[5], 4)])
    (folder / "dataset.toml").write_text(_DATASET)
    return folder / "dataset.toml"


class Stage:
    """Plays the parts of `submit`, the supervisor and the workers."""

    def __init__(self, folder, races=("Asian", "Black", "White")):
        self.dataset = write_dataset(folder / "cohort", races)
        self.cohort = load_cohort(self.dataset)
        self.ref = CohortRef(self.cohort.fingerprint, "toy", True, "cohort/dataset.toml")
        self.store = Store(folder / "wgeo-runs")
        self.store.create()
        self.store.cohort_folder(self.ref.fingerprint).mkdir()
        save_cohort(self.cohort, self.store.cohort_folder(self.ref.fingerprint))
        self._clock = itertools.count(1)

    def config(self, method="wgeo", seed=0, **settings):
        return resolve(method, seed, {"epochs": EPOCHS, **settings}, images=False)

    def single(self, method="wgeo", seed=0, **settings):
        config = self.config(method, seed, **settings)
        with self.store.write() as ledger:
            return queue_run(ledger, config, self.ref, ELSEWHERE, test=True, standalone=True).id

    def study(self, name, kind, arms, **more):
        known = {"cohort": self.ref, "created": next(self._clock), "placement": ELSEWHERE}
        return Study(name=name, kind=kind, arms=arms, members=(), **known, **more)

    def queue(self, study):
        with self.store.write() as ledger:
            return [run.id for run in queue_members(ledger, study, study.members)]

    def benchmark(self, name, methods=("baseline", "gdro", "wgeo"), seeds=2):
        study = self.study(name, "benchmark", {method: self.config(method) for method in methods})
        return self.queue(protocols.with_seeds(study, seeds))

    def tuning(self, name, strengths):
        base = self.config()
        request = parse_request("tune", self.dataset, {"name": name, "trials": len(strengths) + 1})
        configs = [protocols.baseline_of(base)]
        configs += [self.config(lambda_pos=pos, lambda_neg=neg) for pos, neg in strengths]
        arms = {f"trial {number}": config for number, config in enumerate(configs)}
        study = self.study(name, "tuning", arms, plan=protocols.tuning_plan(request, base, 1))
        members = tuple(study.member(arm, 0, test=False) for arm in arms)
        return self.queue(replace(study, members=members))

    def scores(self, config, split, epoch):
        """Older patients score higher, and less so with the regularizer."""
        truth = self.cohort.truth.take(self.cohort.rows(split))
        random = np.random.default_rng([config.seed, epoch, len(split), len(config.method)])
        bias = 1.2 / (1 + config.options.get("lambda_pos", 0) + config.options.get("lambda_neg", 0))
        signal = truth.labels * (1 + epoch / 4) + bias * (truth.groups[:, :1] == 1)
        return (signal + random.normal(size=signal.shape) - 1).astype(np.float32), truth

    def epoch(self, run, epoch):
        scores, truth = self.scores(run.config, "validation", epoch)
        self.store.folder(run.id).scores.mkdir(parents=True, exist_ok=True)
        save_scores(self.store.folder(run.id).validation_scores(epoch), scores)
        losses, picked = {"total": 0.7 / epoch, "bce": 0.7 / epoch}, ()
        if run.config.method == "wgeo":
            losses |= {"total": 9 - epoch, "eo_pos": 8 - epoch / 2, "eo_neg": 7 + epoch % 2}
            groups = [(a.name, group) for a in truth.attributes for group in a.groups]
            shares = np.arange(1, len(groups) + 1) / sum(range(len(groups) + 1))
            rows = zip(groups, shares[::-1].tolist(), np.roll(shares, 2).tolist(), strict=True)
            picked = tuple(events.Picked(*group, pos, neg) for group, pos, neg in rows)
        report = evaluate(scores, truth, fit_thresholds(scores, truth))
        return events.Epoch(epoch, losses, 0.8 / epoch**0.5, report, 1000.0, 30.0, picked)

    def record(self, run_id, *happened, ends=False, slot="cpu"):
        for event in happened:
            event_log.append(self.store.folder(run_id).events, event)
        with self.store.write() as ledger:
            run = replace(ledger.run(run_id), status="running", slot=slot)
            ledger.settle(run) if ends else ledger.put(ledger.catch_up(run))

    def train(self, run_id, until, slot="cpu"):
        run = self.store.run(run_id)
        epochs = [self.epoch(run, epoch) for epoch in range(run.epoch + 1, until + 1)]
        total = run.config.epochs
        progress = events.Progress(
            f"epoch {until + 1}/{total}", until / total, 30.0 * (total - until)
        )
        self.record(run_id, *epochs, progress, slot=slot)

    def finish(self, run_id, kept=EPOCHS - 1):
        self.train(run_id, EPOCHS)
        run = self.store.run(run_id)
        scores, truth = self.scores(run.config, "validation", kept)
        thresholds = fit_thresholds(scores, truth)
        happened = [events.Trained(kept, evaluate(scores, truth, thresholds, intervals=True))]
        if run.order.test:
            scores, truth = self.scores(run.config, "test", kept)
            save_scores(self.store.folder(run_id).test_scores, scores)
            happened.append(events.Tested(evaluate(scores, truth, thresholds, intervals=True)))
        self.record(run_id, *happened, ends=True)

    def fail(self, run_id, reason):
        self.record(run_id, events.Failed(reason), ends=True)


def busy_store(folder):
    """A benchmark and a tuning study, each part done, and the newest run half trained."""
    stage = Stage(folder)
    paper = stage.benchmark("paper")
    for run_id in paper[:4]:
        stage.finish(run_id)
    stage.fail(paper[4], "The loss became NaN in epoch 2/4. Try a lower --lr.")
    for run_id in stage.tuning("search", [(0.5, 0.5), (2, 1), (0.1, 0.1), (1, 0)])[2:4]:
        stage.finish(run_id)
    stage.train(stage.single(seed=7), until=2)
    return stage
