"""A study's verdict: the method that validation chose, and what test then made of it."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from msgspec.structs import replace

from studies.results.arms import BASELINE, Arm, Results
from studies.results.changes import Change, confirmation
from studies.results.examine import examine
from studies.results.harm import Harm, harmed_groups
from studies.results.levelling import Levelling, levelling_down
from studies.results.notes import moved_threshold
from studies.results.recommendation import Choice, Rules, choose, name_of, waiting
from studies.results.scores import NoScores, stored_scores
from studies.results.verdict import (
    Verdict,
    clear_contrasts,
    counting_note,
    error_share,
    errs,
    in_patients,
    leading,
    whom_it_fails,
)
from studies.store.records import Member, Run, Study
from studies.store.store import Store
from trainers.metrics.measurable import joint_eodds
from trainers.metrics.operating_point import OperatingPoint
from trainers.metrics.reading import SYNTHETIC
from trainers.metrics.report import RATES, Rate, Report
from trainers.text import counted

_MOST_HARMS = 2
_MOVED = 0.03
"""A smaller change in an overall rate, or in calibration, needs no word."""


def study_verdict(store: Store, shown: Results, rules: Rules, *, resample: bool = True) -> Verdict:
    """`shown` is a benchmark or an ablation, examined on either split."""
    try:
        validation = shown
        if shown.split != "validation":
            point = shown.operating_point
            validation = examine(store, shown.study, "validation", operating_point=point)
        choice = choose(validation, _attributes_that_train(store, validation), rules)
    except NoScores as error:
        choice = Choice(None, ("No recommendation: it needs scores that are gone.", str(error)))
    verdict = judge(store, shown, choice, rules, resample=resample)
    baseline = shown.baseline
    untried = not shown.external and not any(arm.config.info.repair for arm in shown.arms)
    settled = resample and shown.split == "test" and choice.name and not waiting(shown)
    if (
        untried
        and settled
        and not verdict.confirmed
        and baseline
        and clear_contrasts(_reports(baseline))
    ):
        run = next(iter(baseline.finished.values())).run
        hint = f"A repair trains nothing, and may do better: wgeo repair {run}."
        return replace(verdict, caveats=(hint, *verdict.caveats))
    return verdict


def against_parent(store: Store, run: Run, verdict: Verdict, point: OperatingPoint) -> Verdict:
    """A repaired run's verdict, with what it changed on test."""
    parents = store.runs([run.config.parent or ""])
    if not parents or not parents[0].tested:
        return verdict
    pair = {BASELINE: parents[0], run.config.method: run}
    study = Study(
        name=run.id,
        kind="benchmark",
        cohort=run.cohort,
        created=run.created,
        placement=run.order.placement,
        arms={name: each.config for name, each in pair.items()},
        members=tuple(Member(name, run.config.seed, each.id) for name, each in pair.items()),
    )
    results = examine(store, study, "test", operating_point=point)
    parent, arm = results.rows
    if not arm.at_matched or not arm.shared_seeds(parent):
        return verdict
    change = _matched_change(store, results, arm)
    doubt = _doubt(change, arm, results.delta_auc(arm).mean, Rules(max_auc_drop=1))
    headline = (
        f"Test does not confirm the repair: {doubt}."
        if doubt
        else "Test confirms that the repair narrows this model's gaps; another seed may differ."
    )
    named = replace(parent, title="Parent"), replace(arm, title="the repair")
    said = _consequences(results, *named, change)
    fails = whom_it_fails(_reports(parent), "the parent", "on test")
    return replace(said, confirmed=not doubt, advice=(headline,), fails=fails)


