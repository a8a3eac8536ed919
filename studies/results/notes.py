"""What every table and figure of results must say about itself."""

from collections.abc import Iterator, Sequence

from studies.results.arms import Arm, JointError, Results, switched_off
from studies.results.estimate import Estimate
from studies.results.provenance import differences
from studies.store.records import describe
from trainers.metrics.cautions import cohort_cautions
from trainers.metrics.measurable import joint_eodds
from trainers.metrics.reading import SYNTHETIC
from trainers.text import counted

_LEAST_GAIN = 0.01
_RULES = {
    "auc": "best validation AUC",
    "last": "last epoch",
    "loss": "lowest validation loss",
    "fair": "fairest within an AUC budget",
}


def basis(stack: Sequence[Results], joint_se: JointError = "seeds") -> str:
    """Which split, how many seeds, and what ± means."""
    counts = sorted({len(arm.finished) for results in stack for arm in results.arms} - {0})
    opening = f"{stack[0].split.capitalize()} split, at thresholds chosen on validation"
    if (point := stack[0].operating_point).target is not None:
        opening += f" for {point.description}"
    if not counts:
        return f"{opening}. No run has finished."
    if counts == [1]:
        spread = "One seed, so there is no standard error across seeds."
    else:
        seeds = str(counts[0]) if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
        spread = f"Mean ± standard error across {seeds} seeds."
    paper = " For Joint, ± is the standard error across attributes." * (joint_se == "attributes")
    return f"{opening}. {spread}{paper}"


def settings(results: Results) -> str:
    config = results.rows[0].config
    report = results.any_report
    size = (
        [f"{counted(report.rows, 'row')} of {counted(report.patients, 'patient')}"]
        if report
        else []
    )
    arms = [arm for arm in results.rows if arm.name not in ("eo+", "eo-")]
    options = [describe(arm.config) for arm in arms if arm.config.options]
    parts = [
        *size,
        f"{config.model}, {counted(config.epochs, 'epoch')}",
        f"checkpoint: {_RULES[config.select]}",
        ", ".join(options),
    ]
    return f"{results.title}: {'; '.join(filter(None, parts))}."


def caveats(stack: Sequence[Results]) -> list[str]:
    """Whatever is synthetic, missing, degenerate or left out of a mean."""
    found = [SYNTHETIC] if any(results.study.cohort.synthetic for results in stack) else []
    for results in stack:
        where = f"{results.study.name}: " if len(stack) > 1 else ""
        found += [where + caveat for caveat in _caveats(results)]
    return found


def moved_threshold(results: Results, arm: Arm) -> tuple[float, float, float] | None:
    """If under half of a gain is left at the baseline's FPR: EOdds before, after, and matched."""
    baseline, matched = results.baseline, arm.at_matched
    if baseline is None or matched is None:
        return None
    before, after, held = (
        Estimate.of(joint_eodds(of.finished[seed].report) for seed in matched.finished).mean
        for of in (baseline, arm, matched)
    )
    if before is None or after is None or held is None or before - after < _LEAST_GAIN:
        return None
    return (before, after, held) if before - held < (before - after) / 2 else None


def threshold_note(results: Results, arm: Arm) -> str:
    """A sentence, or nothing."""
    if (found := moved_threshold(results, arm)) is None:
        return ""
    before, after, held = found
    return (
        f"{'Most' if held < before else 'All'} of the gain of {arm.title} is a moved threshold: "
        f"Joint EOdds falls from {before:.3f} to {after:.3f}, but is {held:.3f} at the baseline's "
        "FPR."
    )


def unfinished_summary(results: Results) -> str:
    """A sentence, or nothing if every run has finished."""
    statuses = [run.status for arm in results.arms for run in arm.unfinished]
    if not statuses:
        return ""
    kinds = ", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))
    planned = sum(arm.planned for arm in results.arms)
    return f"Incomplete: the figures leave out {len(statuses)} of {planned} runs ({kinds})."


def _caveats(results: Results) -> Iterator[str]:
    if results.external:
        yield (
            "External validation: models and thresholds from another cohort, applied unchanged."
            if results.split == "test"
            else "These are the validation rows of the models' own cohort. The external "
            "validation is the test split."
        )
    yield from results.study.warnings
    if summary := unfinished_summary(results):
        yield summary
    yield from _unlike(results)
    for arm in results.arms:
        yield from _failures(arm)
        yield from _nature(results, arm)
        if arm.constant_seeds:
            yield (
                f"{arm.title} gives everyone the same answer in {_seeds(arm.constant_seeds)}, "
                "which scores as perfectly fair. It is not ranked."
            )
    if report := results.any_report:
        yield from cohort_cautions(report)


def _unlike(results: Results) -> Iterator[str]:
    """How the rows differ, besides their methods."""
    if found := list(differences({arm.title: arm.provenance for arm in results.arms})):
        yield f"The runs differ in {'; in '.join(found)}."
    tunable = [arm for arm in results.rows if arm.config.info.tunable]
    by_trials: dict[int, list[str]] = {}
    for arm in tunable:
        by_trials.setdefault(results.study.tuned.get(arm.config.method, 0), []).append(arm.title)
    if len(by_trials) > 1:
        listed = (
            f"{', '.join(titles)}: {counted(trials, 'trial') if trials else 'untuned'}"
            for trials, titles in sorted(by_trials.items(), reverse=True)
        )
        yield f"Unequal tuning favours the tuned. {'; '.join(listed)}."


def _nature(results: Results, arm: Arm) -> Iterator[str]:
    """What a reader would not guess from the row's figures."""
    info = arm.config.info
    if arm.reads_attributes:
        yield (
            f"{info.title} needs each patient's attributes to decide, which some hospitals and "
            "laws forbid."
        )
    if info.repair and results.split == "validation" and arm.finished:
        yield (
            f"{info.title} is judged on each validation row by a fit that had not seen it."
            if arm.held_out
            else f"{info.title} was fitted on these validation rows, which flatters it."
        )
    if not arm.name.startswith("λ=") and switched_off(arm.config):
        yield f"{arm.name} has a strength of 0, so its row says nothing about {info.title}."


def _failures(arm: Arm) -> Iterator[str]:
    seeds: dict[str, list[int]] = {}
    for run in arm.unfinished:
        if run.status == "failed":
            seeds.setdefault(run.reason, []).append(run.seed)
    for reason, own in seeds.items():
        yield f"{arm.title} failed in {_seeds(own)}: {reason}"


def _seeds(seeds: Sequence[int]) -> str:
    return f"seed{'s' * (len(seeds) > 1)} {', '.join(map(str, seeds))}"
