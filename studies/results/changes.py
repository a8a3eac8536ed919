"""Each arm's change from the baseline, with an interval over seeds and patients."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from msgspec import Struct

from studies.results.arms import Arm, Finished, Results
from studies.results.estimate import Estimate
from studies.store.layout import StoreError
from studies.store.store import Store
from trainers.metrics.report import JOINT, Interval, Report

if TYPE_CHECKING:
    from trainers.metrics.gaps import Floats
    from trainers.metrics.truth import Truth

# In the order of `resampled_figures`.
_FIGURES: tuple[Callable[[Report], float | None], ...] = (
    lambda report: report.eodds[JOINT],
    lambda report: report.eom[JOINT],
    lambda report: report.auc,
)


class Change(Struct, frozen=True):
    mean: float | None
    interval: Interval | None = None
    distinguishable: bool | None = None
    """Whether the interval leaves out zero. None without an interval."""


class ArmChange(Struct, frozen=True):
    seeds: int
    """Finished by both the arm and the baseline."""
    comparisons: int
    joint_eodds: Change
    joint_eom: Change
    auc: Change


Changes = Mapping[str, ArmChange]
"""By the arm's name."""


def changes(store: Store, results: Results) -> Changes:
    """The table's rows are one family of comparisons, and the strength sweep is another."""
    from trainers.metrics.change import change_interval

    baseline = results.baseline
    if baseline is None or not baseline.finished:
        return {}
    cohort = store.cohort(results.study.cohort.fingerprint)
    truth = cohort.truth.take(cohort.rows(results.split))
    base_draws = _draws(store, results, baseline, truth)

    def compared(arm: Arm, comparisons: int) -> ArmChange:
        seeds = arm.shared_seeds(baseline)
        own_draws = _draws(store, results, arm, truth) if seeds else {}

        def change(index: int) -> Change:
            differences = arm.minus(baseline, _FIGURES[index])
            mean = Estimate.of(differences).mean
            if mean is None:
                return Change(None)
            interval = change_interval(
                [value for value in differences if value is not None],
                [own_draws[seed][index] - base_draws[seed][index] for seed in seeds],
                comparisons,
            )
            return Change(mean, interval, interval and not interval[0] <= 0 <= interval[1])

        return ArmChange(len(seeds), comparisons, change(0), change(1), change(2))

    families = ([arm for arm in results.rows if arm is not baseline], results.sweep)
    return {arm.name: compared(arm, len(family)) for family in families for arm in family}


def _draws(store: Store, results: Results, arm: Arm, truth: "Truth") -> dict[int, "Floats"]:
    """By seed: (figures, resamples)."""
    import numpy as np

    from trainers.metrics.change import resampled_figures

    def scores(run: Finished) -> "Floats":
        folder = store.folder(run.run)
        path = (
            folder.test_scores if results.split == "test" else folder.validation_scores(run.epoch)
        )
        try:
            return np.load(path, allow_pickle=False).reshape(truth.labels.shape)  # type: ignore[no-any-return]
        except (OSError, ValueError, EOFError) as error:
            raise StoreError(
                f"Cannot read the scores in {path}: {error}. Restore the file, or export with "
                "--no-changes, which leaves out the intervals that need it."
            ) from None

    runs = list(arm.finished.values())
    draws = resampled_figures([scores(r) for r in runs], [r.report.thresholds for r in runs], truth)
    return {seed: draws[..., index] for index, seed in enumerate(arm.finished)}