def judge(
    store: Store, shown: Results, choice: Choice, rules: Rules, *, resample: bool = True
) -> Verdict:
    """The choice, in the figures of `shown`. Only test can confirm it."""
    choice = replace(choice, reasons=(*choice.reasons, *shown.study.warnings))
    subject = shown.baseline or next((arm for arm in shown.arms if arm.finished), None)
    where = _where(shown)
    verdict = Verdict(
        recommended=choice.name,
        advice=choice.reasons,
        caveats=tuple(_caveats(shown)),
        considered=choice.considered,
    )
    if subject and subject.finished:
        verdict = replace(
            verdict, fails=whom_it_fails(_reports(subject), name_of(subject), f"on {where}")
        )
    baseline = shown.baseline
    arm = next((arm for arm in shown.arms if arm.name == choice.name), None)
    if arm is None or baseline is None or arm is baseline:
        return verdict

    matched = arm.at_matched
    seeds = matched.shared_seeds(baseline) if matched else []
    favours = f"Validation favours {name_of(arm)}"
    if matched is None or not seeds:
        headline = f"{favours}, which has no figures on {where} to confirm it."
        return replace(verdict, advice=(headline, *choice.reasons))
    change = None
    if shown.split == "validation":
        headline = f"{favours}; test has not been consulted."
    elif waiting(shown):
        headline = (
            f"So far validation favours {name_of(arm)}; test will judge it when the runs end."
        )
    elif not resample:
        headline = f"{favours}; it has not been checked on {where}."
    else:
        change = _matched_change(store, shown, arm)
        doubt = _doubt(change, arm, shown.delta_auc(arm).mean, rules)
        verdict = replace(verdict, confirmed=not doubt)
        alone = " for the one seed that was trained" * (len(seeds) == 1)
        headline = (
            f"{favours}, but {where} does not confirm it: {doubt}."
            if doubt
            else f"Take {name_of(arm)}: chosen on validation, and confirmed on {where}{alone}."
        )
    said = _consequences(shown, baseline, arm, change)
    advice = (headline, *choice.reasons)
    return replace(
        verdict, advice=advice, effects=said.effects, harms=said.harms, harmed=said.harmed
    )


def _consequences(shown: Results, baseline: Arm, arm: Arm, change: Change | None = None) -> Verdict:
    harmed = tuple(harmed_groups(shown, arm))
    effects = (*_effects(baseline, arm, change), *_as_used(shown, baseline, arm))
    harms = (*_harms(harmed), *_levelling(levelling_down(shown, arm)))
    return Verdict(effects=tuple(filter(None, effects)), harms=harms, harmed=harmed)


def _matched_change(store: Store, results: Results, arm: Arm) -> Change:
    found = confirmation(store, results, arm)
    return found.matched_eodds if found else Change(None)


def _doubt(change: Change, arm: Arm, auc: float | None, rules: Rules) -> str:
    """Why test does not confirm the choice, or nothing."""
    if arm.constant_seeds:
        return "there it gives everyone the same answer"
    if change.mean is None or auc is None:
        return "the gaps cannot be measured there"
    if change.mean >= 0:
        return f"there the gaps are {'wider' if change.distinguishable else 'no narrower'}"
    if change.interval is None:
        return "it has too few patients"
    if not change.distinguishable:
        return "its gain could be chance"
    if -auc > rules.max_auc_drop:
        return f"the gaps narrow, but for more than {rules.max_auc_drop:g} of AUC"
    return ""


def _effects(baseline: Arm, arm: Arm, change: Change | None) -> Iterator[str]:
    assert arm.at_matched is not None
    shared = arm.at_matched.shared_seeds(baseline)
    before, after = _reports(baseline, shared), _reports(arm.at_matched, shared)
    was, now = (_mean([joint_eodds(r) for r in reports]) for reports in (before, after))
    seeds = f" in {counted(len(after), 'seed')} of {arm.planned}" * (len(after) < arm.planned)
    if was is not None and now is not None:
        bounds = " to ".join(
            f"{b:+.3f}".replace("-", "−") for b in (change and change.interval) or ()
        )
        interval = f" (95% interval of the change: {bounds})" * bool(bounds)
        yield (
            f"At {name_of(baseline)}'s false-alarm rate, {name_of(arm)} takes the gaps "
            f"(Joint EOdds) from {was:.3f} to {now:.3f}{seeds}{interval}."
        )
    for contrast in leading(clear_contrasts(before)):
        (worst, best, old_worst, old_best), of = in_patients(
            *contrast.errors(after), *contrast.errors(before)
        )
        yield (
            f"It {errs(contrast.rate, contrast.label, worst, of)} in {contrast.attribute} "
            f"{contrast.worst} (was {old_worst}), and {best} in {contrast.attribute} "
            f"{contrast.best} (was {old_best})."
        )
        if worst >= old_worst and worst - best < old_worst - old_best:
            yield (
                f"So {contrast.attribute} {contrast.worst} gains nothing there: that gap narrows "
                f"only because {contrast.attribute} {contrast.best} does worse."
            )
    aucs = [_mean([report.auc for report in reports]) for reports in (before, after)]
    tprs = [_overall(reports, "tpr") for reports in (before, after)]
    if aucs[0] is not None and aucs[1] is not None and tprs[0] is not None and tprs[1] is not None:
        old, new = (round(100 * (1 - tpr)) for tpr in (tprs[0], tprs[1]))
        yield (
            f"AUC goes from {aucs[0]:.3f} to {aucs[1]:.3f}, and at that rate it misses {new} of "
            f"100 cases in all ({'as before' if old == new else f'was {old}'})."
        )


