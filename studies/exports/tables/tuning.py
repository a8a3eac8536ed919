"""A tuning study's trials, with its Pareto front drawn in characters."""

from collections.abc import Sequence

from msgspec.structs import replace

from studies.exports.tables.table import UNDEFINED, Cell, Column, Table, count, decimal, number
from studies.tuning.outcome import Confirmation, Outcome, Trial
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from trainers.metrics.reading import SYNTHETIC
from trainers.text import counted

_PLOT_COLUMNS, _PLOT_ROWS = 56, 12
_OBJECTIVE = (
    "The search and its verdict leave out evaluation-only attributes, and groups too small to "
    "measure."
)


def trials_basis(outcome: Outcome) -> str:
    seeds = outcome.plan.seeds_per_trial
    each = "one seed a trial" if seeds == 1 else f"mean of {seeds} seeds a trial"
    done = sum(trial.finished for trial in outcome.trials)
    basis = (
        f"Validation split{_point(outcome)}, {each}. "
        f"{done} of {counted(outcome.plan.trials, 'trial')} finished."
    )
    return f"{basis} {_OBJECTIVE}" if _differ(outcome.trials) else basis


def _point(outcome: Outcome) -> str:
    point = OperatingPoint.parse(outcome.plan.operating_point)
    return "" if point == YOUDEN else f", at {point.description} on validation"


def _differ(trials: Sequence[Trial]) -> bool:
    return any(decimal(trial.objective) != decimal(trial.joint_eodds) for trial in trials)


def tuning_tables(outcome: Outcome, chance: float | None = None) -> list[Table]:
    """`chance` is the baseline's Joint chance level on validation."""
    study = outcome.study
    marks = [SYNTHETIC] * study.cohort.synthetic
    notes = [trials_basis(outcome), *marks]
    if chance is not None:
        notes.append(
            f"A perfectly fair classifier would show Joint EOdds of about {chance:.3f} on these "
            "patients, by chance alone."
        )
    notes += [f"Trial {t.number}: {t.note}" for t in outcome.trials if t.note]
    notes += filter(None, [outcome.plan.note, outcome.verdict])
    title = (
        f"Tuning {outcome.plan.base.method}, {study.name}: {study.cohort.title}, {outcome.state}"
    )
    trials = replace(_trials(title, outcome, outcome.trials, notes), sketch=pareto_sketch(outcome))
    if outcome.confirmation is None:
        return [trials]
    return [trials, *_confirmation(outcome, outcome.confirmation, marks)]


def _trials(title: str, outcome: Outcome, trials: Sequence[Trial], notes: Sequence[str]) -> Table:
    names, both = list(outcome.plan.space), _differ(outcome.trials)
    columns = (
        Column("Trial"),
        *(Column(outcome.symbol(name)) for name in names),
        *[Column("Searched EOdds")] * both,
        Column("Joint EOdds"),
        Column("AUC"),
        Column("State", align="left"),
        Column("", align="left", parts=("Pareto", "Recommended", "Baseline")),
    )

    def row(trial: Trial) -> list[Cell]:
        chosen = outcome.recommended is not None and trial.number == outcome.recommended.number
        flags = {"Pareto": trial.pareto, "recommended": chosen, "baseline": trial.number == 0}
        values = (trial.params.get(name) for name in names)
        return [
            count(trial.number),
            *(Cell(UNDEFINED if v is None else f"{v:.4g}", data=(v,)) for v in values),
            *[replace(number(trial.objective), bold=chosen)] * both,
            replace(number(trial.joint_eodds), bold=chosen and not both),
            replace(number(trial.auc), bold=chosen),
            Cell(trial.state, tone="bad" if trial.state == "fail" else "plain"),
            Cell(
                ", ".join(word for word, holds in flags.items() if holds),
                bold=chosen,
                data=tuple("yes" if holds else "no" for holds in flags.values()),
            ),
        ]

    return Table.of(title, columns, map(row, trials), notes)


def _confirmation(outcome: Outcome, confirmation: Confirmation, marks: list[str]) -> list[Table]:
    seeds = counted(outcome.plan.confirm_seeds, "fresh seed")
    notes = [f"Validation split{_point(outcome)}, mean of {seeds}.", *marks]
    tables = [_trials("The leading trials, retrained", outcome, confirmation.candidates, notes)]
    tested = {"baseline": confirmation.baseline_test}
    if confirmation.chosen:
        tested[f"trial {confirmation.chosen}"] = confirmation.test
    rows = [
        [Cell(name), *map(number, (f.joint_eodds, f.joint_chance, f.joint_eom, f.auc))]
        for name, f in tested.items()
        if f is not None
    ]
    if rows and confirmation.test:
        columns = (
            Column("Trial", align="left"),
            *map(Column, ("Joint EOdds", "Chance", "Joint EOM", "AUC")),
        )
        basis = f"Test split{_point(outcome)}, mean of {seeds}. It played no part in the choice."
        notes = [basis, *marks]
        tables.append(Table.of("The chosen trial on test", columns, rows, notes))
    return tables


def pareto_sketch(outcome: Outcome) -> tuple[str, ...]:
    # A constant classifier sits far from the rest, and would squeeze them into one corner.
    trials = [t for t in outcome.trials if t.state == "complete" and not t.constant]
    if len(trials) < 2:
        return ()
    eodds, aucs = zip(*(trial.objectives for trial in trials), strict=True)

    def place(value: float, among: Sequence[float], cells: int) -> int:
        extent = max(among) - min(among)
        return round((value - min(among)) / extent * (cells - 1)) if extent else cells // 2

    def symbol(trial: Trial) -> str:
        if outcome.recommended and trial.number == outcome.recommended.number:
            return "★"
        return "B" if trial.number == 0 else "●" if trial.pareto else "·"

    grid = [[" "] * _PLOT_COLUMNS for _ in range(_PLOT_ROWS)]
    for trial in sorted(trials, key=lambda t: "·●B★".index(symbol(t))):
        x, y = trial.objectives
        grid[-1 - place(y, aucs, _PLOT_ROWS)][place(x, eodds, _PLOT_COLUMNS)] = symbol(trial)
    ticks = {0: f"{max(aucs):.3f} ┤", _PLOT_ROWS - 1: f"{min(aucs):.3f} ┤"}
    return (
        "  AUC   ★ recommended  ● Pareto front  B baseline  · other",
        *(f"{ticks.get(index, '│'):>7}{''.join(row)}" for index, row in enumerate(grid)),
        f"      └{'─' * _PLOT_COLUMNS}",
        f"       {min(eodds):.3f}{'← fairer   Joint EOdds':^{_PLOT_COLUMNS - 10}}{max(eodds):.3f}",
    )
