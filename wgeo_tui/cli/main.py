"""The `wgeo` command."""

import errno
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from trainers.errors import WgeoError
from wgeo_tui.cli import (
    audit,
    cache,
    data,
    export,
    form,
    inspect_runs,
    launch,
    manage,
    predict,
    upkeep,
)
from wgeo_tui.cli.flags import FlagCommand
from wgeo_tui.cli.output import say

_SECTIONS = {
    "Start": "demo tui data prepare",
    "Train": "train benchmark ablate tune repair",
    "Read the results": "status runs show errors export evaluate predict audit",
    "Manage": "logs wait stop resume delete doctor clean share cache",
}
"""The commands, as a user meets them."""


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(dict.fromkeys((*" ".join(_SECTIONS.values()).split(), *self.commands)))

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, names in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(f"{n:9}", self.commands[n].get_short_help_str(200)) for n in names.split()]
                )


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

for _module in (launch, inspect_runs, manage, export, audit, predict, upkeep):
    for _command in _module.COMMANDS:
        app.command(_command.__name__, cls=FlagCommand)(_command)
app.command("form", hidden=True)(form.form)
app.add_typer(data.app, name="data")
app.add_typer(cache.app, name="cache")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"wgeo {version('wgeo')}")
        raise typer.Exit


@app.callback()
def wgeo(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
    store: Annotated[
        str | None, typer.Option(metavar="PATH", help="The same as a command's own --store.")
    ] = None,
) -> None:
    """Train medical image classifiers for fairness, and report on each subgroup.

    Start with `wgeo demo`, and watch with `wgeo-tui`.
    """
    if store:
        os.environ["WGEO_STORE"] = store


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # Under cron the locale may have no λ, and a finished study must still be printed.
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="wgeo")
    except WgeoError as error:
        say(f"error: {error}")
        sys.exit(error.exit_status)
    except OSError as error:
        fix = " Free some space." if error.errno in (errno.ENOSPC, errno.EDQUOT) else ""
        say(f"error: {error}.{fix}")
        sys.exit(1)
