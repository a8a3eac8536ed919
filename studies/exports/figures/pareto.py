"""A tuning study's Pareto front, and where its trials lie in the search space."""

from collections.abc import Callable, Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from studies.exports.figures.canvas import GREY, Plate, legend, look
from studies.exports.figures.comparison import CHANCE, EODDS
from studies.exports.tables.tuning import trials_basis
from studies.tuning.outcome import Outcome, Trial
from trainers.errors import InputError
from trainers.metrics.reading import SYNTHETIC
from trainers.text import counted

Place = Callable[[Trial], tuple[float, float]]


def pareto(outcome: Outcome, chance: float | None) -> Plate:
    study, plan = outcome.study, outcome.plan
    trials = [t for t in outcome.trials if t.state == "complete" and not t.constant]
    if not trials:
        raise InputError(f"No trial of '{study.name}' has a result, so there is nothing to draw.")

    def draw(part: SubFigure) -> None:
        front, space = part.subplots(1, 2, width_ratios=[3, 2])
        entries = _scatter(front, outcome, trials, lambda trial: trial.objectives)
        steps = sorted(trial.objectives for trial in trials if trial.pareto)
        if steps:
            front.step(*zip(*steps, strict=True), where="post", color=look(6).colour, lw=0.8)
        if trials[0].number == 0:
            floor = trials[0].objectives[1] - plan.max_auc_drop
            entries.append(
                (front.axhline(floor, color="black", ls=":", lw=0.8), "Lowest AUC allowed")
            )
        if chance is not None:
            entries.append((front.axvline(chance, color=GREY, ls="--", lw=0.8), "Chance level"))
        front.set(xlabel=EODDS, ylabel="AUC")
        _search_space(space, outcome, [trial for trial in trials if trial.params])
        legend(part, entries, columns=3)

    notes = [trials_basis(outcome), outcome.verdict, CHANCE, *[SYNTHETIC] * study.cohort.synthetic]
    if hidden := sum(trial.finished for trial in outcome.trials) - len(trials):
        notes.append(
            f"Not drawn: {counted(hidden, 'trial')} that failed or gave one answer to all."
        )
    return Plate(f"{study.name}: {study.cohort.title}", 3.4, draw, notes)


def _search_space(axes: Axes, outcome: Outcome, trials: Sequence[Trial]) -> None:
    """The first two options against each other, or a single one against Joint EOdds."""
    names = list(outcome.plan.space)[:2]

    def place(trial: Trial) -> tuple[float, float]:
        x, y, *_ = (*(trial.params[name] for name in names), trial.objectives[0])
        return x, y

    _scatter(axes, outcome, trials, place)
    axes.set_ylabel("Joint EOdds")
    for name, letter in zip(names, "xy", strict=False):
        search = outcome.plan.space[name]
        axes.set(**{f"{letter}label": outcome.symbol(name)})
        rescale = axes.set_xscale if letter == "x" else axes.set_yscale
        if search.floor:
            rescale("symlog", linthresh=search.floor, linscale=0.5)
            axes.set(**{f"{letter}lim": (-search.floor / 3, search.high * 1.4)})
        elif search.log:
            rescale("log")
        if search.floor or search.log:
            # The default labels of a log axis are mathematical text, which is switched off.
            axis = axes.xaxis if letter == "x" else axes.yaxis
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")


def _scatter(
    axes: Axes, outcome: Outcome, trials: Sequence[Trial], place: Place
) -> list[tuple[Artist, str]]:
    chosen = outcome.recommended.number if outcome.recommended else None
    kinds = (
        ("Other trials", [t for t in trials if not t.pareto], "o", 16, "white"),
        ("Pareto front", [t for t in trials if t.pareto], "o", 28, look(6).colour),
        ("Baseline", [t for t in trials if t.number == 0], "s", 44, look(0).colour),
        ("Recommended", [t for t in trials if t.number == chosen], "*", 150, look(1).colour),
    )
    entries: list[tuple[Artist, str]] = []
    for name, own, marker, size, colour in kinds:
        if own:
            x, y = zip(*map(place, own), strict=True)
            dots = axes.scatter(x, y, size, colour, marker=marker, ec="black", lw=0.6, zorder=3)
            entries.append((dots, name))
    return entries
