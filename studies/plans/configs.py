"""The configuration of each method that a request names, checked before anything is queued."""

from pathlib import Path

from studies.plans.requests import RESERVED, Request
from trainers.checks.one_batch import OwnCode, try_own_code
from trainers.cohorts.cohort import Cohort
from trainers.errors import InputError, did_you_mean
from trainers.settings.catalogue import ALL_METHODS, MAX_AUC_DROP
from trainers.settings.config import RunConfig, is_own, parse_settings, resolve
from trainers.settings.references import Role


def method_configs(request: Request, cohort: Cohort) -> dict[str, RunConfig]:
    """By method, at seed 0."""
    settings = parse_settings({**cohort.defaults, **request.settings})
    baseline = resolve("baseline", 0, settings, images=cohort.images is not None)
    roles: tuple[Role, ...] = ("model", "augment")
    beside = request.dataset if request.dataset.is_dir() else request.dataset.parent
    parts = {
        role: _located(str(settings[role]), Path() if role in request.values else beside)
        for role in roles
        if is_own(role, getattr(baseline, role))
    }
    own = {"baseline": baseline}
    if parts or request.own_methods:
        methods = list(request.own_methods.values())
        own = try_own_code(OwnCode(baseline, parts, methods, request.own_values, RESERVED), cohort)
    declared = [name for config in own.values() for name in config.options]
    if unknown := [name for name in request.own_values if name not in declared]:
        raise InputError(
            f"Neither {request.kind} nor {', '.join(request.own_methods)} has an option "
            f"'{unknown[0]}'.{did_you_mean(unknown[0], [*declared, *RESERVED])}"
        )
    return {m: own.get(m) or own["baseline"].using(m, **settings) for m in request.methods}


def unused_options(request: Request) -> list[str]:
    """Warnings of flags that belong to a method which the request does not train."""
    owners = {o: method.name for method in ALL_METHODS.values() for o in method.options}
    used = {o for m in ALL_METHODS.values() if m.name in request.methods for o in m.options}
    used |= {MAX_AUC_DROP} if request.kind == "tune" else set()
    return [
        f"{option.flag} has no effect: it is an option of {owner}."
        for option, owner in owners.items()
        if option.name in request.values and option not in used
    ]


def _located(reference: str, folder: Path) -> str:
    """A file is found from the folder of whatever named it."""
    return str(folder / Path(reference).expanduser()) if ".py:" in reference else reference
