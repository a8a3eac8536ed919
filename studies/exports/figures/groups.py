"""One or two models in detail: each group's rates with their intervals, and calibration."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from studies.exports.figures.canvas import BAND, GREY, Plate, legend, look, plain, shortened
from studies.results.arms import ReportedSplit
from studies.results.performance import performance
from studies.results.reports import current_report
from studies.results.scores import stored_scores
from studies.store.records import Run
from studies.store.store import Store
from trainers.metrics.calibration import BINS, probabilities
from trainers.metrics.operating_point import OperatingPoint
from trainers.metrics.report import Report
from trainers.metrics.truth import Truth

_LOOKS = (look(0), look(6))
_IN_A_ROW = 3


class Model(NamedTuple):
    title: str
    reports: Sequence[Report]
    """One for each seed."""
    probabilities: NDArray[np.float64] | None
    """(seeds, rows, labels)"""


def stored_model(
    store: Store,
    title: str,
    seeds: Sequence[Run],
    split: ReportedSplit,
    point: OperatingPoint,
    held_out: bool = False,
) -> tuple[Model, Truth]:
    scored = [stored_scores(store, run, split, held_out=held_out) for run in seeds]
    reports = (current_report(store, run, split, point, held_out=held_out) for run in seeds)
    found = probabilities(np.array([each.logits for each in scored]), "logit")
    return Model(title, list(filter(None, reports)), found), scored[0].truth


def group_rates(models: Sequence[Model], where: str) -> Plate:
    """One line for each label and group."""
    lines: list[tuple[str, int | None]] = []
    names = []
    for name, label in models[0].reports[0].labels.items():
        lines += [(name, index) for index in (None, *range(len(label.groups)))]
        names += [name, *(f"{group.attribute} {group.group}" for group in label.groups)]

    def panel(axes: Axes, measure: str) -> None:
        for place, model in enumerate(models):
            shown = [
                (y + 0.3 * (place - (len(models) - 1) / 2), figure)
                for y, (name, index) in enumerate(lines)
                if index is not None
                and (figure := performance(model.reports, name, index)[measure]).value is not None
            ]
            bars = [(y, *figure.interval) for y, figure in shown if figure.interval]
            if bars:
                axes.hlines(*zip(*bars, strict=True), color=GREY, lw=0.8)
            _plot(axes, [f.value or 0 for _, f in shown], [y for y, _ in shown], place, "none")
        for y, (_, index) in enumerate(lines):
            if index is None:
                axes.axhline(y, color=BAND, lw=0.8)
        axes.set(xlabel=measure, yticks=[], ylim=(len(lines) - 0.4, -0.6))
        axes.xaxis.set_major_formatter("{x:.0%}")
        axes.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])

    def draw(part: SubFigure) -> None:
        left, right = part.subplots(1, 2)
        panel(left, "Sensitivity")
        panel(right, "Specificity")
        left.set_yticks(range(len(lines)), [shortened(name, 36) for name in names], fontsize=7)
        left.tick_params(axis="y", length=0)
        for tick, (_, index) in zip(left.get_yticklabels(), lines, strict=True):
            tick.set_fontweight("bold" if index is None else "normal")
        _legend(part, models)

    note = "Lines are 95% intervals. Left is worse: more cases missed, or more false alarms."
    title = f"Sensitivity and specificity by group, {where}"
    return Plate(title, 1.1 + len(lines) * (0.1 + 0.04 * len(models)), draw, [note])


def calibration_curves(models: Sequence[Model], truth: Truth, where: str) -> Plate:
    labels = truth.label_names
    columns = min(len(labels), _IN_A_ROW)
    rows = math.ceil(len(labels) / columns)

    def panel(axes: Axes, label: int) -> None:
        known = ~np.isnan(truth.labels[:, label])
        curves = [
            _curve(model.probabilities[:, known, label], truth.labels[known, label])
            for model in models
            if model.probabilities is not None and known.any()
        ]
        top = min(1.08 * max([0.01, *(float(curve.max()) for curve in curves)]), 1.02)
        axes.plot([0, top], [0, top], ls="--", lw=0.8, color=GREY)
        for place, (predicted, observed) in enumerate(curves):
            _plot(axes, predicted.tolist(), observed.tolist(), place, "-")
        axes.set(xlim=(0, top), ylim=(0, top), xlabel="Predicted", ylabel="Observed")
        axes.set_box_aspect(1)
        axes.set_title(plain(labels[label], 30))
        axes.locator_params(nbins=4)

    def draw(part: SubFigure) -> None:
        for label in range(len(labels)):
            panel(part.add_subplot(rows, columns, label + 1), label)
        _legend(part, models)

    note = (
        "Each point is a tenth of the rows, in order of probability, and a mean over any seeds. "
        "The dashed line is perfect calibration."
    )
    return Plate(f"Calibration, {where}", 0.6 + 2.3 * rows, draw, [note])


def _curve(seeds: NDArray[np.float64], label: NDArray[np.float32]) -> NDArray[np.float64]:
    """(seeds, rows) -> (2, bins): mean probability and share of positives."""
    curves = []
    for own in seeds:
        # Equal scores share a bin, so that the order of the rows cannot shape the curve.
        _, tie, sizes = np.unique(own, return_inverse=True, return_counts=True)
        share = (np.bincount(tie, label) / sizes)[tie]
        bins = np.array_split(np.argsort(own), min(BINS, len(own)))
        curves.append([[values[rows].mean() for rows in bins] for values in (own, share)])
    return np.asarray(np.mean(curves, axis=0), np.float64)


def _plot(axes: Axes, x: Sequence[float], y: Sequence[float], place: int, line: str) -> None:
    style = _LOOKS[place]
    axes.plot(x, y, ls=line, lw=0.9, c=style.colour, marker=style.marker, ms=4, mec="k", mew=0.5)


def _legend(part: SubFigure, models: Sequence[Model]) -> None:
    entries: list[tuple[Artist, str]] = [
        (Line2D([], [], c=s.colour, marker=s.marker, ms=4, mec="k", mew=0.5), model.title)
        for s, model in zip(_LOOKS, models, strict=False)
    ]
    if len(entries) > 1:
        legend(part, entries)
