"""A run's curves by epoch. All but the loss terms are on validation."""

from collections.abc import Callable, Sequence
from functools import partial

from rich.text import Text

from studies.exports.tables.table import decimal
from trainers.events import Epoch
from trainers.metrics.report import JOINT
from trainers.repairs.record import RepairRecord
from wgeo_tui.app.runs.history import History, Shown
from wgeo_tui.app.widgets.chart import Chart, Panel, Series, grid, lettered
from wgeo_tui.app.widgets.lettering import fit, plain

_TERMS = {"bce": "BCE", "eo_pos": "EO+", "eo_neg": "EO−"}
_LEVELS = "·▁▂▃▄▅▆▇█"


def by_epoch(
    epochs: Sequence[Epoch], value: Callable[[Epoch], float | None]
) -> list[tuple[float, float | None]]:
    return [(epoch.epoch, value(epoch)) for epoch in epochs]


def panels(history: History, shown: Shown) -> dict[str, Panel]:
    epochs, label = history.epochs, shown.label_name
    now = next(epoch for epoch in epochs if epoch.epoch == shown.epoch)
    chart = partial(Chart, x_range=(1, max(history.entry.run.config.epochs, 2)), cursor=shown.epoch)

    def term(name: str) -> list[tuple[float, float | None]]:
        return by_epoch(epochs, lambda e: e.losses.get(name))

    def rates(rate: str) -> list[Series]:
        def line(index: int) -> list[tuple[float, float | None]]:
            return by_epoch(
                epochs, lambda e: getattr(e.validation.labels[label].groups[index], rate)
            )

        return lettered([(g.group, line(index)) for index, g in enumerate(shown.label.groups)])

    terms = {_TERMS.get(name, name): term(name) for name in now.losses if name != "total"}
    terms["val. BCE"] = by_epoch(epochs, lambda e: e.validation_loss)
    losses = [
        chart(name, [Series("", points, "green")], decimal(dict(points)[now.epoch]))
        for name, points in terms.items()
    ]
    auc = by_epoch(epochs, lambda e: e.validation.labels[label].auc)
    eodds = by_epoch(epochs, lambda e: e.validation.labels[label].eodds[JOINT])
    chance = by_epoch(epochs, lambda e: e.validation.labels[label].chance[JOINT])
    gaps = [Series("chance", chance, "dim", "c"), Series("EOdds", eodds, "yellow", "e")]
    figures = now.validation.labels[label]
    found: dict[str, Panel] = {
        "auc": chart("AUC", [Series("", auc)], decimal(figures.auc)),
        "eodds": chart("Joint EOdds", gaps, decimal(figures.eodds[JOINT])),
        "loss": partial(_losses, losses),
        "loss alone": chart(
            "Training loss", [Series("", term("total"), "green")], decimal(now.losses.get("total"))
        ),
        "tpr": chart("TPR by group", rates("tpr")),
        "fpr": chart("FPR by group", rates("fpr")),
    }
    if now.picked:
        found["picked"] = partial(_picked, epochs, now)
    return found


def curves(history: History, shown: Shown, width: int, height: int) -> list[Text]:
    """As many of the curves as the room allows."""
    if history.repair:
        return _trade_off(history.repair, width, height)
    found = panels(history, shown)
    if height < 6:
        names = ["auc", "picked" if "picked" in found else "loss alone"]
    elif height < 17:
        names = ["auc", "eodds", "loss", "picked", "tpr", "fpr"][: max(width // 28, 2)]
    else:
        names = ["auc", "eodds", "loss", "tpr", "fpr", "picked"]
    chosen = [found[name] for name in names if name in found]
    return grid(chosen, len(chosen) if height < 17 else 3 if width >= 75 else 2, width, height)


def _trade_off(record: RepairRecord, width: int, height: int) -> list[Text]:
    path = [point for point in record.path if point.joint_eodds is not None]
    points = [(point.joint_eodds or 0, point.auc) for point in path]
    if not points:
        return [plain("Nothing was tried, so there is no trade-off.", "dim")]
    chosen = [at for at, point in zip(points, path, strict=True) if point.chosen]
    series = [
        Series("", points),
        Series("stronger", points[1:], "blue", "○", scatter=True),
        Series("before", points[:1], "bold", "B", scatter=True),
        Series("chosen", chosen, "bold green", "★", scatter=True),
    ]
    return Chart("AUC", series, x_name="← fairer: Joint EOdds")(width, height)


def _losses(terms: Sequence[Chart], width: int, height: int) -> list[Text]:
    """Each on its own scale: EO+ can be ten times the BCE, whose fall would then look flat."""
    lines = [plain("Loss terms", "bold")]
    if width >= 36 and height >= 5 * ((len(terms) + 1) // 2):
        return lines + grid(terms, 2, width, height - 1)
    wide = max(len(term.title) for term in terms)
    for term in terms:
        values = [y for _, y in term.series[0].points if y is not None][-max(width - wide - 8, 1) :]
        low, extent = min(values), max(values) - min(values) or 1
        trend = "".join(_LEVELS[1 + round((value - low) / extent * 7)] for value in values)
        lines.append(fit(term.title, wide) + f"{term.value:>7} " + plain(trend, "green"))
    return lines


def _picked(epochs: Sequence[Epoch], now: Epoch, width: int, height: int) -> list[Text]:
    """How often the regularizer took each group as the worst, in each epoch up to this one."""
    if height < len(now.picked) + 2 or width < 24:
        lines = [plain("Picked as worst", "bold")]
        for term in ("eo_pos", "eo_neg"):
            top = max(now.picked, key=lambda pick: getattr(pick, term))
            name = plain(top.group) if getattr(top, term) else plain("none", "dim")
            name.truncate(max(width - 9, 1), overflow="ellipsis")
            lines.append(plain(_TERMS[term], "dim") + " " + name + f" {getattr(top, term):.0%}")
        return lines
    wide = min(max(plain(pick.group).cell_len for pick in now.picked), width // 3)
    room = (width - wide) // 2 - 6
    recent = [epoch for epoch in epochs if epoch.epoch <= now.epoch and epoch.picked][-room:]
    most = max(max(pick.eo_pos, pick.eo_neg) for epoch in recent for pick in epoch.picked) or 1
    heads = "".join(f" {_TERMS[term]:>4} {'':{len(recent)}}" for term in ("eo_pos", "eo_neg"))
    lines = [plain("Picked as worst", "bold"), plain(" " * wide + heads, "dim")]
    for index, pick in enumerate(now.picked):
        line = fit(pick.group, wide)
        for term, colour in (("eo_pos", "blue"), ("eo_neg", "magenta")):
            shares = [getattr(epoch.picked[index], term) for epoch in recent]
            top = shares[-1] == max(getattr(other, term) for other in now.picked)
            line += plain(f" {shares[-1]:4.0%} ", "bold" if top else "dim")
            line += plain("".join(_LEVELS[round(share / most * 8)] for share in shares), colour)
        lines.append(line)
    return lines
