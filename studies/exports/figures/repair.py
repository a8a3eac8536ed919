"""A repair's whole trade-off: what each step costs in AUC, for the worst group, in calibration."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from studies.exports.figures.canvas import Plate, legend, look
from studies.exports.figures.comparison import EODDS
from studies.exports.tables.repair import repair_basis, repair_choice, repair_sentence
from trainers.errors import InputError
from trainers.repairs.record import RepairRecord

_PANELS = {"auc": "AUC", "worst_tpr": "Worst group's TPR", "calibration_error": "Calibration error"}


def repair_figure(record: RepairRecord, title: str = "The repair's trade-off") -> Plate:
    if not record.path:
        raise InputError(f"There is no trade-off to draw. {repair_sentence(record)}")

    def draw(part: SubFigure) -> None:
        panels = part.subplots(1, len(_PANELS), sharex=True)
        for axes, (figure, name) in zip(panels, _PANELS.items(), strict=True):
            entries = _path(axes, record, figure)
            axes.set_ylabel(name)
        panels[1].set_xlabel(EODDS)
        floor = record.path[0].auc - record.max_auc_drop
        line = panels[0].axhline(floor, color="black", ls=":", lw=0.8)
        legend(part, [*entries, (line, "Lowest AUC allowed")])

    return Plate(title, 2.8, draw, [repair_basis(record), repair_choice(record), *record.notes])


def _path(axes: Axes, record: RepairRecord, figure: str) -> list[tuple[Artist, str]]:
    kinds = (
        ("Rising strength", record.path, "o-", 3.5, look(6)),
        ("Parent", record.path[:1], "s", 6.5, look(0)),
        ("Chosen", [point for point in record.path if point.chosen], "*", 12, look(1)),
    )
    entries: list[tuple[Artist, str]] = []
    for name, points, marks, size, style in kinds:
        x, y = ([getattr(point, key) for point in points] for key in ("joint_eodds", figure))
        (line,) = axes.plot(x, y, marks, ms=size, color=style.colour, mec="black", mew=0.6, lw=0.9)
        entries.append((line, name))
    return entries
