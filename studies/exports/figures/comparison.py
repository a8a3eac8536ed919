"""Methods side by side: per-label bars, fairness against AUC, and the strength sweep."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from studies.exports.figures.canvas import BAND, GREY, Look, Plate, legend, look, plain, point
from studies.results.arms import Arm, JointError, Results
from studies.results.estimate import Estimate
from studies.results.notes import basis, caveats
from trainers.metrics.report import JOINT
from trainers.settings.catalogue import ALL_METHODS

EODDS = "Joint EOdds (lower is fairer)"
EOM = "Joint EOM (higher is fairer)"
CHANCE = "Chance level: what a perfectly fair classifier would show on these patients."
_LABELS_IN_A_ROW = 4


def label_bars(results: Results, joint_se: JointError) -> Plate:
    """The paper's figure: Joint EOdds and EOM for each label, with ΔAUC below."""
    arms = [arm for arm in results.rows if arm.finished]
    labels = list(results.groups)
    columns = min(len(labels), _LABELS_IN_A_ROW)
    rows = math.ceil(len(labels) / columns)
    with_delta = results.baseline in arms and len(arms) > 1
    ratios = [2, 2, 1][: 2 + with_delta]

    def bars(axes: Axes, figure: Callable[[Arm], Estimate]) -> None:
        means, errors = _arrays([figure(arm) for arm in arms])
        for x, arm in enumerate(arms):
            axes.bar(x, means[x], 0.8, zorder=2, **_fill(_look(results, arm)))
            if arm is results.baseline and errors[x] > 0:
                axes.axhspan(means[x] - errors[x], means[x] + errors[x], color=BAND, zorder=1)
        axes.errorbar(
            range(len(arms)), means, errors, fmt="none", ecolor="black", lw=0.8, capsize=2
        )
        axes.set(xticks=[], xlim=(-0.6, len(arms) - 0.4))

    def panels(column: Sequence[Axes], label: str) -> None:
        column[0].set_title(plain(label, 96 // columns))
        bars(column[0], lambda arm: arm.measure("eodds", JOINT, label, joint_se))
        chance, _ = _arrays([arm.measure("chance", JOINT, label) for arm in arms])
        for x, level in enumerate(chance):
            for colour, width in (("white", 3.2), ("black", 1.4)):
                column[0].plot(
                    [x - 0.4, x + 0.4], [level] * 2, c=colour, lw=width, solid_capstyle="butt"
                )
        bars(column[1], lambda arm: arm.measure("eom", JOINT, label, joint_se))
        if with_delta:
            bars(column[2], lambda arm: results.delta_auc(arm, label))
            column[2].axhline(0, color="black", linewidth=0.6)

    def draw(part: SubFigure) -> None:
        grid = part.subplots(
            rows * len(ratios), columns, sharey="row", squeeze=False, height_ratios=ratios * rows
        ).reshape(rows, len(ratios), columns)
        for index in range(rows * columns):
            column = grid[index // columns, :, index % columns]
            if index < len(labels):
                panels(list(column), labels[index])
            else:
                for axes in column:
                    axes.set_visible(False)
        eom, errors = _arrays([a.measure("eom", JOINT, x, joint_se) for a in arms for x in labels])
        lowest = np.fmin.reduce(eom - np.nan_to_num(errors), initial=1)
        for first in grid[:, :, 0]:
            for axes, name in zip(first, ("Joint EOdds ↓", "Joint EOM ↑", "ΔAUC"), strict=False):
                axes.set_ylabel(name)
            first[1].set_ylim(max(math.floor(lowest * 20 - 0.5) / 20, 0), 1)
        entries: list[tuple[Artist, str]] = [
            (Patch(**_fill(_look(results, arm))), _name(arm)) for arm in arms
        ]
        entries.append((Line2D([], [], color="black", linewidth=1.4), "Chance level"))
        if results.baseline and len(results.baseline.finished) > 1:
            entries.append((Patch(color=BAND), "Baseline ± s.e."))
        legend(part, entries)

    notes = _notes(results, joint_se, "The EOM axis does not start at 0.")
    return Plate(results.title, 0.9 + rows * (3 + 0.7 * with_delta), draw, notes)


def tradeoff(results: Results, joint_se: JointError) -> Plate:
    """Fairness against AUC, one point for each method."""
    arms = [arm for arm in results.rows if arm.finished]

    def draw(part: SubFigure) -> None:
        left, right = part.subplots(1, 2, sharex=True)
        entries = []
        for arm in arms:
            estimates = [arm.measure(m, JOINT, None, joint_se) for m in ("eodds", "eom")]
            (auc, *fairness), (auc_se, *errors) = _arrays([arm.auc(), *estimates])
            for axes, mean, error in zip((left, right), fairness, errors, strict=True):
                axes.errorbar(auc, mean, error, auc_se, fmt="none", ecolor=GREY, lw=0.7)
                marker = point(axes, auc, mean, _look(results, arm))
            entries.append((marker, _name(arm)))
        chance, _ = _arrays([arm.measure("chance") for arm in arms])
        if not np.isnan(chance).all():
            band = left.axhspan(chance.min(), chance.max(), fc=BAND, ec=GREY, ls="--", lw=0.6)
            entries.append((band, "Chance level (range)"))
        left.use_sticky_edges = False
        left.set(xlabel="AUC", ylabel=EODDS)
        right.set(xlabel="AUC", ylabel=EOM)
        left.locator_params(axis="x", nbins=5)
        legend(part, entries, columns=4)

    return Plate(results.title, 3.4, draw, _notes(results, joint_se))


def sweep(results: Results) -> Plate:
    """Fairness and AUC against λ. The baseline is λ = 0."""
    arms = results.sweep_from_zero
    strengths = [arm.strengths[0] for arm in arms]

    def draw(part: SubFigure) -> None:
        series = {
            EODDS: [arm.measure("eodds") for arm in arms],
            EOM: [arm.measure("eom") for arm in arms],
            "AUC": [arm.auc() for arm in arms],
        }
        row = part.subplots(1, 3)
        for axes, (name, estimates) in zip(row, series.items(), strict=True):
            means, errors = _arrays(estimates)
            axes.errorbar(
                range(len(arms)), means, errors, fmt="o-", c=look(6).colour, ms=4, capsize=2
            )
            axes.set_xticks(range(len(arms)), [f"{value:g}" for value in strengths])
            axes.set(xlabel="λ+ = λ−", ylabel=name)
        chance, _ = _arrays([arm.measure("chance") for arm in arms])
        (line,) = row[0].plot(range(len(arms)), chance, "--", color=GREY)
        legend(part, [(line, "Chance level")])

    notes = _notes(results, "seeds", "The strengths are evenly spaced; λ = 0 is the baseline.")
    return Plate(results.title, 2.8, draw, notes)


def _arrays(estimates: Sequence[Estimate]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Means and standard errors, with NaN, which is not drawn, for what is undefined."""
    table = np.array([(e.mean, e.se) for e in estimates], np.float64).reshape(-1, 2)
    return table[:, 0], table[:, 1]


def _look(results: Results, arm: Arm) -> Look:
    """A method looks the same in every study."""
    known = list(ALL_METHODS)
    if results.study.kind == "ablation":
        return look(known.index("wgeo") if arm.name == "both" else results.rows.index(arm))
    return look([*known, *(a.name for a in results.rows if a.name not in known)].index(arm.name))


def _fill(style: Look) -> dict[str, Any]:
    return {"facecolor": style.colour, "hatch": style.hatch, "edgecolor": "black", "linewidth": 0.5}


def _name(arm: Arm) -> str:
    return f"{arm.title} ({len(arm.finished)}/{arm.planned})" if arm.unfinished else arm.title


def _notes(results: Results, joint_se: JointError, *more: str) -> list[str]:
    return [basis([results], joint_se), CHANCE, *more, *caveats([results])]
