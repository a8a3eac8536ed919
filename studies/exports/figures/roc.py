"""Each group's operating point in ROC space, before and after a method."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from studies.exports.figures.canvas import GREY, Plate, look, plain, point
from studies.exports.tables.table import decimal
from studies.results.arms import Arm, Results
from studies.results.notes import basis, caveats
from trainers.errors import InputError


def roc(results: Results, method: str | None) -> Plate:
    before, after = _pair(results, method)
    labels, attributes = list(results.groups), results.attributes

    def panel(axes: Axes, label: str, attribute: str) -> None:
        own = [(i, g) for i, g in enumerate(results.groups[label]) if g.attribute == attribute]
        handles: list[Artist] = []
        names = []
        for position, (index, group) in enumerate(own):
            ends = []
            for arm in (before, after):
                fpr, tpr = (arm.group(label, index, rate) for rate in ("fpr", "tpr"))
                if fpr.mean is None or tpr.mean is None:
                    break
                axes.errorbar(fpr.mean, tpr.mean, tpr.se, fpr.se, fmt="none", ecolor=GREY, lw=0.5)
                marker = point(axes, fpr.mean, tpr.mean, look(position + 1), hollow=arm is before)
                ends.append((fpr.mean, tpr.mean))
            else:
                arrow = {"arrowstyle": "->", "lw": 0.8, "shrinkA": 3, "shrinkB": 3}
                axes.annotate("", ends[1], ends[0], arrowprops=arrow)
                handles.append(marker)
                names.append(" " + plain(group.group, 14))
        was, now = (decimal(a.measure("eodds", attribute, label).mean) for a in (before, after))
        chance = decimal(after.measure("chance", attribute, label).mean)
        heading = plain(f"{label} by {attribute}", 90 // len(attributes))
        axes.set_title(f"{heading}\nEOdds {was} → {now} (chance {chance})", fontsize=7)
        axes.set(xlabel="FPR", ylabel="TPR")
        axes.margins(0.15)
        axes.locator_params(nbins=4)
        if handles:
            _group_legend(axes, handles, names, beside=len(attributes) < 3)

    def draw(part: SubFigure) -> None:
        grid = part.subplots(len(labels), len(attributes), squeeze=False)
        for row, label in zip(grid, labels, strict=True):
            for axes, attribute in zip(row, attributes, strict=True):
                panel(axes, label, attribute)

    notes = [
        f"Hollow: {before.title}. Filled: {after.title}. Groups that are treated alike share one "
        "point. Up and right is more diagnosis. Chance: the EOdds of a perfectly fair classifier.",
        basis([results]),
        *caveats([results]),
    ]
    height = 0.4 + len(labels) * (2.3 if len(attributes) < 3 else 2.7)
    return Plate(results.title, height, draw, notes)


def _group_legend(axes: Axes, handles: list[Artist], names: list[str], *, beside: bool) -> None:
    axes.legend(
        handles,
        names,
        loc="center left" if beside else "upper center",
        bbox_to_anchor=(1, 0.5) if beside else (0.5, -0.25),
        ncols=1 if beside else 2,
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
