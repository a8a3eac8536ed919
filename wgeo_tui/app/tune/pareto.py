"""A tuning study's trials, as a plot and as lines of a list."""

from collections.abc import Callable

from rich.text import Text

from studies.exports.tables.table import UNDEFINED, decimal
from studies.tuning.outcome import Outcome, Trial
from wgeo_tui.app.widgets.chart import Chart, Series
from wgeo_tui.app.widgets.lettering import plain

_STATES = {"waiting": "dim", "running": "cyan", "fail": "red"}


def _sign(outcome: Outcome, trial: Trial) -> tuple[str, str]:
    if outcome.recommended and trial.number == outcome.recommended.number:
        return "★", "bold green"
    if trial.number == 0:
        return "B", "bold"
    return ("●", "blue") if trial.pareto and not trial.constant else ("○", "dim")


def pareto_chart(outcome: Outcome, selected: Trial | None, chance: float | None) -> Chart:
    # A constant classifier sits far from the rest, and would squeeze them into one corner.
    trials = [t for t in outcome.trials if t.state == "complete" and not t.constant]

    def points(name: str, sign: str, style: str, wanted: Callable[[Trial], bool]) -> Series:
        return Series(name, [t.objectives for t in trials if wanted(t)], style, sign, scatter=True)

    def signed(sign: str) -> Callable[[Trial], bool]:
        return lambda trial: _sign(outcome, trial)[0] == sign

    series = [
        Series("", sorted(trial.objectives for trial in trials if trial.pareto), "blue"),
        points("other", "○", "dim", signed("○")),
        points("Pareto", "●", "blue", signed("●")),
        points("baseline", "B", "bold", signed("B")),
        points("recommended", "★", "bold green", signed("★")),
    ]
    if selected in trials and selected:
        sign, style = _sign(outcome, selected)
        series.append(Series("", [selected.objectives], f"reverse {style}", sign, scatter=True))
    across = [trial.objectives[0] for trial in trials] + ([] if chance is None else [chance])
    return Chart(
        "AUC",
        [one for one in series if one.points],
        "" if chance is None else f"  ┊ chance level {decimal(chance)}",
        x_name="← fairer: Joint EOdds",
        x_range=(min(across), max(across)) if across else None,
        cursor=chance,
    )


def trial_heads(outcome: Outcome) -> Text:
    options = "".join(f"{outcome.symbol(name):>9.8}" for name in outcome.plan.space)
    return plain(f"  trial{options}  EOdds    AUC", "dim")


def trial_line(outcome: Outcome, trial: Trial) -> Text:
    values = (trial.params.get(name) for name in outcome.plan.space)
    options = "".join(f"{UNDEFINED if v is None else format(v, '.3g'):>9}" for v in values)
    complete = trial.state == "complete"
    line = plain(*_sign(outcome, trial)) if complete else plain(" ")
    line += f"{trial.number:5}{options}  "
    if not complete:
        line += plain("failed" if trial.state == "fail" else trial.state, _STATES[trial.state])
    elif trial.constant:
        line += plain("same answer", "yellow")
    else:
        line += f"{decimal(trial.objective)}  {decimal(trial.auc)}"
    return line
