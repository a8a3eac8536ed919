"""`wgeo export`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from trainers.errors import InputError
from wgeo_tui.cli.errors import errors
from wgeo_tui.cli.output import JsonFlag, say
from wgeo_tui.cli.result_flags import (
    AgainstFlag,
    AttributeMethodsFlag,
    AucBudgetFlag,
    OperatingPointFlag,
)
from wgeo_tui.cli.store_flag import StoreFlag, open_store
from wgeo_tui.cli.tables import print_tables, print_verdict


def export(
    study: Annotated[
        list[str] | None,
        typer.Argument(help="A study's name or a run's id. Several studies stack in one table."),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(
            help="terminal, latex, markdown, csv or json; html for the whole report; for a figure, "
            "pdf, png or svg. By default it follows -o's suffix."
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write this file, not stdout.")
    ] = None,
    table: Annotated[
        list[str] | None,
        typer.Option(
            help="main, matched, changes, levelling, sweep, labels, groups or chance; for a run, "
            "groups, gaps or repair. Repeatable."
        ),
    ] = None,
    figure: Annotated[
        str | None,
        typer.Option(
            help="labels (the default), tradeoff, roc or sweep; for tuning, pareto; for a run, "
            "groups, calibration or repair."
        ),
    ] = None,
    method: Annotated[
        str | None, typer.Option(help="The method that --figure roc sets against the baseline.")
    ] = None,
    split: Annotated[
        Literal["test", "validation"] | None,
        typer.Option(help="The rows that figures come from. Default: test."),
    ] = None,
    operating_point: OperatingPointFlag = None,
    against: AgainstFlag = None,
    attribute_methods: AttributeMethodsFlag = True,
    max_auc_drop: AucBudgetFlag = None,
    style: Annotated[
        Literal["full", "paper"],
        typer.Option(help="paper keeps the paper's columns, and sets LaTeX at 8 pt to fit a page."),
    ] = "full",
    width: Annotated[
        str | None,
        typer.Option(metavar="LENGTH", help="The page's width for --style paper. Default: 122mm."),
    ] = None,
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
    """Print or save a run's or a study's tables, figures or whole report."""
    from studies.exports import export as exporting
    from studies.results.recommendation import MAX_AUC_DROP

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
        operating_point=operating_point,
        against=against,
        attribute_methods=attribute_methods,
        max_auc_drop=MAX_AUC_DROP if max_auc_drop is None else max_auc_drop,
        standalone=standalone,
        style=style,
        paper_width=width,
        width=120,
    )
    opened, names = open_store(store), study or []
    if output:
        exporting.export_to(output, opened, names, format, options)
        say(f"Wrote {output}")
    elif format in (None, "terminal"):
        exporting.check_options("terminal", options)
        found = exporting.subject(opened, names, options)
        tables = found.tables()
        for verdict in found.verdicts().values() if options.opens_with_verdict else ():
            print_verdict(verdict)
        print_tables(tables)
    elif format in exporting.FIGURE_FORMATS and sys.stdout.isatty():
        raise InputError(f"A figure cannot go to a terminal. Add -o figure.{format}.")
    else:
        content = exporting.export(opened, names, str(format), options)
        sys.stdout.buffer.write(content.encode() if isinstance(content, str) else content)


COMMANDS = (export, errors)
