"""The checks that need the disk, short of reading the cohort. `submit` makes them all again."""

from pathlib import Path

from msgspec import Struct

from studies.devices.placement import place
from studies.plans.requests import Request
from trainers.errors import InputError
from trainers.settings.config import parse_settings, resolve
from trainers.settings.options import Value


class Findings(Struct, frozen=True):
    defaults: dict[str, Value] = {}
    """The dataset file's."""
    problem: str = ""
    where: str = ""


def examine(dataset: Path, request: Request | None) -> Findings:
    from trainers.cohorts.source import read_dataset_file

    defaults: dict[str, Value] = {}
    try:
        spec = read_dataset_file(dataset)
        defaults = parse_settings(spec.train)
        if not spec.image:
            defaults.setdefault("model", "mlp")
        if request is None:
            return Findings(defaults)
        placement = place(request.values)
        # The user's own code is tried only on launching, in a process of its own.
        resolve("baseline", 0, {**defaults, **request.settings}, images=bool(spec.image))
    except InputError as error:
        return Findings(defaults, str(error))
    devices = {device.partition(":")[0] for device in placement.devices}
    where = "Slurm" if placement.slurm else "/".join(sorted(devices))
    return Findings(defaults, "", f" of {spec.name}{' (synthetic)' * spec.synthetic}, on {where}")
