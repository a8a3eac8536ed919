"""Finding a backbone among a checkpoint's tensors, and loading all of it or none."""

import logging
import math
import re
from collections import Counter
from collections.abc import Collection, Iterator

from torch import Tensor, nn

from trainers.errors import TrainingError
from trainers.models.weights import State

log = logging.getLogger(__name__)
"""Says what was left out or resized."""

_SPELLINGS = (
    # DataParallel and torch.compile, around any part of the model.
    (re.compile(r"(?<![^.])(module|_orig_mod)\."), ""),
    # torchvision's published files are older than its DenseNet and ViT.
    (re.compile(r"(denselayer\d+\.(?:norm|conv))\.([12]\.)"), r"\1\2"),
    (re.compile(r"(encoder_layer_\d+\.mlp\.)linear_1\."), r"\g<1>0."),
    (re.compile(r"(encoder_layer_\d+\.mlp\.)linear_2\."), r"\g<1>3."),
)
_USUAL = ("state_dict.", "model_state_dict.", "model.")
_SHADOW = re.compile(r"(?<![a-z])(ema|teacher|momentum|target|k)(?![a-z])")
_OUR_CLASSIFIER = {"head", "mean", "std"}
_MOST_NAMED = 8


def load_backbone(
    module: nn.Module, state: State, removed: tuple[str, ...], source: str, model: str
) -> None:
    """`removed` names the model's own last layers, which are always new."""
    wanted = module.state_dict()
    # Older files have no batch counters, which do not affect the output.
    needed = {_plain(name): name for name in wanted if not name.endswith("num_batches_tracked")}
    names = {_plain(name): name for name in wanted}
    state = {_plain(name): value for name, value in state.items()}
    prefix = _prefix(state, {plain: wanted[name] for plain, name in needed.items()})
    problems = [
        f"'{name}' is missing" for plain, name in needed.items() if prefix + plain not in state
    ]
    unused = (*(f"{layer}." for layer in removed), *(_plain(n) for n, _ in module.named_buffers()))
    layers, left_out, notes = set(map(_layer, names)), [], []
    for whole, value in state.items():
        plain = whole.removeprefix(prefix)
        if not whole.startswith(prefix):
            left_out.append(_branch(whole, prefix))
        elif name := names.get(plain):
            shape = wanted[name].shape
            if value.shape != shape and (resized := _resized(name, value, shape)) is not None:
                notes.append(f"'{name}' is resized from {value.shape[1]} positions to {shape[1]}")
                value = resized
            if value.shape != shape:
                problems.append(f"'{name}' is {list(value.shape)}, not {list(shape)}")
            elif value.is_meta or value.is_quantized or value.is_sparse or value.isnan().any():
                problems.append(f"'{name}' holds NaN, or is not a plain tensor")
            wanted[name] = value
        elif plain.startswith(unused):
            continue
        elif _layer(plain) in layers:  # Of a deeper model: resnet34 holds all of resnet18's.
            problems.append(f"'{plain}' is not in the model")
        else:
            left_out.append(_branch(whole, prefix))
    if problems:
        others = f", and {len(problems) - 1} more differ" if len(problems) > 1 else ""
        raise TrainingError(
            f"{source} do not fit {model}: {problems[0]}{others}. Choose the --model and "
            "--image-size they were saved from, or train from scratch with --weights none."
        )
    module.load_state_dict(wanted)
    if (spare := list(dict.fromkeys(left_out))) and set(spare) != _OUR_CLASSIFIER:
        more = f" and {len(spare) - _MOST_NAMED} more" * (len(spare) > _MOST_NAMED)
        notes.append(f"left out are {', '.join(spare[:_MOST_NAMED])}{more}")
    if notes:
        where = f" from '{prefix[:-1]}'" if prefix else ""
        log.warning(f"{source} give all of {model}{where}; {'; '.join(notes)}.")


def _plain(name: str) -> str:
    for pattern, spelling in _SPELLINGS:
        name = pattern.sub(spelling, name)
    return name


def _prefixes(name: str) -> Iterator[str]:
    yield ""
    yield from (name[: dot.end()] for dot in re.finditer(r"\.", name))


def _prefix(state: State, needed: State) -> str:
    """Where most of the backbone is. Of several copies, the one that was trained."""
    fits: Counter[str] = Counter()
    for name, value in state.items():
        for prefix in _prefixes(name):
            if (wanted := needed.get(name[len(prefix) :])) is not None:
                fits[prefix] += 1 + (value.shape == wanted.shape)

    def rank(prefix: str) -> tuple[object, ...]:
        usual = map(prefix.startswith, _USUAL)
        return fits[prefix], not _SHADOW.search(prefix), *usual, prefix.endswith("backbone.")

    return max(fits, key=rank, default="")


def _layer(name: str) -> str:
    """The outermost part of the model that a tensor is in, taking `layer4` and `layer5` as one."""
    return name.partition(".")[0].rstrip("0123456789")


def _branch(name: str, prefix: str) -> str:
    """The name, up to where it parts from the backbone's."""
    return next((p[:-1] for p in _prefixes(name) if not prefix.startswith(p)), name)


def _resized(name: str, value: Tensor, shape: Collection[int]) -> Tensor | None:
    """A ViT's (1, tokens, width) position embedding, for another square grid of patches."""
    if not name.endswith(("pos_embed", "pos_embedding")) or not value.ndim == len(shape) == 3:
        return None
    from timm.layers.pos_embed import resample_abs_pos_embed

    _, tokens, _ = shape
    for leading in range(min(tokens, value.shape[1], 9)):  # class and register tokens
        patches = value.shape[1] - leading, tokens - leading
        old, new = map(math.isqrt, patches)
        if (old**2, new**2) == patches:
            resized: Tensor = resample_abs_pos_embed(value, [new, new], [old, old], leading)
            return resized
    return None
