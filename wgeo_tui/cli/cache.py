"""`wgeo cache`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from trainers.text import printable
from wgeo_tui.cli.output import JsonFlag, print_json, warn
from wgeo_tui.cli.tables import print_tables

app = typer.Typer(help="Show, move or clear the cache of decoded images.")


@app.callback(invoke_without_command=True)
def cache(context: typer.Context, as_json: JsonFlag = False) -> None:
    if context.invoked_subcommand is None:
        size(as_json)


@app.command()
def size(as_json: JsonFlag = False) -> None:
    """Show where the cache is and what it holds."""
    from studies.exports.tables.table import Column, Table
    from trainers.images.upkeep import cache_usage, size_text

    usage = cache_usage()
    if as_json:
        print_json(usage)
        return
    rows = [(kind, f"{s.entries:,}", size_text(s.bytes)) for kind, s in usage.kinds.items()]
    note = f"{size_text(usage.bytes)} in all, and {size_text(usage.free_bytes)} free on its disk."
    print_tables(
        [Table.of(usage.folder, ("Kind", Column("Entries"), Column("Size")), rows, [note])]
    )


@app.command()
def move(
    folder: Annotated[Path, typer.Argument(help="The new place, such as a scratch disk.")],
    as_json: JsonFlag = False,
) -> None:
    """Move the cache, and use the new folder from now on."""
    from trainers.images.location import cache_folder
    from trainers.images.upkeep import move_cache

    moved = move_cache(folder)
    if as_json:
        print_json({"folder": str(moved)})
    else:
        print(printable(f"The cache is now in {moved}."))
    if cache_folder().resolve() != moved:
        warn(f"WGEO_CACHE still names {os.environ['WGEO_CACHE']}, and wins. Unset it or change it.")


@app.command()
def clear(as_json: JsonFlag = False) -> None:
    """Delete the cache. No result is lost: the next run builds what it needs."""
    from trainers.images.upkeep import clear_cache, size_text

    cleared = clear_cache()
    if as_json:
        print_json(cleared)
    else:
        print(f"Freed {size_text(cleared.bytes)}.")
    if cleared.busy:
        warn(f"Left {cleared.busy} of the entries, which a run is building now.")
