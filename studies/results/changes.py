"""Each arm's change from the baseline or a rival, with an interval over seeds and patients."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from msgspec import Struct

from studies.results.arms import Arm, Results
from studies.results.estimate import Estimate
from studies.store.store import Store
from trainers.metrics.measurable import joint_eodds
from trainers.metrics.report import JOINT, Interval, Report

if TYPE_CHECKING:
    from studies.results.draws import Draws

# In the order of `resampled_figures`.
_FIGURES: tuple[Callable[[Report], float | None], ...] = (
    lambda report: report.eodds[JOINT],
    lambda report: report.eom[JOINT],
    lambda report: report.auc,
    joint_eodds,
)
_EODDS, _EOM, _AUC, _MEASURABLE = range(len(_FIGURES))


class Change(Struct, frozen=True):
    mean: float | None
    interval: Interval | None = None
    distinguishable: bool | None = None
    """Whether the interval leaves out zero. None without an interval."""


class ArmChange(Struct, frozen=True):
    seeds: int
    """Finished by both arms."""
    comparisons: int
    joint_eodds: Change
    joint_eom: Change
    auc: Change
    measurable_eodds: Change = Change(None)
    matched_eodds: Change = Change(None)
    """Measurable too."""
    thresholds_resampled: bool = False
    """False if the validation scores are gone, so that the intervals hold the thresholds fixed."""


Changes = Mapping[str, ArmChange]
"""By the arm's name."""


def changes(store: Store, results: Results) -> Changes:
    """The table's rows are one family of comparisons, and the strength sweep is another."""
    from studies.results.draws import Draws

    reference = results.reference
    if reference is None or not reference.finished:
        return {}
    draws = Draws(store, results)
    families = (
        [arm for arm in family if arm is not reference] for family in (results.rows, results.sweep)
    )
    return {
        arm.name: _compared(draws, arm, reference, len(family))
        for family in families
        for arm in family
    }


def confirmation(store: Store, results: Results, arm: Arm) -> ArmChange | None:
    """The change from the baseline in an arm that was chosen beforehand, so one comparison.

    With one seed, its intervals are over patients alone: they speak of this model, not the method.
    """
    from studies.results.draws import Draws

    baseline = results.baseline
    if baseline is None or not arm.shared_seeds(baseline):
        return None
    return _compared(Draws(store, results), arm, baseline, 1, fewest_seeds=1)


def _compared(
    draws: "Draws", arm: Arm, reference: Arm, comparisons: int, fewest_seeds: int = 2
) -> ArmChange:
    from trainers.metrics.change import change_interval

    def change(index: int, *, matched: bool = False) -> Change:
        own, other = (arm.at_matched, reference.at_matched) if matched else (arm, reference)
        if own is None or other is None:
            return Change(None)
        differences = own.minus(other, _FIGURES[index])
        mean = Estimate.of(differences).mean
        if mean is None or len(differences) < fewest_seeds:
            return Change(mean)
        drawn, base = draws.of(arm, matched), draws.of(reference, matched)
        interval = change_interval(
            [value for value in differences if value is not None],
            [drawn[seed][index] - base[seed][index] for seed in own.shared_seeds(other)],
            comparisons,
            fewest_seeds,
        )
        return Change(mean, interval, interval and not interval[0] <= 0 <= interval[1])

    return ArmChange(
        len(arm.shared_seeds(reference)),
        comparisons,
        change(_EODDS),
        change(_EOM),
        change(_AUC),
        change(_MEASURABLE),
        change(_MEASURABLE, matched=True),
        not {arm.name, reference.name} & draws.fixed,
    )
