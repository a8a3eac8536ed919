"""Writes docs/reference.md from the commands and the methods' declarations."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main

from studies.devices.placement import LOCAL_OPTIONS, SLURM_OPTIONS
from trainers.settings.catalogue import ALL_METHODS
from trainers.settings.config import OPTIONS, TRAINING_OPTIONS
from trainers.settings.options import Option
from wgeo_tui.cli.main import app

PAGE = Path(__file__).with_name("reference.md")
_PLACEMENT = (*LOCAL_OPTIONS, *SLURM_OPTIONS)
_INTRODUCTION = """\
# Command reference

<!-- Written by docs/make_reference.py. -->

Results go to stdout; progress, warnings and errors go to stderr. `--json` prints the result as
[JSON](json.md), and `--store DIR` names the [store](servers.md#the-store). `wgeo-tui` opens
[the app](app.md).

| Exit status | Means |
|---|---|
| 0 | Success |
| 1 | A run failed or was stopped, a check failed, or the store could not be used |
| 2 | Bad input |
| 124 | `--timeout` passed |
| 130 | Ctrl-C. Training goes on. |
"""


def commands(group: Any = None, path: str = "wgeo") -> Iterator[tuple[str, Any]]:
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{path} {name}")
        elif not command.hidden:
            yield f"{path} {name}", command


def _row(*cells: object) -> str:
    return "| " + " | ".join(str(cell).replace("|", "\\|") for cell in cells) + " |"


def _command(name: str, command: Any) -> Iterator[str]:
    names = {parameter.name for parameter in command.params}
    shared, links = {"store_path", "as_json"}, []
    for link, group in (
        ("[training settings](#training-settings) and [method options](#methods)", set(OPTIONS)),
        ("[placement flags](#placement)", {option.name for option in _PLACEMENT}),
    ):
        if group <= names:
            shared |= group
            links.append(link)
    links += [f"`{p.opts[0]}`" for p in command.params if p.opts[0] in ("--store", "--json")]
    yield f"\n## {name}\n\n" + " ".join(command.help.split("\n\n")[0].split())
    if own := [parameter for parameter in command.params if parameter.name not in shared]:
        yield "\n| Argument or flag | Meaning |\n|---|---|"
    for parameter in own:
        flag = parameter.opts[0].startswith("-")
        spelled = ", ".join((*parameter.opts, *parameter.secondary_opts))
        meaning = " ".join((parameter.help or "").split())
        yield _row(f"`{spelled if flag else parameter.name.upper()}`", meaning)
    if links:
        yield f"\nIt also takes: {', '.join(links)}."


def _options(options: tuple[Option, ...]) -> Iterator[str]:
    yield "\n| Flag | Default | Meaning |\n|---|---|---|"
    for option in options:
        notes = [option.help]
        if option.choices:
            notes.append(f"One of {', '.join(option.choices)}.")
        if search := option.search:
            scale = ", on a log scale" if search.log or search.floor else ""
            notes.append(f"Tuned from {search.low:g} to {search.high:g}{scale}.")
        yield _row(f"`{option.flag}`", str(option.default).lower(), " ".join(notes))


def page() -> str:
    lines = [_INTRODUCTION.rstrip()]
    for name, command in commands():
        lines += _command(name, command)
    lines.append(
        "\n## Training settings\n\nEach of these, and each method option, is also a key of the "
        "dataset file's `[train]`, spelled with `_` for `-`. A flag overrides the file."
    )
    lines += _options(TRAINING_OPTIONS)
    lines.append("\n## Methods")
    for method in ALL_METHODS.values():
        lines.append(f"\n### {method.name}\n\n{method.summary}")
        lines += _options(method.options) if method.options else ()
    lines.append("\n## Placement")
    lines += _options(_PLACEMENT)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
