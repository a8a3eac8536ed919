"""`wgeo audit`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from wgeo_tui.cli.output import JsonFlag, print_json, say, warn
from wgeo_tui.cli.tables import print_tables


def audit(
    table: Annotated[Path, typer.Argument(help="A table with one prediction a row.")],
    label: Annotated[
        list[str],
        typer.Option(metavar="COL", help="A column of true labels: 0/1, yes/no. Repeatable."),
    ],
    score: Annotated[
        list[str],
        typer.Option(metavar="COL", help="That label's probabilities, logits or ranks."),
    ],
    attribute: Annotated[
        list[str] | None,
        typer.Option(metavar="COL[:CUTS]", help="Such as sex, or age:36,50,65. Repeatable."),
    ] = None,
    patient: Annotated[
        str | None, typer.Option(metavar="COL", help="The column of patient ids.")
    ] = None,
    split: Annotated[
        str | None,
        typer.Option(metavar="COL", help="Fit thresholds on its validation rows; report on test."),
    ] = None,
    threshold: Annotated[
        list[float] | None,
        typer.Option(metavar="T", help="Positive is score ≥ T, on all rows. One, or one a label."),
    ] = None,
    max_eodds: Annotated[
        float | None, typer.Option(metavar="X", help="Exit with 1 if Joint EOdds is above X.")
    ] = None,
    scale: Annotated[
        Literal["probability", "logit", "rank"] | None,
        typer.Option(help="For the calibration error. By default, judged by the scores' range."),
    ] = None,
    resamples: Annotated[
        int, typer.Option(min=100, max=10_000, help="For chance levels and intervals.")
    ] = 1000,
    encoding: Annotated[str | None, typer.Option(help="The table's, if it is unusual.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    format: Annotated[
        Literal["terminal", "markdown", "latex", "json"], typer.Option(help="The report's form.")
    ] = "terminal",
    as_json: JsonFlag = False,
) -> None:
    """Report on any model's predictions: who it fails, and whether chance explains the gap."""
    from studies.audit.audit import audit as run_audit
    from studies.audit.request import AttributeColumn, AuditRequest
    from studies.exports.tables.render import render

    result = run_audit(
        AuditRequest(
            table=table,
            labels=tuple(label),
            scores=tuple(score),
            attributes=tuple(map(AttributeColumn.parse, attribute or ())),
            patient=patient,
            split=split,
            thresholds=tuple(threshold or ()),
            scale=scale,
            max_eodds=max_eodds,
            resamples=resamples,
            encoding=encoding,
            sheet=sheet,
        )
    )
    if as_json or format == "json":
        print_json(result.report)
    elif format == "terminal":
        print_tables(result.tables())
    else:
        sys.stdout.write(render(result.tables(), format))
    # The tables end with the warnings, so a terminal that shows them needs no second copy.
    if as_json or format == "json" or not sys.stdout.isatty():
        for warning in result.report.warnings:
            warn(warning)
    if result.failure:
        say(result.failure)
        raise typer.Exit(1)


COMMANDS = (audit,)
