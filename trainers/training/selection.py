"""Checkpoint rules: which epoch a run keeps, from its validation history alone."""

import math
from collections.abc import Sequence

from trainers.events import Epoch
from trainers.metrics.report import JOINT


def select(history: Sequence[Epoch], rule: str, auc_drop: float) -> Epoch:
    """The epoch to keep. Ties go to the higher AUC under `fair`, and then to the earlier epoch."""
    return min(contenders(history, rule, auc_drop), key=lambda e: (_eodds(e), -_auc(e)))


def contenders(history: Sequence[Epoch], rule: str, auc_drop: float) -> list[Epoch]:
    """The epochs that may yet be selected, whatever follows. Only their weights are kept."""
    if rule == "last":
        return [history[-1]]
    if rule == "loss":
        return [min(history, key=lambda epoch: epoch.validation_loss)]
    if rule == "auc":
        return [max(history, key=_auc)]
    # One answer for everyone scores as perfectly fair.
    useful = [epoch for epoch in history if not epoch.validation.constant] or history
    floor = max(map(_auc, useful)) - auc_drop
    return [epoch for epoch in useful if _auc(epoch) >= floor]


def out_of_patience(history: Sequence[Epoch], rule: str, auc_drop: float, patience: int) -> bool:
    """Whether `patience` epochs have passed with none better. 0 is never.

    Better is a lower loss under `loss`, and else a higher AUC or, under `fair`, the one to keep.
    """
    if not (patience and history):
        return False
    watched = {"last": ("auc",), "fair": ("auc", "fair")}.get(rule, (rule,))
    best = max(select(history, each, auc_drop).epoch for each in watched)
    return history[-1].epoch - best >= patience


def _auc(epoch: Epoch) -> float:
    return -math.inf if epoch.validation.auc is None else epoch.validation.auc


def _eodds(epoch: Epoch) -> float:
    eodds = epoch.validation.eodds.get(JOINT)
    return math.inf if eodds is None else eodds
