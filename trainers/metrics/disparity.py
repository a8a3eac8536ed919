"""Tests of equal rates: each rate on its own, and any number of them as one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from trainers.metrics.chance import Rates, p_value
from trainers.metrics.gaps import Floats, spans
from trainers.metrics.report import FEWEST_PATIENTS, SIGNIFICANCE
from trainers.metrics.truth import Attribute

_EMPHASIS = 1.5
"""Tests add up as exp(_EMPHASIS × z), so that one clear gap counts, and so do many faint ones."""
_CLEAR = 3.84
"""The deviance of one group against the rest, at 5%."""


@dataclass(frozen=True, eq=False)
class Disparities:
    weight: NDArray[np.float32]
    """(labels, attributes, 2, 1 + resamples): the evidence against equal TPRs and equal FPRs,
    as observed and then in each fair draw."""
    defined: NDArray[np.bool_]
    """(labels, attributes, 2): whether two groups have the rate."""

    @classmethod
    def of(cls, rates: Rates, attributes: Sequence[Attribute]) -> Self:
        drawn = np.concatenate([rates.observed[..., None], rates.fair], -1, dtype=np.float32)
        drawn[rates.size == 0] = 0
        size = rates.size.astype(np.float32)[..., None]
        shape = (len(drawn), len(attributes), 2)
        deviance, freedom = np.empty((*shape, drawn.shape[-1]), np.float32), np.empty(shape)
        for index, span in enumerate(spans(attributes)):
            deviance[:, index] = _deviance(drawn[:, span], size[:, span])
            freedom[:, index] = (rates.size[:, span] > 0).sum(1) - 1
        # Wilson and Hilferty's normal score puts attributes of any number of groups on one scale.
        degrees = np.maximum(freedom, 1).astype(np.float32)[..., None]
        variance = 2 / (9 * degrees)
        z = (np.cbrt(deviance / degrees) - (1 - variance)) / np.sqrt(variance)
        defined = freedom > 0
        return cls(np.exp(_EMPHASIS * np.minimum(z, 30)) * defined[..., None], defined)

    def p(self, labels: slice = slice(None), over: tuple[int, ...] = ()) -> Floats:
        """For these labels, with the tests along the axes `over` taken as one."""
        total = self.weight[labels].sum(over)
        observed = np.where(self.defined[labels].any(over), total[..., 0], np.nan)
        return p_value(observed, total[..., 1:])


def failed_groups(rates: Rates, p: Floats, attributes: Sequence[Attribute]) -> NDArray[np.bool_]:
    """(labels, groups, 2): where a rate differs beyond chance, the group that it fails.

    That is the worst of those that clearly trail the rest, and so not a group of a few patients
    who happen to lie lower still.
    """
    failed = np.zeros(rates.size.shape, bool)
    where = spans(attributes)
    for label, attribute, rate in np.argwhere(p < SIGNIFICANCE):
        at = label, where[attribute], rate
        size, own = rates.size[at], np.nan_to_num(rates.observed[at])
        errors = own if rate else 1 - own
        others = size.sum() - size
        rest = ((errors @ size - errors * size) / others).clip(0, 1)
        apart = _deviance(np.stack([errors, rest])[None], np.stack([size, others])[None])[0]
        trails = apart * np.sign(errors - rest)
        clear = (trails >= _CLEAR) & (rates.patients[at] >= FEWEST_PATIENTS)
        clear[trails.argmax()] = True
        failed[at] = clear & (errors == errors[clear].max())
    return failed


def _deviance(rate: NDArray[Any], size: NDArray[Any]) -> NDArray[Any]:
    """The likelihood-ratio statistic of one rate for all the groups, which lie along axis 1."""
    tiny = np.float32(1e-12)
    pooled = (rate * size).sum(1, keepdims=True) / np.maximum(size.sum(1, keepdims=True), tiny)
    rest, pooled_rest = 1 - rate, np.maximum(1 - pooled, 0)
    terms = rate * np.log((rate + tiny) / (pooled + tiny))
    terms += rest * np.log((rest + tiny) / (pooled_rest + tiny))
    return np.maximum(2 * (terms * size).sum(1), 0)  # type: ignore[no-any-return]
