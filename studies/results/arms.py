"""A study's reports, gathered by arm and seed. Needs no numpy."""

from collections.abc import Callable, Collection, Mapping, Sequence
from operator import attrgetter
from statistics import fmean
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from studies.results.estimate import Estimate
from studies.results.provenance import Provenance
from studies.store.records import Run, Study
from studies.store.store import Store
from trainers.metrics.measurable import differs, joint_eodds, measurable_eodds
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from trainers.metrics.reading import beyond_chance
from trainers.metrics.report import JOINT, Figures, GroupReport, LabelReport, Rate, Report
from trainers.settings.config import RunConfig

BASELINE = "baseline"
READS_ATTRIBUTES = " (reads attributes)"
_ABLATION_TITLES = {BASELINE: "Baseline", "eo+": "EO+ only", "eo-": "EO− only", "both": "Both"}

ReportedSplit = Literal["test", "validation"]
Measure = Literal["eodds", "eodds_measurable", "eom", "chance", "tpr_difference", "fpr_difference"]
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


class Matched(Struct, frozen=True):
    """At the validation FPR of the same seed's baseline. Each is a mean over labels."""

    joint_eodds: Estimate
    tpr: Estimate
    worst_tpr: Estimate
    """Of any attribute's groups that can be measured."""
    worst_fpr: Estimate
    fpr: Estimate
    joint_eodds_measurable: Estimate


class Arm(Struct, frozen=True):
    """One row of a table. `label=None` means the mean over labels."""

    name: str
    title: str
    config: RunConfig
    finished: Mapping[int, Finished]
    """By seed."""
    unfinished: tuple[Unfinished, ...] = ()
    provenance: Provenance = Provenance()
    at_matched: "Arm | None" = None
    """The same runs at the matched operating point. Their reports have no tests or intervals."""
    noise: Mapping[str, list[list[float]]] = {}
    """Of `at_matched`, by label and group: the errors of its changes in TPR, FPR and AUC."""
    held_out: bool = False
    """A repair's validation figures come from fits that had not seen the rows."""

    @property
    def reads_attributes(self) -> bool:
        return self.config.info.reads_attributes

    @property
    def matched(self) -> Matched | None:
        at = self.at_matched
        if at is None:
            return None
        return Matched(
            at.measure("eodds"),
            at.overall("tpr"),
            at.worst("tpr"),
            at.worst("fpr"),
            at.overall("fpr"),
            at.joint_eodds(),
        )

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

    def overall(self, figure: str, label: str | None = None) -> Estimate:
        """A field of Figures, such as `calibration_error`."""
        return Estimate.of(getattr(figures, figure) for figures in self.figures(label))

    def worst(self, rate: Rate) -> Estimate:
        def mean(report: Report) -> float | None:
            ends = [_worst(label.groups, rate) for label in report.labels.values()]
            defined = [end for end in ends if end is not None]
            return fmean(defined) if defined else None

        return Estimate.of(mean(run.report) for run in self.finished.values())

    def joint_eodds(
        self, label: str | None = None, attributes: Collection[str] | None = None
    ) -> Estimate:
        """The measurable one, to choose and conclude by."""
        return Estimate.of(joint_eodds(figures, attributes) for figures in self.figures(label))

    def measure(
        self,
        measure: Measure,
        key: str = JOINT,
        label: str | None = None,
        joint_se: JointError = "seeds",
    ) -> Estimate:
        read = measurable_eodds if measure == "eodds_measurable" else attrgetter(measure)
        values = [read(figures) for figures in self.figures(label)]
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
    operating_point: OperatingPoint = YOUDEN
    against: str | None = None

    @property
    def external(self) -> bool:
        """Finished models, applied to another cohort. Validation is that of their own cohort."""
        return any(arm.config.external for arm in self.arms)

    @property
    def reference(self) -> Arm | None:
        """What changes are measured from."""
        return next((arm for arm in self.arms if arm.name == (self.against or BASELINE)), None)

    @property
    def small_groups_matter(self) -> bool:
        """Whether any measurable EOdds differs from the paper's."""
        return any(differs(figures) for arm in self.arms for figures in arm.figures())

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


def gather(
    store: Store,
    study: Study,
    split: ReportedSplit = "test",
    report_of: Callable[[Run], Report | None] | None = None,
) -> Results:
    """By default from the database alone. `examine` adds what needs the runs' files."""
    runs = store.study_runs(study)
    read = report_of or (lambda run: getattr(store.reports(run.id), split))

    def arm(name: str) -> Arm:
        finished, unfinished = {}, []
        for member in sorted((m for m in study.members if m.arm == name), key=lambda m: m.seed):
            run = runs.get(member.run)
            if run and run.selected_epoch and (report := read(run)):
                finished[member.seed] = Finished(run.id, run.selected_epoch, report)
            else:
                reason = run.note if run and run.status == "failed" else ""
                status = run.status if run else "deleted"
                unfinished.append(Unfinished(member.seed, member.run, status, reason))
        return Arm(name, _title(study, name), study.arms[name], finished, tuple(unfinished))

    return arranged(study, split, [arm(name) for name in study.arms])


def arranged(study: Study, split: ReportedSplit, arms: list[Arm]) -> Results:
    swept = {name for name in study.arms if study.kind == "ablation"} - _ABLATION_TITLES.keys()
    rows = tuple(arm for arm in arms if arm.name not in swept)
    sweep = sorted((arm for arm in arms if arm.name in swept), key=lambda arm: arm.strengths)
    return Results(study, split, rows, tuple(sweep), _shared(arms))


def switched_off(config: RunConfig) -> bool:
    """Whether its every strength is 0, as after a tuning study that found nothing."""
    strengths = config.info.tunable
    return bool(strengths) and all(config.options.get(o.name) == 0 for o in strengths)


def marked(title: str, config: RunConfig) -> str:
    """Every title of a method that reads attributes in use says so."""
    return title + READS_ATTRIBUTES * config.info.reads_attributes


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
    config = study.arms[name]
    if name != BASELINE and not name.startswith("λ=") and switched_off(config):
        symbol = "λ" if config.method == "wgeo" else config.info.tunable[0].symbol or "strength"
        return f"Baseline again ({name}, {symbol} = 0)"
    if study.kind == "ablation":
        return _ABLATION_TITLES.get(name, name)
    return marked(config.info.title if name == config.method else name, config)


def _worst(groups: Sequence[GroupReport], rate: Rate) -> float | None:
    able = [group for group in groups if group.measurable(rate)] or groups
    values = [value for group in able if (value := getattr(group, rate)) is not None]
    return (min if rate == "tpr" else max)(values, default=None)


def _part(report: Report, label: str | None) -> Figures:
    return report if label is None else report.labels[label]
