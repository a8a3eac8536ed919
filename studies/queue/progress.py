"""How far a set of runs has got."""

from collections import Counter
from collections.abc import Collection
from statistics import fmean

from msgspec import Struct

from studies.store.records import Run, Status


class Tally(Struct, frozen=True):
    total: int
    counts: Counter[Status]
    fraction: float
    seconds_left: float | None

    def __str__(self) -> str:
        """Such as `4/42 done, 2 running, 36 queued`."""
        rest = (f"{n} {status}" for status, n in self.counts.items() if status != "done")
        return ", ".join((f"{self.counts['done']}/{self.total} done", *sorted(rest, reverse=True)))


def tally(runs: Collection[Run], planned: int = 0) -> Tally:
    """`planned` is the number of runs expected in the end, where some are not queued yet."""
    total = max(len(runs), planned)
    counts = Counter(run.status for run in runs)
    fraction = sum(run.fraction if run.active else 1 for run in runs) / total if total else 0.0
    return Tally(total, counts, fraction, _seconds_left(runs, total - len(runs), counts["running"]))


def _seconds_left(runs: Collection[Run], unqueued: int, slots: int) -> float | None:
    """Waiting runs are taken to be as quick per epoch as others of their model and cohort."""
    if not slots:
        return None
    paces: dict[tuple[str, str], list[float]] = {}
    for run in runs:
        if run.epoch:
            key = run.cohort.fingerprint, run.config.model
            paces.setdefault(key, []).append(run.seconds / run.epoch)
    pace = {key: fmean(values) for key, values in paces.items()}
    left = []
    for run in runs:
        if run.seconds_left is not None:
            left.append(run.seconds_left)
        elif run.active:
            if (key := (run.cohort.fingerprint, run.config.model)) not in pace:
                return None
            left.append(pace[key] * (run.config.epochs - run.epoch))
    later = unqueued * fmean(pace.values()) * next(iter(runs)).config.epochs if pace else 0
    return max(max(left), (sum(left) + later) / slots)


def duration(seconds: float) -> str:
    """Such as `45 s`, `12 min` or `3.5 h`."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
