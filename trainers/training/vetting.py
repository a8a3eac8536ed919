"""Builds a model once, in a process of its own, so that a mistake is refused at the command.

The process that asks stays free of torch. What passed is remembered in the cache.
"""

import hashlib
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from logging.handlers import BufferingHandler
from pathlib import Path

import msgspec
from msgspec import Struct

from trainers.atomic import write_json
from trainers.errors import InputError, TrainingError, WgeoError
from trainers.images.location import cache_folder, private_folder
from trainers.settings.config import RunConfig
from trainers.settings.model_names import SMALL_MODELS


class Vetted(Struct, frozen=True):
    bytes: int = 0
    """Of the weights, or 0 if they are few or unknown."""
    warnings: tuple[str, ...] = ()
    refusal: str = ""


_answers: dict[bytes, Vetted] = {}


def vet_model(config: RunConfig, *, features: int = 0, fetch: bool = False) -> list[str]:
    """Refuse a model that cannot be built or weights that do not fit it, and return warnings.

    `features` counts the cohort's feature columns. Only `fetch` downloads pretrained weights.
    """
    found = vetted(config, features, fetch)
    if found.refusal:
        raise InputError(found.refusal)
    return list(found.warnings)


def vetted(config: RunConfig, features: int = 0, fetch: bool = False) -> Vetted:
    fetch = fetch and config.weights == "pretrained"
    ours = config.model in SMALL_MODELS and not config.weights_sha256
    if ours or config.own("model"):  # The user's own is tried on a batch instead.
        return Vetted()
    weights = config.weights if fetch or config.weights_sha256 else "none"
    bare = RunConfig(
        method="baseline", seed=0, epochs=1, batch_size=2, lr=0.0, model=config.model,
        image_size=config.image_size, weights=weights, weights_sha256=config.weights_sha256,
    )  # fmt: skip
    question = msgspec.json.encode((bare, features))
    memo = None if fetch else _memo_file(question)
    with suppress(OSError, msgspec.DecodeError):
        if memo:
            return msgspec.json.decode(memo.read_bytes(), type=Vetted)
    if fetch or question not in _answers:
        _answers[question] = _ask(question, config.model, fetch)
    found = _answers[question]
    if memo and found.bytes:
        with suppress(OSError):
            write_json(memo, found)
    return found


def _memo_file(question: bytes) -> Path | None:
    for package in ("wgeo", "torch", "torchvision", "timm"):
        with suppress(PackageNotFoundError):
            question += version(package).encode()
    try:
        return private_folder(cache_folder() / "checks") / hashlib.sha256(question).hexdigest()[:20]
    except InputError:
        return None


def _ask(question: bytes, model: str, fetch: bool) -> Vetted:
    with tempfile.TemporaryDirectory(prefix="wgeo-") as folder:
        answer = Path(folder, "answer.json")
        command = [sys.executable, "-P", "-m", __name__, str(answer)]
        done = subprocess.run(command, input=question, capture_output=True)
        if answer.exists():
            return msgspec.json.decode(answer.read_bytes(), type=Vetted)
    # As under a login node's memory limit, which says nothing about the nodes that train.
    last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
    failure = f"{model} could not be built on this machine ({last or f'status {done.returncode}'})"
    if fetch:
        raise WgeoError(f"{failure}, so its weights may not be fetched. Try on another.")
    return Vetted(warnings=(f"{failure}, so a mistake in it would show only in the runs.",))


def _build(config: RunConfig, features: int) -> Vetted:
    import torch

    from trainers.models import matching
    from trainers.models.classifier import feature_classifier, image_classifier

    torch.set_num_threads(1)
    said = BufferingHandler(sys.maxsize)
    matching.log.addHandler(said)
    try:
        if config.image_size:
            model = image_classifier(config, 1)
        else:
            model = feature_classifier(config, 1, torch.zeros(features), torch.ones(features))
    except TrainingError as error:
        return Vetted(refusal=str(error))
    size = sum(tensor.nbytes for tensor in model.state_dict().values())
    return Vetted(size, tuple(record.getMessage() for record in said.buffer))


if __name__ == "__main__":
    _asked = msgspec.json.decode(sys.stdin.buffer.read(), type=tuple[RunConfig, int])
    write_json(Path(sys.argv[1]), _build(*_asked))
