"""`wgeo audit`."""

import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from trainers.metrics import operating_point as points
from wgeo_tui.cli.output import JsonFlag, print_json, say, warn
from wgeo_tui.cli.tables import print_tables, print_verdict

Texts = list[str] | None


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def audit(
    context: typer.Context,
    table: Annotated[Path, typer.Argument(help="A table with one prediction a row.")],
    label: Annotated[list[str], _option("COL", "A column of true labels. Repeatable.")],
    score: Annotated[list[str], _option("COL", "That label's probabilities, logits or ranks.")],
    attribute: Annotated[
        Texts, _option("COL[:CUTS]", "Such as sex, or age:36,50,65. Repeatable.")
    ] = None,
    patient: Annotated[str | None, _option("COL", "The column of patient ids.")] = None,
    split: Annotated[
        str | None, _option("COL", "Fit thresholds on its validation rows; report on test.")
    ] = None,
    threshold: Annotated[
        list[float] | None, _option("T", "Positive is score ≥ T, on all rows. One, or one a label.")
    ] = None,
    operating_point: Annotated[str, _option(points.METAVAR, points.HELP)] = "youden",
    repair: Annotated[
        bool, typer.Option("--repair", help="With --split: fit a threshold for each group.")
    ] = False,
    max_auc_drop: Annotated[
        float | None, _option("X", "AUC that the repair may give up.  [default: 0.01]")
    ] = None,
    repaired_scores: Annotated[
        Path | None, _option("FILE", "Write the table, with the repaired scores, as CSV.")
    ] = None,
    max_eodds: Annotated[
        float | None, _option("X", "Exit with 1 if Joint EOdds is above X or cannot be measured.")
    ] = None,
    join: Annotated[
        Texts, _option("FILE:KEY[=OTHER]", "Add another table's columns, by this key. Repeatable.")
    ] = None,
    where: Annotated[
        Texts, _option("COL=V", "Only these rows. Also COL!=V, COL>=N, COL<=N. Repeatable.")
    ] = None,
    positive: Annotated[Texts, _option("[COL=]V", "A label's positive value. Repeatable.")] = None,
    negative: Annotated[Texts, _option("[COL=]V", "A label's negative value. Repeatable.")] = None,
    separator: Annotated[
        str | None, _option("TEXT", "What parts several findings in one label cell.")
    ] = None,
    missing: Annotated[Texts, _option("[COL=]V", "A code for unknown. Repeatable.")] = None,
    keep: Annotated[
        Texts, _option("[COL=]V", "Keep a code such as -1 or Unknown as a group. Repeatable.")
    ] = None,
    scale: Annotated[
        Literal["probability", "logit", "rank"] | None,
        typer.Option(help="What the scores are. By default, judged by their range."),
    ] = None,
    resamples: Annotated[
        int, typer.Option(min=100, max=10_000, help="For chance levels and intervals.")
    ] = 1000,
    encoding: Annotated[str | None, typer.Option(help="The table's, if it is unusual.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write the report, as in report.html."),
    ] = None,
    format: Annotated[
        Literal["terminal", "markdown", "latex", "json", "csv", "html"] | None,
        typer.Option(help="The report's form. By default it follows -o's suffix."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Report on any model's predictions: who it fails, and whether chance explains the gap."""
    from studies.audit import writing
    from studies.audit.request import parse_audit

    form = writing.format_of(output, format)
    result = writing.audit_to(parse_audit(table, context.params), output, form, repaired_scores)
    shown = "json" if as_json else "verdict" if output else form
    if shown == "json":
        print_json(result.to_json())
    elif shown in ("terminal", "verdict"):
        print_verdict(result.verdict())
        print_tables(result.tables() if shown == "terminal" else [])
    else:
        sys.stdout.write(writing.as_text(result, shown))
    # The tables end with the warnings, so a terminal that shows them needs no second copy.
    if shown in ("json", "verdict", "csv") or not sys.stdout.isatty():
        for warning in result.report.warnings:
            warn(warning)
    for path in filter(None, (output, repaired_scores)):
        say(f"Wrote {path}")
    if result.failure:
        say(result.failure)
        raise typer.Exit(1)


COMMANDS = (audit,)
