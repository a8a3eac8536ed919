"""A run's resolved configuration, and the identity that follows from it. Needs no torch."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from trainers.errors import InputError, did_you_mean
from trainers.settings.catalogue import ALL_METHODS, MethodInfo, method_info
from trainers.settings.model_names import SMALL_MODELS, TORCHVISION_MODELS, check_model_name
from trainers.settings.options import Option, Value
from trainers.settings.references import Code, Role, is_reference, short_name

TRAINING_OPTIONS = (
    Option(
        "model",
        "resnet34",
        "small-cnn, mlp (the default for features), a torchvision classifier, timm:NAME, or "
        "FILE.py:function.",
        essential=True,
        own_code=True,
    ),
    Option("weights", "pretrained", "pretrained (where they exist), none, or a file."),
    Option("image_size", 224, "Side of the square image, in pixels.", minimum=8, maximum=2048),
    Option(
        "epochs", 30, "Passes over the training rows.", minimum=1, maximum=10_000, essential=True
    ),
    Option("batch_size", 64, "Rows in a batch.", minimum=2),
    Option("lr", 0.001, "Adam's learning rate.", minimum=1e-12),
    Option("weight_decay", 0.0, "AdamW's decay, on all but biases and norms.", minimum=0),
    Option(
        "schedule",
        "constant",
        "The learning rate over the run: constant, or falling to 0 along a cosine.",
        choices=("constant", "cosine"),
    ),
    Option("average", False, "Validate and keep a moving average of the weights."),
    Option(
        "patience", 0, "Stop after this many epochs with no better one on validation.", minimum=0
    ),
    Option(
        "augment",
        "flip-affine",
        "flip is left-right; affine is ±15° and scale 0.9 to 1.1; dihedral is every flip and turn. "
        "FILE.py:function is your own.",
        choices=("none", "flip", "affine", "flip-affine", "dihedral"),
        own_code=True,
    ),
    Option(
        "select",
        "auc",
        "The checkpoint to keep, by validation: best AUC, last, lowest loss, or fairest.",
        choices=("auc", "last", "loss", "fair"),
    ),
    Option(
        "select_auc_drop",
        0.01,
        "With --select fair: the AUC that may be given up against the run's best epoch.",
        minimum=0,
        maximum=1,
    ),
    Option(
        "precision",
        "auto",
        "auto uses mixed precision where the hardware makes it faster.",
        choices=("auto", "float32", "bfloat16", "float16"),
    ),
    Option("freeze", False, "Compute the backbone's features once and train only a head."),
    Option("compile", False, "Compile the model with torch.compile."),
)
OPTIONS = {
    option.name: option
    for option in (*TRAINING_OPTIONS, *(o for m in ALL_METHODS.values() for o in m.options))
}


class RunConfig(Struct, frozen=True, kw_only=True):
    """Everything but the cohort that decides a run's result.

    A field's default is its neutral value, which the identity leaves out. So a field added later
    keeps the ids of earlier runs, and no default here may ever change.
    """

    method: str
    seed: int
    model: str
    weights: str
    """`pretrained`, `none` or an absolute path."""
    epochs: int
    batch_size: int
    lr: float
    image_size: int | None = None
    augment: str = "none"
    select: str = "auc"
    select_auc_drop: float = 0.01
    precision: str = "auto"
    freeze: bool = False
    compile: bool = False
    weights_sha256: str | None = None
    weight_decay: float = 0.0
    schedule: str = "constant"
    average: bool = False
    patience: int = 0
    results_version: int = 1
    """The method's, when the run was made."""
    select_version: int = 1
    """Of `--select fair`. From 2 it chooses by measurable EOdds, over attributes that train."""
    parent: str | None = None
    """The id of the run that this one repairs or evaluates. A study's arms leave it out."""
    parent_method: str = "baseline"
    """The method that a repair mends."""
    external: bool = False
    """It trains nothing, and applies its parent to a cohort whose rows are all test rows."""
    code: tuple[Code, ...] = ()
    """The user's own method, model and augmentation."""
    own_info: MethodInfo | None = None
    """What the user's method declares, kept so that showing a run never runs its code."""
    options: dict[str, Value] = {}
    """The method's own options, all of them."""

    @property
    def info(self) -> MethodInfo:
        return self.own_info or method_info(self.method)

    def own(self, role: Role) -> Code | None:
        return next((code for code in self.code if code.role == role), None)

    def using(self, method: str, **options: Value) -> "RunConfig":
        """Another of our methods, with the same seed and training settings."""
        info = method_info(method)
        return replace(
            self,
            method=method,
            options={o.name: options.get(o.name, o.default) for o in info.options},
            results_version=info.results_version,
            code=tuple(code for code in self.code if code.role != "method"),
            own_info=None,
            parent=None,
            parent_method="baseline",
        )

    def number(self, option: str) -> float:
        return float(self.options[option])

    def flat(self) -> dict[str, Any]:
        """The public JSON form, with the method's options beside the other settings."""
        fields = msgspec.structs.asdict(self)
        del fields["options"], fields["code"], fields["own_info"]
        fields |= {f"{code.role}_sha256": code.sha256 for code in self.code}
        shown = {k: v for k, v in fields.items() if k not in _BOOKKEEPING or v != _NEUTRAL[k]}
        return shown | self.options

    def settings(self) -> dict[str, Value]:
        """The settings that `resolve` turns back into this configuration."""
        named = OPTIONS.keys() | self.options.keys()
        return {k: v for k, v in self.flat().items() if k in named and v is not None}

    def identity(self, cohort_fingerprint: str) -> str:
        hashed = {k: v for k, v in self.flat().items() if k not in _NEUTRAL or v != _NEUTRAL[k]}
        if self.weights_sha256:
            del hashed["weights"]
        hashed |= {code.role: code.name for code in self.code}  # a file's name is a path
        hashed["results_version"] = self.results_version
        hashed["cohort"] = cohort_fingerprint
        return hashlib.sha256(msgspec.json.encode(hashed, order="sorted")).hexdigest()[:12]

    def threads(self, cores: int) -> int:
        """CPU results can depend on this, so it follows from the model and never from the queue."""
        return 1 if self.model in SMALL_MODELS or self.freeze or not self.image_size else cores


