"""Queueing work. Each call returns at once, and the work goes on when Python exits."""

from pathlib import Path
from typing import Any, cast

from studies.plans.requests import Kind, parse_request
from studies.queue.submit import Submitted, submit
from trainers.errors import InputError
from wgeo.datasets import Dataset
from wgeo.handles import Run, Study, queued
from wgeo.keywords import PathLike, as_list
from wgeo.stores import Store, open_store

Where = Store | PathLike | None
Tuned = str | Study | list[str | Study] | None


def train(dataset: Dataset, *, tuned: Tuned = None, store: Where = None, **flags: Any) -> Run:
    """Train one run, as `wgeo train` does. `.wait().report()` gives its figures."""
    return cast(Run, _launch("train", dataset, tuned, store, flags))


def benchmark(dataset: Dataset, *, tuned: Tuned = None, store: Where = None, **flags: Any) -> Study:
    """Compare `methods` over `seeds`, under a `name`, as `wgeo benchmark` does."""
    return cast(Study, _launch("benchmark", dataset, tuned, store, flags))


def ablate(dataset: Dataset, *, tuned: Tuned = None, store: Where = None, **flags: Any) -> Study:
    """Train with neither term, each alone, and both, as `wgeo ablate` does."""
    return cast(Study, _launch("ablate", dataset, tuned, store, flags))


def tune(dataset: Dataset, *, tuned: Tuned = None, store: Where = None, **flags: Any) -> Study:
    """Search a method's options on validation, as `wgeo tune` does."""
    return cast(Study, _launch("tune", dataset, tuned, store, flags))


def repair(run: Run | str, *, store: Where = None, **flags: Any) -> Run:
    """A fairer run from a finished one, without training, as `wgeo repair` does."""
    found = open_store(store)[run] if isinstance(run, str) else run
    if not isinstance(found, Run):
        raise InputError("repair takes one run, or its id. A study lists its own in `.runs()`.")
    return found.repair(**flags)


def evaluate(
    target: Run | Study | str, dataset: Dataset, *, store: Where = None, **flags: Any
) -> Run | Study:
    """Apply finished models to another cohort at frozen thresholds, as `wgeo evaluate` does."""
    found = open_store(store)[target] if isinstance(target, str) else target
    return found.evaluate(dataset, **flags)


def _launch(
    kind: Kind, dataset: Dataset, tuned: Tuned, where: Where, flags: dict[str, Any]
) -> Run | Study:
    store = open_store(where)._store
    studies = tuple(each.name if isinstance(each, Study) else each for each in as_list(tuned))

    def ask(path: Path, given: dict[str, object]) -> Submitted:
        return submit(store, parse_request(kind, path, given, studies))

    return queued(store, ask, dataset, flags, reading="attribute_methods")
