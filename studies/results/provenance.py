"""What produced a row's figures, besides its method."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Self

from msgspec import Struct

from trainers.events import Started


class Provenance(Struct, frozen=True):
    devices: tuple[str, ...] = ()
    precisions: tuple[str, ...] = ()
    versions: dict[str, tuple[str, ...]] = {}
    """By library: each version that a run used."""
    tuning_trials: int = 0

    @classmethod
    def of(cls, starts: Iterable[Started], tuning_trials: int) -> Self:
        """A run that was resumed started more than once, perhaps on another machine."""
        listed = list(starts)
        libraries = dict.fromkeys(name for start in listed for name in start.versions)
        return cls(
            _distinct(start.device.partition(":")[0] for start in listed),
            _distinct(start.precision for start in listed),
            {
                name: _distinct(s.versions[name] for s in listed if name in s.versions)
                for name in libraries
            },
            tuning_trials,
        )


def differences(rows: Mapping[str, Provenance]) -> Iterator[str]:
    """For rows by title: each thing that they do not share, such as `device: cpu (A), cuda (B)`."""
    libraries = dict.fromkeys(name for row in rows.values() for name in row.versions)
    facts = {
        "device": [row.devices for row in rows.values()],
        "precision": [row.precisions for row in rows.values()],
    } | {
        f"{name} version": [row.versions.get(name, ()) for row in rows.values()]
        for name in libraries
    }
    for fact, values in facts.items():
        users = {
            value: [title for title, own in zip(rows, values, strict=True) if value in own]
            for value in _distinct(value for own in values for value in own)
        }
        if len(users) > 1:
            listed = (f"{value} ({_named(titles, len(rows))})" for value, titles in users.items())
            yield f"{fact}: {', '.join(listed)}"


def _named(titles: list[str], rows: int) -> str:
    return ", ".join(titles) if len(titles) <= 3 else f"{len(titles)} of {rows} rows"


def _distinct(values: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted(set(values)))
