"""Tries the user's code on one batch, in a process of its own, before anything is queued.

The process that asks stays free of torch, and of whatever that code does.
"""

import dataclasses
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from trainers.cohorts.cohort import Cohort
from trainers.cohorts.snapshot import open_cohort, save_cohort
from trainers.errors import InputError
from trainers.settings.config import RunConfig
from trainers.settings.options import Value
from trainers.settings.references import Role, short_name

_MOST_IMAGES = 16


class OwnCode(Struct, frozen=True):
    """What a request names."""

    baseline: RunConfig
    """With the request's settings."""
    parts: dict[Role, str]
    """References to a model and an augmentation."""
    methods: list[str]
    values: dict[str, Value]
    """For those methods' options."""
    taken: list[str]
    """Names that an option cannot have."""


def try_own_code(asked: OwnCode, cohort: Cohort) -> dict[str, RunConfig]:
    """Returns the baseline and each own method, with their code. Raises the first mistake."""
    with tempfile.TemporaryDirectory(prefix="wgeo-") as name:
        folder = Path(name)
        size = asked.baseline.batch_size
        save_cohort(_sample(cohort, min(size, _MOST_IMAGES) if cohort.images else size), folder)
        (folder / "asked.json").write_bytes(msgspec.json.encode(asked))
        done = subprocess.run(
            [sys.executable, "-P", "-m", "trainers.checks.one_batch", folder],
            env={**os.environ, "WGEO_CACHE": str(folder / "cache")},
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if not (folder / "answer.json").exists():
            last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(f"Your code ended its process, with status {done.returncode}. {last}")
        answer = (folder / "answer.json").read_bytes()
    found: dict[str, RunConfig] | str = msgspec.json.decode(answer, type=dict[str, RunConfig] | str)
    if isinstance(found, str):
        raise InputError(f"Tried on one batch, so nothing is queued. {found}")
    return found


def _sample(cohort: Cohort, size: int) -> Cohort:
    """A batch of training rows and one of validation rows, with positives and negatives."""
    parts = []
    for rows in (cohort.rows("train"), cohort.rows("validation")):
        rows = np.random.default_rng(0).permutation(rows)
        positive = rows[(cohort.truth.labels[rows] == 1).any(axis=1)][: size // 2]
        parts += [positive, rows[~np.isin(rows, positive)][: size - len(positive)]]
    rows, images = np.sort(np.concatenate(parts)), cohort.images
    return dataclasses.replace(
        cohort,
        truth=cohort.truth.take(rows),
        splits=cohort.splits[rows],
        row_ids=cohort.row_ids[rows],
        patient_ids=cohort.patient_ids[rows],
        features=None if cohort.features is None else cohort.features[rows],
        images=images
        and dataclasses.replace(
            images,
            paths=tuple(images.paths[row] for row in rows),
            stamps=tuple(images.stamps[row] for row in rows) if images.stamps else (),
        ),
    )


def _attempt(folder: Path) -> dict[str, RunConfig]:
    from trainers.checks.own_configs import with_own_method
    from trainers.own_code.loading import adopt, blaming
    from trainers.runtime import Runtime
    from trainers.training.loop import train
    from trainers.training.run_folder import RunFolder

    asked = msgspec.json.decode((folder / "asked.json").read_bytes(), type=OwnCode)
    cohort = open_cohort(folder)

    def tried(config: RunConfig, what: str) -> RunConfig:
        # No download, and nothing that takes long.
        brief = replace(config, epochs=1, weights="none", freeze=False, compile=False)
        if config.own("model") and config.weights_sha256:
            brief = replace(brief, weights=config.weights)
        with blaming(f"With {what}:"):
            train(brief, cohort, RunFolder(Path(tempfile.mkdtemp(dir=folder))), Runtime("cpu"))
        return config

    what = " and ".join(map(short_name, asked.parts.values()))
    with blaming(f"Loading {what}:"):
        baseline = replace(asked.baseline, code=tuple(adopt(*part) for part in asked.parts.items()))
    configs = {"baseline": tried(baseline, what) if asked.parts else baseline}
    for reference in asked.methods:
        with blaming(f"Loading {reference}:"):
            config = with_own_method(baseline, reference, asked.values, asked.taken)
        advice = "whose loss() must return a dict of scalar tensors, with one under 'total'"
        configs[config.method] = tried(config, f"{config.method}, {advice}")
    return configs


if __name__ == "__main__":
    _folder = Path(sys.argv[1])
    try:
        _answer: object = _attempt(_folder)
    except InputError as error:
        _answer = str(error)
    (_folder / "answer.json").write_bytes(msgspec.json.encode(_answer))
