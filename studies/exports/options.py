"""What an export can be asked for. The fields are named like the flags of `wgeo export`."""

from collections.abc import Sequence

from msgspec import Struct

from studies.results.arms import JointError, ReportedSplit
from studies.results.recommendation import MAX_AUC_DROP, Rules
from trainers.errors import InputError, did_you_mean
from trainers.metrics.operating_point import YOUDEN, OperatingPoint

TABLES = ("main", "matched", "changes", "levelling", "sweep", "labels", "groups", "chance")
FIGURES = ("labels", "tradeoff", "roc", "sweep", "pareto")
RUN_TABLES = ("groups", "gaps", "repair")
RUN_FIGURES = ("groups", "calibration", "repair")
STYLES = ("full", "paper")


class ExportOptions(Struct, frozen=True, kw_only=True):
    tables: tuple[str, ...] = ()
    """Of TABLES, or RUN_TABLES. By default those that have something to say."""
    figure: str | None = None
    """Of FIGURES, or RUN_FIGURES. By default `labels`; `pareto` for tuning; `groups` for a run."""
    method: str | None = None
    """The `after` of the ROC figure."""
    split: ReportedSplit | None = None
    """By default test, or validation for a run that has not been tested."""
    joint_se: JointError = "seeds"
    changes: bool = True
    """False skips the intervals of each change, so nothing is confirmed."""
    operating_point: OperatingPoint | str | None = None
    against: str | None = None
    """The row that changes are measured from. By default the baseline."""
    max_auc_drop: float = MAX_AUC_DROP
    attribute_methods: bool = True
    standalone: bool = False
    """LaTeX as a whole document."""
    style: str = "full"
    paper_width: str | None = None
    """`--width`, such as `122mm`. It implies the paper style."""
    width: int = 80
    """Of a terminal, in characters."""

    def __post_init__(self) -> None:
        check_choice("style", self.style, STYLES)
        check_choice("split", self.split or "test", ("test", "validation"))
        if not 0 <= self.max_auc_drop <= 1:
            raise InputError(f"--max-auc-drop must be from 0 to 1, not {self.max_auc_drop:g}.")

    @property
    def point(self) -> OperatingPoint:
        given = self.operating_point
        return OperatingPoint.parse(given) if isinstance(given, str) else given or YOUDEN

    @property
    def rules(self) -> Rules:
        return Rules(self.max_auc_drop, self.attribute_methods)

    @property
    def paper(self) -> bool:
        return self.style == "paper" or self.paper_width is not None

    @property
    def opens_with_verdict(self) -> bool:
        """Whoever asks for certain tables gets those alone."""
        return not self.tables and not self.paper


def check_choice(kind: str, name: str, known: Sequence[str]) -> None:
    if name not in known:
        raise InputError(
            f"There is no {kind} '{name}'.{did_you_mean(name, known)} "
            f"--{kind} takes {', '.join(known)}."
        )
