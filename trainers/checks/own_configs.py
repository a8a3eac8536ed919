"""From the names of the user's code to configurations that hold it. This runs their files."""

from collections.abc import Collection, Mapping

from msgspec.structs import replace

from trainers.errors import InputError
from trainers.methods.method import Method
from trainers.own_code.loading import adopt, load
from trainers.settings.catalogue import MethodInfo
from trainers.settings.config import RunConfig
from trainers.settings.options import Option, Value
from trainers.settings.references import short_name


def with_own_method(
    config: RunConfig, reference: str, values: Mapping[str, Value], taken: Collection[str]
) -> RunConfig:
    """`values` may hold its options, whose names must not be among those `taken`."""
    code, name = adopt("method", reference), short_name(reference)
    method = load(code)
    if not (isinstance(method, type) and issubclass(method, Method)):
        raise InputError(f"{name} must be a subclass of wgeo.Method.")
    options = method.options
    if not isinstance(options, tuple | list) or not all(isinstance(o, Option) for o in options):
        raise InputError(f"{code.name}.options must be a tuple of wgeo.Option.")
    for option in options:
        if option.name in taken or not (option.name.isidentifier() and option.name.islower()):
            raise InputError(
                f"{code.name} cannot call an option '{option.name}'. Choose a lower-case name "
                f"that wgeo does not use, such as {code.name.lower()}_strength."
            )
    summary = (method.__doc__ or "").strip().partition("\n")[0]
    return replace(
        config,
        method=name,
        options={
            o.name: o.parse(values[o.name]) if o.name in values else o.default for o in options
        },
        code=(*config.code, code),
        own_info=MethodInfo(name, str(method.title or code.name), summary, tuple(options)),
    )
