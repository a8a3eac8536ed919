"""Checkpoint rules: which epoch a run keeps, from its validation history alone."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from trainers.events import Epoch
from trainers.metrics.measurable import joint_eodds
from trainers.metrics.report import JOINT
from trainers.settings.config import RunConfig


@dataclass(frozen=True)
class Rule:
    name: str
    auc_drop: float = 0.0
    attributes: tuple[str, ...] | None = None
    """Those that `fair` judges by. None is its first version: all, by the paper's formula."""

    @classmethod
    def of(cls, config: RunConfig, training_attributes: Iterable[str]) -> Self:
        attributes = tuple(training_attributes) if config.select_version > 1 else None
        return cls(config.select, config.select_auc_drop, attributes)

    def select(self, history: Sequence[Epoch]) -> Epoch:
        """Ties go to the higher AUC under `fair`, and then to the earlier epoch."""
        return min(self.contenders(history), key=lambda e: (self._eodds(e), -_auc(e)))

    def contenders(self, history: Sequence[Epoch]) -> list[Epoch]:
        """The epochs that may yet be selected, whatever follows. Only their weights are kept."""
        if self.name == "last":
            return [history[-1]]
        if self.name == "loss":
            return [min(history, key=lambda epoch: epoch.validation_loss)]
        if self.name == "auc":
            return [max(history, key=_auc)]
        # One answer for everyone scores as perfectly fair.
        useful = [epoch for epoch in history if not epoch.validation.constant] or history
        floor = max(map(_auc, useful)) - self.auc_drop
        return [epoch for epoch in useful if _auc(epoch) >= floor]

    def epochs_without_gain(self, history: Sequence[Epoch]) -> int:
        """A gain is a lower loss under `loss`, else a higher AUC or, under `fair`, one to keep."""
        if not history:
            return 0
        watched = {"last": ("auc",), "fair": ("auc", "fair")}.get(self.name, (self.name,))
        return history[-1].epoch - max(replace(self, name=n).select(history).epoch for n in watched)

    def _eodds(self, epoch: Epoch) -> float:
        if self.attributes is None:
            eodds = epoch.validation.eodds.get(JOINT)
        else:
            eodds = joint_eodds(epoch.validation, self.attributes)
        return math.inf if eodds is None else eodds


def _auc(epoch: Epoch) -> float:
    return -math.inf if epoch.validation.auc is None else epoch.validation.auc
