"""One label's thresholds, and what the run would do at each. Nothing here writes."""

from typing import TYPE_CHECKING

from msgspec import Struct

from studies.store.records import Run
from studies.store.store import Store
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from wgeo_tui.app.runs.history import Shown, sigmoid
from wgeo_tui.app.widgets.chart import Chart, lettered

if TYPE_CHECKING:
    from studies.results.operating_points import Scored

POINTS = (
    YOUDEN,
    *(OperatingPoint("sensitivity", target) for target in (0.8, 0.9, 0.95)),
    *(OperatingPoint("specificity", target) for target in (0.8, 0.9, 0.95)),
)


class Sweep(Struct, frozen=True):
    scored: "Scored"
    label: int
    stops: list[float]
    """Logits, rising. They come from validation, whichever split is scored."""
    named: dict[OperatingPoint, float]
    charts: list[Chart]


def read_sweep(store: Store, run: Run, shown: Shown) -> Sweep:
    from studies.results.operating_points import Scored, read_scored
    from studies.results.scores import stored_scores
    from trainers.metrics.evaluate import fit_thresholds

    stored, label = shown.report.thresholds, list(shown.report.labels).index(shown.label_name)
    if shown.kept:
        fitted = Scored(*stored_scores(store, run, "validation")[:2], stored)
    else:
        fitted = read_scored(store, run.id, "validation", shown.epoch, stored)
    named = {YOUDEN: stored[label]}
    named |= {p: float(fit_thresholds(fitted.scores, fitted.truth, p)[label]) for p in POINTS[1:]}
    stops = sorted({*fitted.stops(label), *named.values()})

    scored = fitted
    if shown.split == "test":
        scored = Scored(*stored_scores(store, run, "test")[:2], stored)
    across, charts = list(map(sigmoid, scored.stops(label))), []
    for title, rates in zip(("TPR by group", "FPR by group"), scored.rates(label), strict=True):
        pairs = zip(shown.label.groups, rates, strict=True)
        lines = [(group.group, list(zip(across, own, strict=True))) for group, own in pairs]
        charts.append(Chart(title, lettered(lines), x_name="threshold, as a probability"))
    return Sweep(scored, label, stops, named, charts)