_NEUTRAL = {field.name: field.default for field in msgspec.structs.fields(RunConfig)}
_BOOKKEEPING = ("results_version", "select_version", "parent", "parent_method", "external")


def parse_settings(given: Mapping[str, object]) -> dict[str, Value]:
    """Check settings from flags, a form or a dataset file's `[train]`."""
    for name in given:
        if name not in OPTIONS:
            raise InputError(f"There is no setting '{name}'.{did_you_mean(name, OPTIONS)}")
    return {name: OPTIONS[name].parse(value) for name, value in given.items()}


def is_own(role: Role, name: str) -> bool:
    """Whether the name is of the user's code."""
    ours = {
        "method": ALL_METHODS,
        "model": (*SMALL_MODELS, *TORCHVISION_MODELS),
        "augment": OPTIONS["augment"].choices,
    }
    return name.lower() not in ours[role] and is_reference(role, name)


def resolve(method: str, seed: int, settings: Mapping[str, object], *, images: bool) -> RunConfig:
    """Fill in the defaults, and drop the settings that cannot affect this run.

    The user's own model and augmentation are only named: `trainers.checks.one_batch` adds them.
    """
    if not 0 <= seed < 2**32:
        raise InputError(f"--seed must be from 0 to {2**32 - 1}, not {seed}.")
    given = parse_settings(settings)
    values: dict[str, Any] = {o.name: given.get(o.name, o.default) for o in TRAINING_OPTIONS}
    own_model, own_augment = (is_own(role, values[role]) for role in ("model", "augment"))
    if not images:
        values.update(model=given.get("model", "mlp"), image_size=None)
    values["augment"] = short_name(values["augment"]) if images or own_augment else "none"
    if own_model:
        values["model"] = short_name(values["model"])
    else:
        check_model_name(values["model"], images=images)
    if (own_model or values["model"] in SMALL_MODELS) and values["weights"] == "pretrained":
        values["weights"] = "none"
    if values["weights"] not in ("pretrained", "none"):
        path = Path(values["weights"]).expanduser().absolute()
        values.update(weights=str(path), weights_sha256=weights_digest(path))
    if values["freeze"]:
        if (values["weights"] == "none" and not own_model) or not images:
            raise InputError(
                "--freeze needs an image backbone with trained weights. Choose one, such as "
                "--model resnet34 --weights pretrained, or drop --freeze."
            )
        values["augment"] = "none"
    if values["select"] == "fair":
        values["select_version"] = 2
    else:
        del values["select_auc_drop"]
    return RunConfig(method="baseline", seed=seed, **values).using(method, **given)


def weights_digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(
            f"Cannot read the weights file {path}: {error.strerror}. "
            "--weights takes pretrained, none, or the path of a file."
        ) from None
