"""The flags that say how finished work is read, for every command that prints a result."""

from typing import Annotated

import typer

from trainers.metrics.operating_point import HELP, METAVAR

OperatingPointFlag = Annotated[
    str | None, typer.Option(metavar=METAVAR, help=f"{HELP[0].upper()}{HELP[1:]}.")
]
AgainstFlag = Annotated[
    str | None,
    typer.Option(metavar="METHOD", help="Measure changes from this row, not from the baseline."),
]
AttributeMethodsFlag = Annotated[
    bool,
    typer.Option(help="Whether the verdict may recommend a method that reads attributes in use."),
]
AucBudgetFlag = Annotated[
    float | None,
    typer.Option(metavar="X", help="The AUC that a recommended method may give up. Default: 0.02."),
]
