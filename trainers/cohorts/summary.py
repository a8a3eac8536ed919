"""What `wgeo data check` reports. Its JSON form is public. Light enough for the app: no numpy."""

from msgspec import Struct

FEW = 10
"""Below this many positives or negatives, a group's rate is mostly noise."""
ASSUMED_TPR = 0.8
"""Before any training, the TPR around which a gap is judged detectable."""


class Filter(Struct, frozen=True):
    """A rule that leaves rows out, and how many it removed after the rules before it."""

    reason: str
    removed: int


class Count(Struct, frozen=True, kw_only=True):
    """The rows of one split, in one group or in all."""

    split: str
    attribute: str | None
    """None, like `group`, for the whole split."""
    group: str | None
    rows: int
    positives: dict[str, int]
    negatives: dict[str, int]

    def is_scarce(self, label: str) -> bool:
        """Whether this is a group whose rates will be reported, on too few rows."""
        measured = self.attribute is not None and self.split != "train"
        return measured and min(self.positives[label], self.negatives[label]) < FEW


class PaperCount(Struct, frozen=True):
    """A figure from the paper beside the same figure for this cohort."""

    what: str
    paper: float
    yours: float | None
    percent: bool = False


class CohortSummary(Struct, frozen=True, kw_only=True):
    name: str
    synthetic: bool = False
    format: str | None = None
    fingerprint: str = ""
    inputs: str = "images"
    """`images` or `features`."""
    rows_read: int = 0
    rows: int
    """Those kept."""
    patients: int = 0
    splits: dict[str, int]
    positives: dict[str, int]
    negatives: dict[str, int] = {}
    groups: dict[str, dict[str, int]]
    ungrouped: dict[str, int] = {}
    """Per attribute, the rows that are in none of its groups."""
    evaluation_only: tuple[str, ...] = ()
    filters: tuple[Filter, ...] = ()
    counts: tuple[Count, ...] = ()
    detectable_tpr_gap: dict[str, dict[str, float | None]] = {}
    """By label and attribute, from the test split's positive patients, at ASSUMED_TPR."""
    paper: tuple[PaperCount, ...] = ()
    warnings: tuple[str, ...] = ()
