"""From a command's description to a form's fields, and from their values to its words."""

import shlex
import subprocess
from collections.abc import Mapping

import msgspec

from studies.processes.spawning import python_module
from trainers.errors import InputError
from wgeo_tui.app.widgets.form import Field
from wgeo_tui.app.widgets.paths import typed_path
from wgeo_tui.forms import Command, Parameter


def read_command(name: str) -> Command:
    asked = python_module("wgeo_tui", "form", name)
    return msgspec.json.decode(subprocess.check_output(asked), type=Command)


def fields_of(command: Command) -> list[Field]:
    several = " Put spaces between several, and quotes around a space."
    return [
        Field(
            p.name,
            p.help + several * p.several,
            p.default or "required" * p.required,
            p.choices,
            path=p.path,
        )
        for p in command.parameters
    ]


def words_of(command: Command, values: Mapping[str, str]) -> list[str]:
    """The arguments of `wgeo`."""
    words = command.name.split()
    for parameter in command.parameters:
        if text := values.get(parameter.name, "").strip():
            words += _words(parameter, text)
        elif parameter.required:
            raise InputError(f"Fill in {parameter.name}.")
    return words + ["--detach"] * command.detaches


def _words(parameter: Parameter, text: str) -> list[str]:
    if parameter.switch:
        return list(filter(None, [parameter.flag if text == "yes" else parameter.off_flag]))
    try:
        values = shlex.split(text) if parameter.several else [text]
    except ValueError as error:
        raise InputError(f"{parameter.name}: {error}.") from None
    values = [str(typed_path(value)) if parameter.path else value for value in values]
    return [word for value in values for word in (parameter.flag, value) if word]
