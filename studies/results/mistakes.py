"""The rows behind a rate: who was missed or falsely flagged, and by how many seeds."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from studies.results.arms import BASELINE, ReportedSplit, marked
from studies.results.reports import run_thresholds
from studies.results.scores import NoScores, Scored, stored_scores
from studies.store.records import Run, Study
from studies.store.store import Store
from trainers.errors import InputError, did_you_mean
from trainers.metrics.calibration import probabilities
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from trainers.metrics.truth import Truth
from trainers.settings.config import RunConfig
from trainers.sheets.spelling import listed, name_key, quoted, value_key

Kind = Literal["missed", "false-alarm"]


class Mistake(Struct, frozen=True, kw_only=True):
    """Its JSON form is public. A study's scores and thresholds are means of its seeds' logits."""

    row: str
    patient: str
    label: str
    kind: Kind
    score: float
    """A probability, like `threshold`."""
    threshold: float
    logit: float
    groups: dict[str, str | None]
    wrong_seeds: int
    seeds: int
    split: ReportedSplit
    index: int
    """The row's position in the cohort."""
    image: str | None


class Mistakes(Struct, frozen=True):
    rows: list[Mistake]
    """Worst first."""
    split: ReportedSplit
    title: str
    runs: tuple[str, ...]
    """One for each seed."""
    pooled: bool
    """Whether it lists the rows that any of the runs gets wrong, or only the first run's."""
    synthetic: bool


def mistakes(
    store: Store,
    target: Run | Study,
    *,
    groups: Sequence[tuple[str, str] | str] = (),
    label: str | None = None,
    kind: Kind | None = None,
    split: ReportedSplit | None = None,
    method: str | None = None,
    operating_point: OperatingPoint | None = None,
) -> Mistakes:
    """A group is a pair or `attribute=group`. Those of one attribute add up; attributes narrow."""
    if kind not in (None, "missed", "false-alarm"):
        raise InputError(f"--kind takes missed or false-alarm, not {quoted(kind)}.")
    pooled = isinstance(target, Study)
    title, runs = _runs(store, target, method)
    split = split or (
        "test" if any(r.tested for r in runs[: None if pooled else 1]) else "validation"
    )
    first, ids, logits, thresholds = _seeds(store, runs, split, operating_point or YOUDEN, pooled)
    truth, cohort = first.truth, first.cohort

    wrong = ((logits >= thresholds) != (truth.labels == 1)) & ~np.isnan(truth.labels)
    own = slice(None if pooled else 1)
    logit, threshold, seeds = logits[own].mean(0), thresholds[own].mean(0)[0], wrong.sum(0)
    shown = wrong[own].any(0) & _in_groups(truth, groups)[:, None] & _is_label(truth, label)
    if kind:
        shown &= truth.labels == (kind == "missed")
    rows, labels = np.nonzero(shown)
    margins = np.where(truth.labels == 1, threshold - logit, logit - threshold)[rows, labels]
    order = np.lexsort((-margins, -seeds[rows, labels] * pooled))
    scores, cuts = (probabilities(values, "logit") for values in (logit, threshold))
    assert scores is not None and cuts is not None

    def mistake(row: int, column: int) -> Mistake:
        index = int(first.rows[row])
        codes = zip(truth.attributes, truth.groups[row].tolist(), strict=True)
        return Mistake(
            row=str(cohort.row_ids[index]),
            patient=str(cohort.patient_ids[index]),
            label=truth.label_names[column],
            kind="missed" if truth.labels[row, column] else "false-alarm",
            score=float(scores[row, column]),
            threshold=float(cuts[column]),
            logit=float(logit[row, column]),
            groups={a.name: a.groups[code] if code >= 0 else None for a, code in codes},
            wrong_seeds=int(seeds[row, column]),
            seeds=len(ids),
            split=split,
            index=index,
            image=cohort.images.paths[index] if cohort.images else None,
        )

    found = list(map(mistake, rows[order].tolist(), labels[order].tolist()))
    return Mistakes(found, split, title, tuple(ids), pooled, target.cohort.synthetic)


