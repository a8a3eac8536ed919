"""Which models exist, known without importing torch."""

import re

from trainers.errors import InputError, did_you_mean

SMALL_MODELS = ("small-cnn", "mlp")
TIMM = "timm:"
HUB = "hf-hub:"
_TIMM_NAME = re.compile(rf"{TIMM}(\w[\w.-]*|{HUB}\w[\w.-]*/\w[\w.-]*(@\w[\w./-]*)?)")

_TORCHVISION_FAMILIES = {
    "alexnet": "",
    "convnext_": "tiny small base large",
    "densenet": "121 161 169 201",
    "efficientnet_": "b0 b1 b2 b3 b4 b5 b6 b7 v2_s v2_m v2_l",
    "googlenet": "",
    "inception_": "v3",
    "maxvit_": "t",
    "mnasnet": "0_5 0_75 1_0 1_3",
    "mobilenet_": "v2 v3_small v3_large",
    "regnet_x_": "400mf 800mf 1_6gf 3_2gf 8gf 16gf 32gf",
    "regnet_y_": "400mf 800mf 1_6gf 3_2gf 8gf 16gf 32gf 128gf",
    "resnet": "18 34 50 101 152",
    "resnext": "50_32x4d 101_32x8d 101_64x4d",
    "shufflenet_v2_": "x0_5 x1_0 x1_5 x2_0",
    "squeezenet": "1_0 1_1",
    "swin_": "t s b v2_t v2_s v2_b",
    "vgg": "11 11_bn 13 13_bn 16 16_bn 19 19_bn",
    "vit_": "b_16 b_32 l_16 l_32 h_14",
    "wide_resnet": "50_2 101_2",
}
TORCHVISION_MODELS = tuple(
    family + variant
    for family, variants in _TORCHVISION_FAMILIES.items()
    for variant in variants.split(" ")
)
"""Listed here because asking torchvision takes seconds. A test compares the two."""


def check_model_name(model: str, *, images: bool) -> None:
    known = (*SMALL_MODELS, *TORCHVISION_MODELS)
    if model not in known and not _TIMM_NAME.fullmatch(model):
        raise InputError(
            f"There is no model '{model}'.{did_you_mean(model, known)} --model takes small-cnn, "
            "mlp, a torchvision classifier such as resnet34, timm:NAME or timm:hf-hub:OWNER/NAME."
        )
    if images and model == "mlp":
        raise InputError("mlp takes feature columns, and this cohort has images. Try small-cnn.")
    if not images and model != "mlp":
        raise InputError(f"{model} takes images, and this cohort has features. Use --model mlp.")
