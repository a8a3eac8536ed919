"""`wgeo export`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from trainers.errors import InputError
from wgeo_tui.cli.output import JsonFlag, say
from wgeo_tui.cli.store_flag import StoreFlag, open_store
from wgeo_tui.cli.tables import print_tables


def export(
    study: Annotated[
        list[str] | None, typer.Argument(help="A study's name. Several stack in one table.")
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(
            help="terminal, latex, markdown, csv or json; for a figure, pdf, png or svg. "
            "By default it follows -o's suffix."
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write this file, not stdout.")
    ] = None,
    table: Annotated[
        list[str] | None,
        typer.Option(help="main, changes, levelling, sweep, labels, groups or chance. Repeatable."),
    ] = None,
    figure: Annotated[
        str | None,
        typer.Option(help="labels (the default), tradeoff, roc or sweep; for tuning, pareto."),
    ] = None,
    method: Annotated[
        str | None, typer.Option(help="The method that --figure roc sets against the baseline.")
    ] = None,
    split: Annotated[
        Literal["test", "validation"], typer.Option(help="The rows that figures come from.")
    ] = "test",
    joint_se: Annotated[
        Literal["seeds", "attributes"],
        typer.Option(help="What Joint's ± is across. The paper's main table uses attributes."),
    ] = "seeds",
    changes: Annotated[
        bool, typer.Option(help="Resample patients for each change from the baseline.")
    ] = True,
    standalone: Annotated[
        bool, typer.Option("--standalone", help="LaTeX as a whole document.")
    ] = False,
    as_json: JsonFlag = False,
    store: StoreFlag = None,
) -> None:
    """Print or save a study's tables and figures."""
    from studies.exports import export as exporting

    if as_json and format not in (None, "json"):
        raise InputError(f"--json and --format {format} disagree. Give one of them.")
    format = "json" if as_json else format and format.lower()
    options = exporting.ExportOptions(
        tables=tuple(table or ()),
        figure=figure,
        method=method,
        split=split,
        joint_se=joint_se,
        changes=changes,
        standalone=standalone,
        width=120,
    )
    opened, names = open_store(store), study or []
    if output:
        exporting.export_to(output, opened, names, format, options)
        say(f"Wrote {output}")
    elif format in (None, "terminal"):
        print_tables(exporting.export_tables(opened, names, options))
    elif format in exporting.FIGURE_FORMATS and sys.stdout.isatty():
        raise InputError(f"A figure cannot go to a terminal. Add -o figure.{format}.")
    else:
        content = exporting.export(opened, names, str(format), options)
        sys.stdout.buffer.write(content.encode() if isinstance(content, str) else content)


COMMANDS = (export,)
