"""Each group's operating point in ROC space, before and after a method."""

import math
from collections import Counter
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.transforms import ScaledTranslation

from studies.exports.figures.canvas import GREY, Plate, look, plain, point, shortened
from studies.exports.tables.table import decimal
from studies.results.arms import Arm, Results
from studies.results.notes import basis, caveats
from trainers.errors import InputError

_IN_A_ROW = 3
_FEW_GROUPS = 10
"""An attribute with more has a row to itself."""
_LEGEND_LINE = 0.15


def roc(results: Results, method: str | None) -> Plate:
    before, after = _pair(results, method)
    sizes = Counter(group.attribute for group in next(iter(results.groups.values())))
    few = [name for name in results.attributes if sizes[name] <= _FEW_GROUPS]
    sets = [few[start : start + _IN_A_ROW] for start in range(0, len(few), _IN_A_ROW)]
    sets += [[name] for name in results.attributes if name not in few]
    rows = [(label, attributes) for label in results.groups for attributes in sets]

    def legend_columns(attributes: Sequence[str]) -> int:
        """0 puts the legend beside the panel."""
        return 5 if attributes[0] not in few else 2 * (len(attributes) == _IN_A_ROW)

    def height(attributes: Sequence[str]) -> float:
        if not (columns := legend_columns(attributes)):
            return 2.3
        lines = math.ceil(max(sizes[name] for name in attributes) / columns)
        return (2.4 if attributes[0] in few else 3.4) + _LEGEND_LINE * lines

    def panel(axes: Axes, label: str, attribute: str, row: Sequence[str]) -> None:
        own = [(i, g) for i, g in enumerate(results.groups[label]) if g.attribute == attribute]
        handles: list[Artist] = []
        names = []
        for position, (index, group) in enumerate(own):
            ends = []
            for arm in (before, after):
                fpr, tpr = (arm.group(label, index, rate) for rate in ("fpr", "tpr"))
                if fpr.mean is None or tpr.mean is None:
                    break
                if attribute in few:
                    axes.errorbar(fpr.mean, tpr.mean, tpr.se, fpr.se, fmt="none", c=GREY, lw=0.5)
                marker = point(axes, fpr.mean, tpr.mean, look(position + 1), hollow=arm is before)
                ends.append((fpr.mean, tpr.mean))
            else:
                arrow = {"arrowstyle": "->", "lw": 0.8, "shrinkA": 3, "shrinkB": 3}
                axes.annotate("", ends[1], ends[0], arrowprops=arrow).set_in_layout(False)
                handles.append(marker)
                names.append(" " + shortened(group.group, 14 if len(row) > 2 else 20))
        was, now = (decimal(a.measure("eodds", attribute, label).mean) for a in (before, after))
        chance = decimal(after.measure("chance", attribute, label).mean)
        heading = plain(f"{label} by {attribute}", 90 // len(row))
        axes.set_title(f"{heading}\nEOdds {was} → {now} (chance {chance})", fontsize=7)
        axes.set(xlabel="FPR", ylabel="TPR")
        axes.margins(0.15 if attribute in few else 0.05)
        axes.locator_params(nbins=4)
        if handles:
            _group_legend(axes, handles, names, legend_columns(row))

    heights = [height(attributes) for _, attributes in rows]

    def draw(part: SubFigure) -> None:
        strips = part.subfigures(len(rows), 1, height_ratios=heights, squeeze=False)[:, 0]
        for strip, (label, row) in zip(strips, rows, strict=True):
            panels = strip.subplots(1, len(row), squeeze=False)[0]
            for axes, attribute in zip(panels, row, strict=True):
                panel(axes, label, attribute, row)

    notes = [
        f"Hollow: {before.title}. Filled: {after.title}. Groups that are treated alike share one "
        "point. Up and right is more diagnosis. Chance: the EOdds of a perfectly fair classifier.",
        basis([results]),
        *caveats([results]),
    ]
    return Plate(results.title, 0.4 + sum(heights), draw, notes)


def _group_legend(axes: Axes, handles: list[Artist], names: list[str], columns: int) -> None:
    below = axes.transAxes + ScaledTranslation(0, -0.4, axes.figure.dpi_scale_trans)
    axes.legend(
        handles,
        names,
        loc="upper center" if columns else "center left",
        bbox_to_anchor=(0.5, 0) if columns else (1, 0.5),
        bbox_transform=below if columns else axes.transAxes,
        ncols=columns or 1,
        fontsize=7,
        handletextpad=0,
        columnspacing=0.5,
    )


def _pair(results: Results, method: str | None) -> tuple[Arm, Arm]:
    baseline = results.baseline
    others = {arm.name: arm for arm in results.arms if arm.finished and arm is not baseline}
    if baseline is None or not baseline.finished or not others or not results.attributes:
        raise InputError(
            "The ROC figure needs an attribute, and finished runs of the baseline and of another "
            f"method. '{results.study.name}' does not have them."
        )
    name = method or next((n for n in ("wgeo", "both") if n in others), list(others)[-1])
    if name not in others:
        raise InputError(
            f"'{results.study.name}' has no finished runs of '{name}' to set against the baseline. "
            f"--method takes {', '.join(others)}."
        )
    return baseline, others[name]
