"""Turns declared options into a command's flags."""

import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar

import typer

from trainers.settings.options import Option

Command = TypeVar("Command", bound=Callable[..., None])
_METAVARS = {int: "N", float: "X", str: "TEXT"}


def with_flags(options: Iterable[Option]) -> Callable[[Command], Command]:
    """Give the command a flag for each option. It gets them as `**given`, None where absent."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        # The argument first, then the declared flags, then the command's own.
        first = [p for p in own if p.kind != p.KEYWORD_ONLY]
        parameters = [*first, *map(_parameter, options), *own[len(first) :]]
        command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return decorate


def _parameter(option: Option) -> inspect.Parameter:
    annotation: Any
    default = "" if option.default == "" else f"  [default: {str(option.default).lower()}]"
    if isinstance(option.default, bool):
        flags = f"{option.flag}/--no-{option.flag[2:]}"
        annotation = Annotated[bool | None, typer.Option(flags, help=option.help + default)]
    else:
        # As text, so that a flag, a form field and a dataset file meet the same check.
        metavar = "|".join(option.choices) or _METAVARS[type(option.default)]
        flag = typer.Option(option.flag, help=option.help + default, metavar=metavar)
        annotation = Annotated[str | None, flag]
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
