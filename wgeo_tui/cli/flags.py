"""Turns declared options into a command's flags, and groups them in its help."""

import inspect
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar

import typer
from typer.core import TyperCommand

from studies.devices.placement import LOCAL_OPTIONS, SLURM_OPTIONS
from trainers.settings.config import OPTIONS, TRAINING_OPTIONS, is_own
from trainers.settings.options import Option

Command = TypeVar("Command", bound=Callable[..., None])
_METAVARS = {int: "N", float: "X", str: "TEXT"}
_FIRST, _MORE = "Options", "More options"
_SECTIONS = {
    "Training": [option.name for option in TRAINING_OPTIONS],
    "The methods' own": [*OPTIONS, "own_options"],
    "Where it runs": [option.name for option in LOCAL_OPTIONS],
    "With --on slurm": [option.name for option in SLURM_OPTIONS],
}
OWN_FLAGS = "wgeo.own_flags"
"""The key, in a context's `meta`, of the flags that only the user's method can know."""


class FlagCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        """What a newcomer must decide comes first."""
        sections: dict[str, list[Any]] = {t: [] for t in ("Arguments", _FIRST, _MORE, *_SECTIONS)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                title = getattr(parameter, "rich_help_panel", None) or _FIRST
                sections[title if parameter.opts[0][0] == "-" else "Arguments"].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        known = {flag for p in self.get_params(ctx) for flag in (*p.opts, *p.secondary_opts)}
        unknown = {word for word in args if word[:2] == "--" and word.split("=")[0] not in known}
        if "--own-options" in known and unknown - {"--"} and _names_own_method(args):
            args, ctx.meta[OWN_FLAGS] = _without(args, unknown - {"--"})
        return super().parse_args(ctx, args)


def _names_own_method(words: list[str]) -> bool:
    parts = (part for word in words for part in word.rpartition("=")[2].split(","))
    return any(is_own("method", part.strip()) for part in parts)


def _without(words: list[str], flags: set[str]) -> tuple[list[str], dict[str, str]]:
    """The other words, and those flags' values by name. A flag with no value is a switch."""
    rest, values, words = [], {}, list(words)
    while words:
        if (word := words.pop(0)) not in flags:
            rest.append(word)
            continue
        name, equals, value = word[2:].partition("=")
        if not equals and name.startswith("no-"):
            name, value = name[3:], "false"
        elif not equals:
            value = words.pop(0) if words and words[0][:2] != "--" else "true"
        values[name.replace("-", "_")] = value
    return rest, values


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
    section = next((title for title, names in _SECTIONS.items() if option.name in names), _MORE)
    about: dict[str, Any] = {
        "help": option.help + default,
        "rich_help_panel": _FIRST if option.essential else section,
    }
    if isinstance(option.default, bool):
        flags = f"{option.flag}/--no-{option.flag[2:]}"
        annotation = Annotated[bool | None, typer.Option(flags, **about)]
    else:
        # As text, so that a flag, a form field and a dataset file meet the same check.
        metavar = "|".join(option.choices) or _METAVARS[type(option.default)]
        flag = typer.Option(option.flag, metavar=metavar, **about)
        annotation = Annotated[list[str] | None if option.several else str | None, flag]
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
