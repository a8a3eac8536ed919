"""`wgeo form`, hidden: a command's flags as JSON, so that the app offers all that it does."""

from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer

from wgeo_tui.cli.output import print_json
from wgeo_tui.forms import Command, Parameter

_SUPPLIED = {"--store", "--detach"}


def form(context: typer.Context, name: str) -> None:
    command: Any = context.find_root().command
    for word in name.split():
        command = command.commands[word]
    asked = [p for p in command.params if _SUPPLIED.isdisjoint(p.opts)]
    detaches = any("--detach" in p.opts for p in command.params)
    summary = " ".join(command.help.partition("\n\n")[0].split())
    print_json(Command(name, summary, tuple(map(_parameter, asked)), detaches))


def _parameter(given: Any) -> Parameter:
    flag = max((word for word in given.opts if word.startswith("-")), key=len, default="")
    switch = bool(getattr(given, "is_flag", False))
    kind = given.type_descriptor.annotation
    choices = ("no", "yes") if switch else get_args(kind) if get_origin(kind) is Literal else ()
    default = "" if given.default is None else str(given.default)
    if switch:
        default = choices[bool(given.default)]
    elif choices and not default:
        default, choices = "default", ("default", *choices)
    return Parameter(
        name=flag.removeprefix("--") or given.name,
        help=given.help or "",
        default=default,
        choices=choices,
        path=kind is Path,
        flag=flag,
        off_flag=next(iter(given.secondary_opts), ""),
        switch=switch,
        several=bool(given.multiple or given.nargs == -1),
        required=given.required,
    )
