"""The report on a run or a study."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from msgspec.structs import replace

from studies.exports.commands import export_command, run_commands, study_commands
from studies.exports.figures import comparison
from studies.exports.figures.groups import Model, stored_model
from studies.exports.html.checklists import Has, checklist_part
from studies.exports.html.choices import choices_part, versions_table
from studies.exports.html.closing import limits_part, repeat_part
from studies.exports.html.discretion import Discretion
from studies.exports.html.findings import calibration_part, cohort_part, performance_part
from studies.exports.html.page import Block, Part, page
from studies.exports.of_run import OfRun, differences
from studies.exports.of_studies import OfStudies
from studies.exports.of_tuning import OfTuning
from studies.exports.options import ExportOptions
from studies.exports.tables.breakdown import chance_table
from studies.results.arms import Arm, Finished, ReportedSplit, Results, marked
from studies.results.notes import caveats
from studies.results.verdict import Verdict
from studies.store.records import CohortRef
from studies.store.store import Store
from trainers.cohorts.cohort import SPLITS, Cohort
from trainers.errors import InputError
from trainers.metrics.reading import SYNTHETIC
from trainers.metrics.truth import Truth
from trainers.text import counted


def stored_page(subject: OfRun | OfTuning | OfStudies) -> str:
    if isinstance(subject, OfRun):
        return _run_page(subject)
    if isinstance(subject, OfTuning):
        return _tuning_page(subject)
    if len(subject.studies) > 1:
        raise InputError("An HTML report is of one study. Export each to a file of its own.")
    return _study_page(subject)


def _run_page(subject: OfRun) -> str:
    store, run, report = subject.store, subject.run, subject.report
    finished = {run.config.seed: Finished(run.id, run.selected_epoch or 0, report)}
    arm = Arm(run.config.method, marked(run.config.info.title, run.config), run.config, finished)
    mending = OfRun(store, run, replace(subject.options, tables=("repair",), figure="repair"))
    repair: list[Block] = []
    if subject.repair and subject.repair.path:
        repair = [*mending.tables(), *mending.plates()]
    return _page(
        store,
        title=f"{run.title} on {run.cohort.title}",
        cohort=run.cohort,
        verdict=subject.verdicts()[run.id],
        arms=[arm],
        detailed=[arm],
        split=subject.split,
        options=subject.options,
        gaps=OfRun(store, run, replace(subject.options, tables=("gaps",))).tables(),
        own=Part("The repair", repair),
        limits=[*report.warnings, "This is one seed. Another can give other gaps."],
        commands=[*run_commands(store, run), export_command(run.id, subject.options)],
    )


def _study_page(subject: OfStudies) -> str:
    store, options = subject.store, subject.options
    (results,) = subject.stack = [_without_reasons(subject.stack[0])]
    study, verdict = results.study, subject.verdicts()[results.study.name]
    detailed = _detailed(results, verdict)
    blocks: list[Block] = list(subject.tables())
    blocks.insert(1, comparison.tradeoff(results, options.joint_se))
    if results.sweep:
        blocks.insert(3, comparison.sweep(results))
    return _page(
        store,
        title=_title(results),
        cohort=study.cohort,
        verdict=verdict,
        arms=results.arms,
        detailed=detailed,
        gaps=[chance_table([replace(results, rows=tuple(detailed), sweep=())])],
        split=results.split,
        options=options,
        own=Part("The comparison", blocks),
        tuned=study.tuned,
        rule=(
            "The recommendation was chosen on validation alone: the method with the lowest "
            "measurable Joint EOdds over the attributes that train, at the baseline's FPR, whose "
            f"AUC is within {options.max_auc_drop:g} of the baseline's. Any repair is judged on "
            "patients that its fit had not seen. Test confirms the choice if the 95% interval of "
            "that one change lies below zero, and the AUC is still within the budget."
        ),
        limits=[*study.warnings, *caveats([results])],
        commands=[*study_commands(store, study), export_command(study.name, options)],
    )


def _tuning_page(subject: OfTuning) -> str:
    store, study, found = subject.store, subject.study, subject.outcome
    trials = (replace(t, note="failed.") if t.state == "fail" else t for t in found.trials)
    subject.outcome = replace(found, trials=tuple(trials), plan=replace(found.plan, note=""))
    results, verdict = _without_reasons(subject.pair), subject.verdicts()[study.name]
    plan = found.plan
    ranges = ", ".join(
        f"{name} from {s.low:g} to {s.high:g}{' on a log scale' * s.log}"
        for name, s in plan.space.items()
    )
    return _page(
        store,
        title=_title(results),
        cohort=study.cohort,
        verdict=verdict,
        arms=results.arms,
        detailed=_detailed(results, verdict),
        gaps=[chance_table([results])],
        split=results.split,
        options=replace(subject.options, operating_point=subject.point),
        own=Part("The search", [*subject.plates(), *subject.tables()] if found.recommended else []),
        tuned={plan.base.method: len(found.trials)},
        rule=(
            f"The {plan.sampler} sampler searched {ranges}, on validation alone. The recommended "
            f"trial is the fairest whose AUC is within {plan.max_auc_drop:g} of the baseline's."
            + " The leading trials were trained again on fresh seeds, which made the final choice."
            * (found.confirmation is not None)
        ),
        limits=caveats([results]),
        commands=[*study_commands(store, study), export_command(study.name, subject.options)],
    )


def _page(
    store: Store,
    *,
    title: str,
    cohort: CohortRef,
    verdict: Verdict,
    arms: Sequence[Arm],
    detailed: Sequence[Arm],
    split: ReportedSplit,
    options: ExportOptions,
    own: Part,
    limits: Sequence[str],
    commands: Sequence[str],
    gaps: Sequence[Block] = (),
    tuned: dict[str, int] | None = None,
    rule: str = "",
) -> str:
    """`detailed` are the one or two arms whose groups are shown."""
    data = store.cohort(cohort.fingerprint)
    names = [title, cohort.name, *(arm.name for arm in arms), *(s.name for s in store.studies())]
    names += (name for text in differences(store, cohort) for name in re.findall("'(.+?)'", text))
    discreet = Discretion(data.truth, [*data.patient_ids.tolist(), *data.row_ids.tolist()], names)
    models: list[Model] = []
    for arm in detailed:
        seeds = store.runs(each.run for each in arm.finished.values())
        model, truth = stored_model(store, arm.title, seeds, split, options.point, len(arms) > 1)
        models.append(model)
    external = arms[0].config.external and split == "test"
    where = "external cohort" if external else f"{split} rows"
    splits, development = _splits(data), {}
    if arms[0].config.external:
        splits = {"external": data.truth}
        for parent in store.runs([seeds[0].config.parent or ""]):
            development = _splits(store.cohort(parent.cohort.fingerprint))
    left_out = [(each.reason, each.removed) for each in data.summary.filters]
    has: list[Has] = ["figures", "training"]
    has += [] if arms[0].config.external else ["splits"]
    has += ["compared"] if development or "splits" in has else []
    has += ["external" if external else "internal"] if split == "test" else []
    has += ["fairness"] if any(arm.config.method != "baseline" for arm in arms) else []
    runs = [each.run for arm in arms for each in arm.finished.values()]
    parts = [
        cohort_part(splits, left_out, discreet, development),
        performance_part(models, where, gaps),
        calibration_part(models, truth, where),
        own,
        choices_part(arms, options.point, tuned or {}, rule, verdict),
        limits_part(
            [
                *[SYNTHETIC] * cohort.synthetic,
                *limits,
                *_scope(split, external),
                *data.summary.warnings,
                *_corrected(arms),
            ]
        ),
        repeat_part(
            commands,
            [f"The cohort's fingerprint is {cohort.fingerprint}.", versions_table(store, runs)],
        ),
        checklist_part(has),
    ]
    report = models[0].reports[0]
    newest = datetime.fromtimestamp(max(run.created for run in store.runs(runs)), UTC)
    about = (
        f"{counted(len(runs), 'run')}, the last queued on {newest:%Y-%m-%d}, judged on "
        f"{counted(report.rows, 'external row' if external else f'{split} row')} of "
        f"{counted(report.patients, 'patient')}"
    )
    return page(f"Fairness report: {title}", about, verdict, parts, discreet)


def _splits(data: Cohort) -> dict[str, Truth]:
    return {name: data.truth.take(rows) for name in SPLITS if len(rows := data.rows(name))}


def _title(results: Results) -> str:
    name, cohort = results.study.name, results.study.cohort
    return cohort.title if name == cohort.name else f"{name} on {cohort.title}"


def _detailed(results: Results, verdict: Verdict) -> list[Arm]:
    """The baseline and the recommended method, or else the first that has finished."""
    finished = [arm for arm in results.arms if arm.finished]
    if not finished:
        raise InputError(
            f"No run of '{results.study.name}' has a {results.split} result, so there is nothing "
            "to report yet."
        )
    wanted = [arm for arm in finished if arm is results.baseline or arm.name == verdict.recommended]
    return wanted or finished[:1]


def _without_reasons(results: Results) -> Results:
    """Why a run failed can name a patient's file."""

    def bare(arms: Sequence[Arm]) -> tuple[Arm, ...]:
        return tuple(
            replace(
                arm, unfinished=tuple(replace(run, reason="see its log.") for run in arm.unfinished)
            )
            for arm in arms
        )

    return replace(results, rows=bare(results.rows), sweep=bare(results.sweep))


def _corrected(arms: Sequence[Arm]) -> Iterator[str]:
    for arm in arms:
        if arm.config.results_version < arm.config.info.results_version:
            yield (
                f"wgeo has corrected {arm.config.info.title} since these runs. Repeating them with "
                "this version gives the corrected method."
            )


def _scope(split: ReportedSplit, external: bool) -> Iterator[str]:
    if split == "validation":
        yield (
            "The figures are on validation rows, which also chose the thresholds and checkpoints, "
            "so they flatter."
        )
    elif external:
        yield "The models and thresholds are frozen. The training cohort has a report of its own."
    else:
        yield (
            "The test rows are one split of the cohort that the training rows came from. Another "
            "split, or another hospital (wgeo evaluate), can give other gaps."
        )
