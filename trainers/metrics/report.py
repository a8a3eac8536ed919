"""The report on one split. Its JSON form is public. Light enough for the app: no numpy."""

from typing import Literal

from msgspec import Struct

JOINT = "joint"
SIGNIFICANCE = 0.05
FEWEST_PATIENTS = 10
"""A rate that rests on fewer cannot be measured."""

Rate = Literal["tpr", "fpr"]
RATES: tuple[Rate, ...] = ("tpr", "fpr")

ByAttribute = dict[str, float | None]
"""One figure per attribute, then `joint`. None is undefined."""

Interval = tuple[float, float]


class GroupReport(Struct, frozen=True, kw_only=True):
    attribute: str
    group: str
    tp: int
    fn: int
    fp: int
    tn: int
    tpr: float | None
    fpr: float | None
    auc: float | None = None
    calibration_error: float | None = None
    tpr_interval: Interval | None = None
    fpr_interval: Interval | None = None
    too_small: bool = False
    """Too few cases or errors for its rates to be trusted."""
    ppv: float | None = None
    npv: float | None = None
    ppv_interval: Interval | None = None
    npv_interval: Interval | None = None
    positive_patients: int | None = None
    negative_patients: int | None = None
    underdiagnosed: bool = False
    """The attribute's TPRs differ beyond chance, and this is the group that they fail."""
    overdiagnosed: bool = False
    """Likewise for the FPRs."""

    def measurable(self, rate: Rate) -> bool:
        """Whether enough patients stand behind it. Rows stand in where they were not counted."""
        if rate == "tpr":
            return (self.positive_patients or self.tp + self.fn) >= FEWEST_PATIENTS
        return (self.negative_patients or self.fp + self.tn) >= FEWEST_PATIENTS


class Figures(Struct, frozen=True, kw_only=True):
    """What is reported both for one label and as the mean over labels."""

    auc: float | None
    eodds: ByAttribute
    eom: ByAttribute
    chance: ByAttribute
    p_value: ByAttribute
    tpr_difference: ByAttribute
    fpr_difference: ByAttribute
    auc_interval: Interval | None = None
    eodds_measurable: ByAttribute = {}
    """EOdds, leaving a group out of a ratio if under FEWEST_PATIENTS have that label value."""
    disparity_p: float | None = None
    """One test that all TPRs are equal and all FPRs are, over every attribute."""
    attribute_p: ByAttribute = {}
    """The same test for each attribute alone."""
    tpr: float | None = None
    """Over all rows, like `fpr` and `calibration_error`."""
    fpr: float | None = None
    calibration_error: float | None = None

    @property
    def current(self) -> bool:
        """False for a report that was stored before `eodds_measurable` and all that follows it."""
        return bool(self.eodds_measurable)


class LabelReport(Figures, frozen=True, kw_only=True):
    threshold: float
    groups: tuple[GroupReport, ...]
    constant: bool = False
    """Everyone got the same answer, which scores as perfectly fair."""
    rate_p: dict[str, dict[Rate, float | None]] = {}
    """By attribute: a test of each rate on its own."""
    detectable_tpr_gap: ByAttribute = {}


class Report(Figures, frozen=True, kw_only=True):
    labels: dict[str, LabelReport]
    rows: int
    patients: int
    warnings: tuple[str, ...] = ()

    @property
    def constant(self) -> bool:
        return any(label.constant for label in self.labels.values())

    @property
    def thresholds(self) -> tuple[float, ...]:
        return tuple(label.threshold for label in self.labels.values())
