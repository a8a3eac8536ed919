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

_ORDER = """
    demo tui data prepare train benchmark ablate tune repair
    status runs show errors export evaluate predict audit
    logs wait stop resume delete doctor clean share cache
"""
"""As a user meets them."""


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        known = [name for name in _ORDER.split() if name in self.commands]
        return list(dict.fromkeys((*known, *self.commands)))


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
