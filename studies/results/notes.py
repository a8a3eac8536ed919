"""What every table and figure of results must say about itself."""

from collections.abc import Iterator, Sequence

from studies.results.arms import Arm, JointError, Results
from studies.store.records import describe
from trainers.metrics.cautions import cohort_cautions
from trainers.metrics.reading import SYNTHETIC
from trainers.text import counted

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


def unfinished_summary(results: Results) -> str:
    """A sentence, or nothing if every run has finished."""
    statuses = [run.status for arm in results.arms for run in arm.unfinished]
    if not statuses:
        return ""
    kinds = ", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))
    planned = sum(arm.planned for arm in results.arms)
    return f"Incomplete: the figures leave out {len(statuses)} of {planned} runs ({kinds})."


def _caveats(results: Results) -> Iterator[str]:
    if summary := unfinished_summary(results):
        yield summary
    for arm in results.arms:
        yield from _failures(arm)
        if arm.constant_seeds:
            yield (
                f"{arm.title} gives everyone the same answer in {_seeds(arm.constant_seeds)}, "
                "which scores as perfectly fair. It is not ranked."
            )
    if report := results.any_report:
        yield from cohort_cautions(report)


def _failures(arm: Arm) -> Iterator[str]:
    seeds: dict[str, list[int]] = {}
    for run in arm.unfinished:
        if run.status == "failed":
            seeds.setdefault(run.reason, []).append(run.seed)
    for reason, own in seeds.items():
        yield f"{arm.title} failed in {_seeds(own)}: {reason}"


def _seeds(seeds: Sequence[int]) -> str:
    return f"seed{'s' * (len(seeds) > 1)} {', '.join(map(str, seeds))}"
