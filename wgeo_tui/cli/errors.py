"""`wgeo errors`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from trainers.errors import InputError
from trainers.metrics.operating_point import OperatingPoint
from wgeo_tui.cli.output import JsonFlag, print_json, say
from wgeo_tui.cli.result_flags import OperatingPointFlag
from wgeo_tui.cli.store_flag import StoreFlag, open_store
from wgeo_tui.cli.tables import print_tables

_ON_A_SCREEN = 20


def errors(
    name: Annotated[str, typer.Argument(help="A run's id, or its start, or a study's name.")],
    group: Annotated[
        list[str] | None,
        typer.Option(metavar="ATTRIBUTE=GROUP", help="Only this group, such as sex=F. Repeatable."),
    ] = None,
    label: Annotated[str | None, typer.Option(help="Only this label.")] = None,
    kind: Annotated[
        Literal["missed", "false-alarm"] | None, typer.Option(help="Only this kind of error.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(help="The row of a study. Default: the baseline.")
    ] = None,
    split: Annotated[
        Literal["validation", "test"] | None, typer.Option(help="Default: test, once there.")
    ] = None,
    operating_point: OperatingPointFlag = None,
    limit: Annotated[
        int | None,
        typer.Option(min=0, help="The worst N; 0 is all. Default: 20 in a table, else all."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write this CSV file, not stdout.")
    ] = None,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """List the rows that a model misses or falsely flags, worst first."""
    from studies.exports.export import write_file
    from studies.exports.tables.mistakes import mistakes_table
    from studies.exports.tables.render import render
    from studies.results.mistakes import mistakes
    from studies.store.outputs import check_output

    store = open_store(store_path)
    if output and (as_json or output.suffix.lower() != ".csv"):
        raise InputError("-o writes a table: end its name in .csv, and leave out --json.")
    if output:
        check_output(output, store)
    found = mistakes(
        store,
        store.find(name),
        groups=group or (),
        label=label,
        kind=kind,
        split=split,
        method=method,
        operating_point=OperatingPoint.parse(operating_point or "youden"),
    )
    if as_json:
        print_json(found.rows[: limit or None])
    elif output:
        write_file(output, render(mistakes_table(found, limit or None), "csv"))
        say(f"Wrote {output}")
    else:
        print_tables([mistakes_table(found, _ON_A_SCREEN if limit is None else limit or None)])
