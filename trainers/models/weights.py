"""The tensors in a weights file. Nothing that the file names is ever imported or called."""

import hashlib
import io
import re
from collections import OrderedDict
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from trainers.errors import TrainingError
from trainers.failures import is_out_of_memory

State = dict[str, Tensor]


class _Ignored:
    def __init__(self, *_: object) -> None: ...

    def __setstate__(self, _: object) -> None: ...


class _Mapping:
    def __new__(cls, *_: object) -> Any:
        return OrderedDict()


# What training scripts save beside the weights. Each is read as a stand-in that does nothing.
_BESIDE = {
    _Ignored: """
        argparse.Namespace types.SimpleNamespace typing.Any
        builtins.dict builtins.list builtins.int builtins.float
        datetime.datetime datetime.date datetime.timedelta
        pathlib.PosixPath pathlib.WindowsPath pathlib._local.PosixPath pathlib._local.WindowsPath
        numpy.dtype numpy.ndarray numpy.core.multiarray.scalar numpy._core.multiarray.scalar
        numpy.core.multiarray._reconstruct numpy._core.multiarray._reconstruct
        omegaconf.dictconfig.DictConfig omegaconf.listconfig.ListConfig omegaconf.nodes.AnyNode
        omegaconf.base.ContainerMetadata omegaconf.base.Metadata
    """,
    _Mapping: """
        collections.defaultdict easydict.EasyDict yacs.config.CfgNode
        lightning.fabric.utilities.data.AttributeDict lightning_fabric.utilities.data.AttributeDict
        lightning.pytorch.utilities.parsing.AttributeDict
        pytorch_lightning.utilities.parsing.AttributeDict
    """,
}


def read_weights(path: Path, sha256: str | None) -> State:
    """Every tensor, under the keys that lead to it joined by dots."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise TrainingError(
            f"Cannot read the weights file {path}: {error.strerror}. Put it back, then resume."
        ) from error
    if sha256 and hashlib.sha256(content).hexdigest() != sha256:
        raise TrainingError(
            f"The weights file {path} has changed since this run was queued. "
            "Put the original back, or repeat the command to train a new run from the new file."
        )
    stand_ins: list[Any] = [(by, name) for by, names in _BESIDE.items() for name in names.split()]
    try:
        if content[8:9] == b"{":  # A safetensors file starts with a length and a JSON header.
            return safetensors.torch.load(content)
        with torch.serialization.safe_globals(stand_ins):
            saved = torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)
    except Exception as error:  # A damaged file can raise nearly anything.
        if is_out_of_memory(error):
            raise
        named = re.search(r"GLOBAL ([\w.]+)", str(error))
        raise _refusal(path, f"holds the object {named[1]}" if named else "") from error
    if not (state := _tensors(saved, "", set())):
        raise _refusal(path, "holds no dictionary of tensors")
    return state


def _tensors(saved: object, prefix: str, seen: set[int]) -> State:
    state: State = {}
    if isinstance(saved, dict) and id(saved) not in seen:
        seen.add(id(saved))
        for key, value in saved.items():
            if isinstance(value, Tensor):
                state[f"{prefix}{key}"] = value
            else:
                state |= _tensors(value, f"{prefix}{key}.", seen)
    return state


def _refusal(path: Path, cause: str) -> TrainingError:
    return TrainingError(
        f"{path} {cause or 'is damaged, or is not a file of plain tensors'}, and wgeo never "
        "unpickles anything else. "
        "Save the weights with torch.save(model.state_dict(), FILE), or as safetensors."
    )