def _as_used(shown: Results, baseline: Arm, arm: Arm) -> Iterator[str]:
    """The model is handed over, and tabulated, at its own threshold and not the matched one."""
    assert arm.at_matched is not None
    shared = arm.at_matched.shared_seeds(baseline)
    own, matched, old = (
        [error_share(rate, _overall(_reports(of, shared), rate) or 0) for rate in RATES]
        for of in (arm, arm.at_matched, baseline)
    )
    if max(abs(a - b) for a, b in zip(own, matched, strict=True)) >= _MOVED:
        (missed, flagged, was_missed, was_flagged), of = in_patients(*own, *old)
        yield (
            f"At its own threshold, which it is saved with, it misses {missed} of {of} cases (was "
            f"{was_missed}) and flags {flagged} of {of} others (was {was_flagged})."
        )
    was, now = (
        _mean([r.calibration_error for r in _reports(of, shared)]) for of in (baseline, arm)
    )
    if was is not None and now is not None and now - was >= _MOVED:
        yield f"Its scores are worse as risks: calibration error rises from {was:.3f} to {now:.3f}."
    if moved := moved_threshold(shown, arm):
        yield f"Its Joint EOdds of {moved[1]:.3f} in the table owes most to a moved threshold."
    if clear_contrasts(_reports(arm)):
        yield "Gaps beyond chance remain."


def _overall(reports: Sequence[Report], rate: Rate) -> float | None:
    rates = (getattr(label, rate) for report in reports for label in report.labels.values())
    return _mean([value for value in rates if value is not None])


def _harms(harmed: Sequence[Harm]) -> Iterator[str]:
    def told(harm: Harm) -> str:
        (now, was), of = in_patients(
            *(error_share(harm.rate, v) for v in (harm.after, harm.before))
        )
        errors = errs(harm.rate, harm.label, now, of)
        other = "false alarms" if harm.rate == "tpr" else "misses"
        trade = f", for fewer {other}" * harm.traded
        return f"in {harm.attribute} {harm.group} it {errors} (was {was}{trade})"

    if not harmed:
        return
    groups = dict.fromkeys(f"{harm.attribute} {harm.group}" for harm in harmed)
    lost = {f"{harm.attribute} {harm.group}" for harm in harmed if not harm.traded}
    if names := ", ".join(group for group in groups if group in lost):
        yield f"It harms {names}."
    if names := ", ".join(group for group in groups if group not in lost):
        yield f"In {names} one error rate gets worse, for a gain in the other."
    most = "Most of all, " if len(harmed) > _MOST_HARMS else ""
    listed = most + "; ".join(map(told, harmed[:_MOST_HARMS]))
    yield f"{listed[0].upper()}{listed[1:]}."


def _levelling(found: Sequence[Levelling]) -> Iterator[str]:
    if groups := dict.fromkeys(f"{each.attribute} {each.better.group}" for each in found):
        yield f"It levels down: a gap closes only by making {', '.join(groups)} worse."


def _caveats(shown: Results) -> Iterator[str]:
    if missing := sum(len(arm.unfinished) for arm in shown.arms):
        planned = sum(arm.planned for arm in shown.arms)
        state = ", and may change" * waiting(shown)
        yield f"This leaves out {missing} of {counted(planned, 'run')}{state}."
    if shown.any_report:
        yield from counting_note(shown.any_report)
    if shown.study.cohort.synthetic:
        yield SYNTHETIC


def _where(shown: Results) -> str:
    return "the external cohort" if shown.external and shown.split == "test" else shown.split


def _attributes_that_train(store: Store, validation: Results) -> list[str]:
    """Of the cohort that the models were trained on."""
    if not validation.baseline or not validation.baseline.finished:
        return []
    runs = store.runs(each.run for arm in validation.arms for each in arm.finished.values())
    truth = stored_scores(store, runs[0], "validation").truth
    return [attribute.name for attribute in truth.attributes if attribute.trains]


def _reports(arm: Arm, seeds: Sequence[int] | None = None) -> list[Report]:
    return [arm.finished[seed].report for seed in seeds or arm.finished]


def _mean(values: Sequence[float | None]) -> float | None:
    defined = [value for value in values if value is not None]
    return fmean(defined) if defined and len(defined) == len(values) else None
