"""Studies as tables, JSON or figures: the one entry point for the command and the app."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from studies.exports.tables.breakdown import chance_table, groups_table
from studies.exports.tables.changes import changes_table, levelling_table, with_changes
from studies.exports.tables.comparison import comparison_table
from studies.exports.tables.latex import document
from studies.exports.tables.render import TableFormat, render
from studies.exports.tables.table import Table
from studies.exports.tables.tuning import tuning_tables
from studies.results.arms import JointError, ReportedSplit, Results, gather
from studies.results.changes import Changes, changes
from studies.results.json_form import results_json
from studies.store.records import Study
from studies.store.store import Store
from studies.tuning.outcome import baseline_chance, outcome
from trainers.atomic import write_bytes
from trainers.errors import InputError, did_you_mean

SUFFIXES = {
    "terminal": ".txt",
    "latex": ".tex",
    "markdown": ".md",
    "csv": ".csv",
    "json": ".json",
    "pdf": ".pdf",
    "png": ".png",
    "svg": ".svg",
}
FORMATS = tuple(SUFFIXES)
FIGURE_FORMATS = ("pdf", "png", "svg")
TABLES = ("main", "changes", "levelling", "sweep", "labels", "groups", "chance")
FIGURES = ("labels", "tradeoff", "roc", "sweep", "pareto")


class ExportOptions(Struct, frozen=True, kw_only=True):
    tables: tuple[str, ...] = ()
    """Of TABLES. By default the main table, then the sweep, changes and levelling if any."""
    figure: str | None = None
    """Of FIGURES. By default `labels`, or `pareto` for a tuning study."""
    method: str | None = None
    """The `after` of the ROC figure."""
    split: ReportedSplit = "test"
    joint_se: JointError = "seeds"
    changes: bool = True
    """False skips the resampling, and with it every file but the database."""
    standalone: bool = False
    """LaTeX as a whole document."""
    width: int = 80


_DEFAULTS = ExportOptions()


def export(
    store: Store, names: Sequence[str], format: str = "terminal", options: ExportOptions = _DEFAULTS
) -> str | bytes:
    """Bytes for a figure, and text otherwise."""
    _check_choice("format", format, FORMATS)
    if format in FIGURE_FORMATS:
        return _figure(store, _studies(store, names), format, options)
    if format == "json":
        encoded = msgspec.json.encode(export_json(store, names, options))
        return msgspec.json.format(encoded).decode() + "\n"
    if format == "csv" and len(options.tables) > 1:
        raise InputError("A CSV file holds one table. Export each --table to its own file.")
    tables = _tables(store, _studies(store, names), options, single=format == "csv")
    text = render(tables, cast(TableFormat, format), width=options.width)
    return document(text) if format == "latex" and options.standalone else text


def export_to(
    path: Path,
    store: Store,
    names: Sequence[str],
    format: str | None = None,
    options: ExportOptions = _DEFAULTS,
) -> None:
    """Write a file, in the format of its suffix unless one is given."""
    write_file(path, export(store, names, format or format_of(path), options))


def write_file(path: Path, content: str | bytes) -> None:
    encoded = content.encode() if isinstance(content, str) else content
    try:
        if path.exists() and not path.is_file():
            # A rename would replace a pipe or a device, instead of writing to it.
            path.write_bytes(encoded)
        else:
            write_bytes(path.resolve(), encoded)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Name a file in a folder that exists and "
            "that you can write to."
        ) from None


def format_of(path: Path) -> str:
    for format, suffix in SUFFIXES.items():
        if path.suffix.lower() == suffix:
            return format
    raise InputError(
        f"Cannot tell the format of {path} from its name. "
        f"End it in one of {', '.join(SUFFIXES.values())}, or give --format."
    )


def export_tables(
    store: Store, names: Sequence[str], options: ExportOptions = _DEFAULTS
) -> list[Table]:
    return _tables(store, _studies(store, names), options, single=False)


def live_tables(
    store: Store, names: Sequence[str], options: ExportOptions = _DEFAULTS
) -> list[Table]:
    """Cheap enough to repeat as runs finish: no resampling, no numpy."""
    return export_tables(store, names, replace(options, changes=False))


def export_json(
    store: Store, names: Sequence[str], options: ExportOptions = _DEFAULTS
) -> dict[str, Any]:
    studies = _studies(store, names)
    if studies[0].plan:
        return outcome(store, studies[0]).to_json()
    stack = [gather(store, study, options.split) for study in studies]
    return results_json(stack, _changes(store, stack, options.changes), options.joint_se)


def _studies(store: Store, names: Sequence[str]) -> list[Study]:
    if not names:
        known = ", ".join(study.name for study in store.studies())
        listing = (
            f"The studies in {store.path} are: {known}." if known else f"{store.path} has none."
        )
        raise InputError(f"Name a study to export. {listing}")
    studies = [store.study(name) for name in dict.fromkeys(names)]
    if len(studies) > 1 and (tuning := [study.name for study in studies if study.plan]):
        raise InputError(f"'{tuning[0]}' is a tuning study, which does not stack. Export it alone.")
    return studies


def _changes(store: Store, stack: Sequence[Results], wanted: bool) -> list[Changes]:
    return [changes(store, results) if wanted else {} for results in stack]


def _tables(
    store: Store, studies: list[Study], options: ExportOptions, single: bool
) -> list[Table]:
    if options.figure or options.method:
        raise InputError("--figure and --method need a figure: add -o FILE.pdf, .png or .svg.")
    for name in options.tables:
        _check_choice("table", name, TABLES)
    if studies[0].plan:
        if set(options.tables) - {"main"}:
            raise InputError(f"'{studies[0].name}' is a tuning study, which has no other --table.")
        found = outcome(store, studies[0])
        return tuning_tables(found, baseline_chance(store, found))[: 1 if single else None]

    stack = [gather(store, study, options.split) for study in studies]
    if "sweep" in options.tables:
        _check_sweep(stack)
    if "changes" in options.tables and not options.changes:
        raise InputError("--table changes needs the resampling that --no-changes turns off.")
    starred = not options.tables or bool({"main", "sweep", "changes"} & set(options.tables))
    changed = _changes(store, stack, options.changes and starred)
    builders = {
        "main": lambda: comparison_table(stack, changed, "main", options.joint_se),
        "sweep": lambda: comparison_table(stack, changed, "sweep", options.joint_se),
        "labels": lambda: comparison_table(stack, changed, "labels", options.joint_se),
        "changes": lambda: changes_table(stack, changed),
        "levelling": lambda: levelling_table(stack),
        "groups": lambda: groups_table(stack),
        "chance": lambda: chance_table(stack),
    }
    if single and options.tables in ((), ("main",)):
        return [with_changes(builders["main"](), stack, changed)]
    if options.tables:
        return [builders[name]() for name in options.tables]
    sweep = ["sweep"] if any(results.sweep for results in stack) else []
    usual = (builders[name]() for name in ("main", *sweep, "changes", "levelling"))
    return [table for table in usual if table.rows]


def _figure(store: Store, studies: list[Study], format: str, options: ExportOptions) -> bytes:
    from studies.exports.figures import comparison, pareto, roc
    from studies.exports.figures.canvas import drawn

    if options.tables:
        raise InputError(f"{format} is for figures. Choose one with --figure, and drop --table.")
    study = studies[0]
    name = options.figure or ("pareto" if study.plan else "labels")
    _check_choice("figure", name, FIGURES)
    if (name == "pareto") != (study.plan is not None):
        raise InputError(
            f"'{study.name}' is a study of kind {study.kind}. The pareto figure is for tuning "
            "studies, and the others for benchmarks and ablations."
        )
    if options.method and name != "roc":
        raise InputError("--method chooses the `after` of --figure roc, and suits no other.")
    if study.plan:
        found = outcome(store, study)
        return drawn([pareto.pareto(found, baseline_chance(store, found))], format)

    stack = [gather(store, each, options.split) for each in studies]
    if empty := [results.study.name for results in stack if results.any_report is None]:
        raise InputError(f"No run of '{empty[0]}' has finished, so there is nothing to draw yet.")
    if name == "sweep":
        _check_sweep(stack)
        return drawn([comparison.sweep(results) for results in stack if results.sweep], format)
    if name == "roc":
        return drawn([roc.roc(results, options.method) for results in stack], format)
    sheet = comparison.label_bars if name == "labels" else comparison.tradeoff
    return drawn([sheet(results, options.joint_se) for results in stack], format)


def _check_sweep(stack: Sequence[Results]) -> None:
    if not any(results.sweep for results in stack):
        raise InputError(
            f"'{stack[0].study.name}' has no strength sweep. "
            "`wgeo ablate DATASET --lambdas 0.1,0.5,1,2` makes one."
        )


def _check_choice(kind: str, name: str, known: Sequence[str]) -> None:
    if name not in known:
        raise InputError(
            f"There is no {kind} '{name}'.{did_you_mean(name, known)} "
            f"--{kind} takes {', '.join(known)}."
        )
