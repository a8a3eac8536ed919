"""A study's reports, gathered by arm and seed. Needs no numpy."""

from collections.abc import Callable, Mapping
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from studies.results.estimate import Estimate
from studies.store.records import Study
from studies.store.store import Store
from trainers.metrics.reading import beyond_chance
from trainers.metrics.report import JOINT, Figures, GroupReport, LabelReport, Report
from trainers.settings.catalogue import METHODS
from trainers.settings.config import RunConfig

BASELINE = "baseline"
_ABLATION_TITLES = {BASELINE: "Baseline", "eo+": "EO+ only", "eo-": "EO− only", "both": "Both"}

ReportedSplit = Literal["test", "validation"]
Measure = Literal["eodds", "eom", "chance", "tpr_difference", "fpr_difference"]
JointError = Literal["seeds", "attributes"]


class Finished(Struct, frozen=True):
    run: str
    epoch: int
    report: Report


class Unfinished(Struct, frozen=True):
    seed: int
    run: str
    status: str
    """A run's status, or `deleted`."""
    reason: str = ""


class Arm(Struct, frozen=True):
    """One row of a table. `label=None` means the mean over labels."""

    name: str
    title: str
    config: RunConfig
    finished: Mapping[int, Finished]
    """By seed."""
    unfinished: tuple[Unfinished, ...] = ()

    @property
    def planned(self) -> int:
        return len(self.finished) + len(self.unfinished)

    @property
    def constant_seeds(self) -> list[int]:
        return [seed for seed, run in self.finished.items() if run.report.constant]

    @property
    def strengths(self) -> tuple[float, float]:
        """λ+ and λ−, which are 0 for a method without them."""
        if self.config.method != "wgeo":
            return 0.0, 0.0
        return self.config.number("lambda_pos"), self.config.number("lambda_neg")

    def figures(self, label: str | None = None) -> list[Figures]:
        return [_part(run.report, label) for run in self.finished.values()]

    def auc(self, label: str | None = None) -> Estimate:
        return Estimate.of(figures.auc for figures in self.figures(label))

    def measure(
        self,
        measure: Measure,
        key: str = JOINT,
        label: str | None = None,
        joint_se: JointError = "seeds",
    ) -> Estimate:
        values = [getattr(figures, measure) for figures in self.figures(label)]
        across_seeds = Estimate.of(by_key.get(key) for by_key in values)
        if key != JOINT or joint_se == "seeds" or not values:
            return across_seeds
        means = (self.measure(measure, other, label).mean for other in values[0] if other != JOINT)
        return Estimate(across_seeds.mean, Estimate.of(m for m in means if m is not None).se)

    def beyond_chance(self, key: str = JOINT, label: str | None = None) -> int:
        """In how many seeds chance does not explain the gap."""
        return sum(beyond_chance(figures, key) for figures in self.figures(label))

    def group(self, label: str, index: int, figure: str) -> Estimate:
        """A field of GroupReport, such as `tpr`."""
        reports = (run.report for run in self.finished.values())
        return Estimate.of(getattr(r.labels[label].groups[index], figure) for r in reports)

    def shared_seeds(self, other: "Arm") -> list[int]:
        return [seed for seed in self.finished if seed in other.finished]

    def minus(self, other: "Arm", figure: Callable[[Report], float | None]) -> list[float | None]:
        """The difference in each seed that both arms have finished."""
        pairs = (
            (figure(self.finished[seed].report), figure(other.finished[seed].report))
            for seed in self.shared_seeds(other)
        )
        return [None if own is None or base is None else own - base for own, base in pairs]


class Results(Struct, frozen=True):
    study: Study
    split: ReportedSplit
    rows: tuple[Arm, ...]
    sweep: tuple[Arm, ...]
    """An ablation's extra strengths, weakest first."""
    any_report: Report | None
    """For what all reports share: labels, groups and sizes. Too small means so in any run."""

    @property
    def title(self) -> str:
        cohort = self.study.cohort.title
        return (
            cohort if self.study.name == self.study.cohort.name else f"{self.study.name}: {cohort}"
        )

    @property
    def arms(self) -> tuple[Arm, ...]:
        return self.rows + self.sweep

    @property
    def baseline(self) -> Arm | None:
        return next((arm for arm in self.rows if arm.name == BASELINE), None)

    @property
    def sweep_from_zero(self) -> tuple[Arm, ...]:
        return (self.baseline, *self.sweep) if self.baseline and self.sweep else self.sweep

    @property
    def attributes(self) -> list[str]:
        return [key for key in report.eodds if key != JOINT] if (report := self.any_report) else []

    @property
    def groups(self) -> dict[str, tuple[GroupReport, ...]]:
        """By label."""
        report = self.any_report
        return {name: label.groups for name, label in report.labels.items()} if report else {}

    def delta_auc(self, arm: Arm, label: str | None = None) -> Estimate:
        if self.baseline is None:
            return Estimate()
        return Estimate.of(arm.minus(self.baseline, lambda report: _part(report, label).auc))


def gather(store: Store, study: Study, split: ReportedSplit = "test") -> Results:
    runs = store.study_runs(study)

    def arm(name: str) -> Arm:
        finished, unfinished = {}, []
        for member in sorted((m for m in study.members if m.arm == name), key=lambda m: m.seed):
            run = runs.get(member.run)
            report = getattr(store.reports(run.id), split) if run and run.selected_epoch else None
            if run and run.selected_epoch and report:
                finished[member.seed] = Finished(run.id, run.selected_epoch, report)
            else:
                reason = run.note if run and run.status == "failed" else ""
                status = run.status if run else "deleted"
                unfinished.append(Unfinished(member.seed, member.run, status, reason))
        return Arm(name, _title(study, name), study.arms[name], finished, tuple(unfinished))

    arms = [arm(name) for name in study.arms]
    sweep = [a for a in arms if study.kind == "ablation" and a.name not in _ABLATION_TITLES]
    rows = tuple(a for a in arms if a not in sweep)
    return Results(
        study, split, rows, tuple(sorted(sweep, key=lambda a: a.strengths)), _shared(arms)
    )


def _shared(arms: list[Arm]) -> Report | None:
    reports = [run.report for arm in arms for run in arm.finished.values()]

    def merged(name: str) -> LabelReport:
        by_group = zip(*(report.labels[name].groups for report in reports), strict=True)
        groups = (replace(own[0], too_small=any(g.too_small for g in own)) for own in by_group)
        return replace(reports[0].labels[name], groups=tuple(groups))

    if not reports:
        return None
    return replace(reports[0], labels={name: merged(name) for name in reports[0].labels})


def _title(study: Study, name: str) -> str:
    if study.kind == "ablation":
        return _ABLATION_TITLES.get(name, name)
    return METHODS[name].title if name in METHODS else name


def _part(report: Report, label: str | None) -> Figures:
    return report if label is None else report.labels[label]
