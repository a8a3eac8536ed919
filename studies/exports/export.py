"""Runs and studies as tables, JSON, figures or a report: the one entry point for every caller."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import msgspec
from msgspec.structs import replace

from studies.exports.of_run import OfRun
from studies.exports.of_studies import OfStudies
from studies.exports.of_tuning import OfTuning
from studies.exports.options import FIGURES as FIGURES
from studies.exports.options import TABLES as TABLES
from studies.exports.options import ExportOptions as ExportOptions
from studies.exports.options import check_choice
from studies.exports.tables.latex import document
from studies.exports.tables.paper import SPRINGER_WIDTH, paper_latex
from studies.exports.tables.render import TableFormat, render, render_verdict
from studies.exports.tables.table import Table
from studies.store.outputs import check_output
from studies.store.records import Run, Study
from studies.store.store import Store
from trainers.atomic import write_bytes
from trainers.errors import InputError

SUFFIXES = {
    "terminal": ".txt",
    "latex": ".tex",
    "markdown": ".md",
    "csv": ".csv",
    "json": ".json",
    "html": ".html",
    "pdf": ".pdf",
    "png": ".png",
    "svg": ".svg",
}
FORMATS = tuple(SUFFIXES)
FIGURE_FORMATS = ("pdf", "png", "svg")
_DEFAULTS = ExportOptions()

Subject = OfRun | OfTuning | OfStudies


def subject(store: Store, names: Sequence[str], options: ExportOptions = _DEFAULTS) -> Subject:
    """What the names stand for. Its verdicts and tables share the work of reading it."""
    if not names:
        known = ", ".join(study.name for study in store.studies())
        listing = (
            f"The studies in {store.path} are: {known}." if known else f"{store.path} has none."
        )
        raise InputError(f"Name a study or a run to export. {listing}")
    first, *others = targets = [store.find(name) for name in dict.fromkeys(names)]
    for target in targets if others else ():
        if isinstance(target, Run):
            raise InputError(f"{target.id} is a run, which does not stack. Export it alone.")
        if target.plan:
            raise InputError(
                f"'{target.name}' is a tuning study, which does not stack. Export it alone."
            )
    if isinstance(first, Run):
        return OfRun(store, first, options)
    if first.plan:
        return OfTuning(store, first, options)
    return OfStudies(store, cast(list[Study], targets), options)


def export(
    store: Store, names: Sequence[str], format: str = "terminal", options: ExportOptions = _DEFAULTS
) -> str | bytes:
    """Bytes for a figure, and text otherwise."""
    check_options(format, options)
    found = subject(store, names, options)
    if format in FIGURE_FORMATS:
        from studies.exports.figures.canvas import drawn

        return drawn(found.plates(), format)
    if format == "json":
        return msgspec.json.format(msgspec.json.encode(found.json())).decode() + "\n"
    if format == "html":
        from studies.exports.html.stored import stored_page

        return stored_page(found)
    tables = found.tables(single=format == "csv")
    if format == "latex" and options.paper:
        text = "\n".join(paper_latex(t, options.paper_width or SPRINGER_WIDTH) for t in tables)
    else:
        text = render(tables, cast(TableFormat, format), width=options.width)
    if format in ("terminal", "markdown") and options.opens_with_verdict:
        opening = (render_verdict(v, format, options.width) for v in found.verdicts().values())
        text = "\n".join([*opening, text])
    return document(text) if format == "latex" and options.standalone else text


def check_options(format: str, options: ExportOptions) -> None:
    """Refuse what the format would ignore."""
    check_choice("format", format, FORMATS)
    if options.paper_width and format != "latex":
        raise InputError("--width fits a LaTeX table to a page: add -o FILE.tex.")
    if options.paper and format in ("html", *FIGURE_FORMATS):
        raise InputError("--style paper is for tables: add -o FILE.tex, or drop it.")
    if format in FIGURE_FORMATS and options.tables:
        raise InputError(f"{format} is for figures. Choose one with --figure, and drop --table.")
    if format not in (*FIGURE_FORMATS, "json") and (options.figure or options.method):
        raise InputError("--figure and --method need a figure: add -o FILE.pdf, .png or .svg.")
    if format == "html" and options.tables:
        raise InputError("The HTML report chooses its own tables. Drop --table.")
    if format == "csv" and len(options.tables) > 1:
        raise InputError("A CSV file holds one table. Export each --table to its own file.")


def export_to(
    path: Path,
    store: Store,
    names: Sequence[str],
    format: str | None = None,
    options: ExportOptions = _DEFAULTS,
) -> None:
    """Write a file, in the format of its suffix unless one is given."""
    check_output(path, store)
    write_file(path, export(store, names, format or format_of(path), options))


def write_file(path: Path, content: str | bytes) -> None:
    """`check_output` comes first, before the work."""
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
    for format, suffix in (*SUFFIXES.items(), ("html", ".htm")):
        if path.suffix.lower() == suffix:
            return format
    raise InputError(
        f"Cannot tell the format of {path} from its name. "
        f"End it in one of {', '.join(SUFFIXES.values())}, or give --format."
    )


def export_tables(
    store: Store, names: Sequence[str], options: ExportOptions = _DEFAULTS
) -> list[Table]:
    check_options("terminal", options)
    return subject(store, names, options).tables()


def live_tables(
    store: Store, names: Sequence[str], options: ExportOptions = _DEFAULTS
) -> list[Table]:
    """Cheap enough to repeat as runs finish: stored reports alone, and no numpy."""
    found = subject(store, names, replace(options, changes=False))
    return (found.as_stored() if isinstance(found, OfStudies) else found).tables()


def export_json(
    store: Store, names: Sequence[str], options: ExportOptions = _DEFAULTS
) -> dict[str, Any]:
    return subject(store, names, options).json()