def _runs(store: Store, target: Run | Study, method: str | None) -> tuple[str, list[Run]]:
    """A run with its other seeds, or the seeds of one of a study's rows."""
    if isinstance(target, Run):
        if method:
            raise InputError(f"--method chooses among a study's rows, and {target.id} is a run.")
        every = {run.id: run for run in store.runs()}

        def but_for_seed(run: Run) -> tuple[str, RunConfig, object]:
            parent = every.get(run.config.parent or "")
            lineage = but_for_seed(parent) if parent else run.config.parent
            return run.cohort.fingerprint, replace(run.config, seed=0, parent=None), lineage

        kind = but_for_seed(target)
        seeds = {run.config.seed: run for run in every.values() if but_for_seed(run) == kind}
        others = (run for seed, run in seeds.items() if seed != target.config.seed)
        title = marked(f"{target.title}, {target.cohort.title}", target.config)
        return title, [every.get(target.id, target), *others]
    name = method or next(iter(target.arms), BASELINE)
    if name not in target.arms:
        raise InputError(
            f"{quoted(target.name)} has no row {quoted(name)}.{did_you_mean(name, target.arms)} "
            f"--method takes {listed(target.arms, 12)}."
        )
    runs = store.runs(member.run for member in target.members if member.arm == name)
    if not (finished := [run for run in runs if run.selected_epoch is not None]):
        raise InputError(
            f"No run of {quoted(name)} in {quoted(target.name)} has finished. Wait for one, or "
            "name another row with --method."
        )
    return marked(f"{name} in {target.name}, {target.cohort.title}", target.arms[name]), finished


def _seeds(
    store: Store, runs: list[Run], split: ReportedSplit, point: OperatingPoint, pooled: bool
) -> tuple[Scored, list[str], NDArray[np.float64], NDArray[np.float64]]:
    """The first's scores, the ids, (seeds, rows, labels) logits, (seeds, 1, labels) thresholds."""
    read: dict[str, tuple[Scored, Sequence[float]]] = {}
    problem = None
    for run in runs:
        try:
            read[run.id] = stored_scores(store, run, split), run_thresholds(store, run, point)
        except NoScores as error:
            problem = problem or InputError(str(error))
            if not pooled and not read:
                break
    if problem and not read:
        raise problem
    scored, thresholds = zip(*read.values(), strict=True)
    logits = np.array([each.logits for each in scored], np.float64)
    return scored[0], list(read), logits, np.array(thresholds, np.float64)[:, None]


def _is_label(truth: Truth, label: str | None) -> NDArray[np.bool_]:
    names = truth.label_names
    if label is None:
        return np.ones(len(names), bool)
    same = (
        [n == label for n in names]
        if label in names
        else [name_key(n) == name_key(label) for n in names]
    )
    if not any(same):
        raise InputError(
            f"There is no label {quoted(label)}.{did_you_mean(label, names)} "
            f"--label takes {listed(names, 14)}."
        )
    return np.array(same)


def _in_groups(truth: Truth, groups: Sequence[tuple[str, str] | str]) -> NDArray[np.bool_]:
    known = {
        f"{attribute.name}={group}": (column, code)
        for column, attribute in enumerate(truth.attributes)
        for code, group in enumerate(attribute.groups)
    }
    loosely = {_group_key(text): place for text, place in known.items()}
    codes: dict[int, list[int]] = {}
    for group in groups:
        text = group if isinstance(group, str) else "=".join(group)
        if not (place := known.get(text) or loosely.get(_group_key(text))):
            choices = f"takes {listed(known, 16)}" if known else "needs a cohort with attributes"
            raise InputError(
                f"There is no group {quoted(text)}.{did_you_mean(text, known)} --group {choices}."
            )
        codes.setdefault(place[0], []).append(place[1])
    inside = np.ones(len(truth), bool)
    for column, wanted in codes.items():
        inside &= np.isin(truth.groups[:, column], wanted)
    return inside


def _group_key(text: str) -> tuple[str, str]:
    attribute, _, group = text.partition("=")
    return name_key(attribute), value_key(group)
