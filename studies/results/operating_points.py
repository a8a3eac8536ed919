"""What a run's report would be at other thresholds. It reads scores and writes nothing."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from studies.store.layout import StoreError
from studies.store.store import Store
from trainers.metrics import gaps
from trainers.metrics.decisions import Decisions
from trainers.metrics.evaluate import evaluate
from trainers.metrics.report import Report
from trainers.metrics.truth import Truth

STEPS = 100


@dataclass(frozen=True, eq=False)
class Scored:
    scores: NDArray[np.float32]
    """(rows, labels)"""
    truth: Truth
    thresholds: tuple[float, ...]
    """The stored ones."""

    def stops(self, label: int) -> list[float]:
        """Thresholds a hundredth of the rows apart, and the stored one, rising."""
        scores = self.scores[:, label]
        spaced = np.quantile(scores, np.linspace(0, 1, STEPS + 1), method="nearest")
        return sorted({*map(float, spaced), self.thresholds[label]})

    def report(self, label: int, threshold: float) -> Report:
        """The other labels keep their stored thresholds."""
        moved = [threshold if i == label else stored for i, stored in enumerate(self.thresholds)]
        return evaluate(self.scores, self.truth, moved)

    def rates(self, label: int) -> tuple[list[list[float]], list[list[float]]]:
        """TPR and FPR, each (groups, stops). NaN is undefined."""
        cells = [
            Decisions.at(self.scores, self.truth, [stop] * len(self.thresholds)).cells()[label]
            for stop in self.stops(label)
        ]
        tpr, fpr = gaps.rates(np.stack(cells, axis=1))
        return tpr.tolist(), fpr.tolist()


def read_scored(
    store: Store,
    run_id: str,
    split: Literal["validation", "test"],
    epoch: int,
    thresholds: tuple[float, ...],
) -> Scored:
    """`epoch` chooses among the validation scores. Test scores are the selected epoch's."""
    cohort, folder = store.cohort(store.run(run_id).cohort.fingerprint), store.folder(run_id)
    path = folder.test_scores if split == "test" else folder.validation_scores(epoch)
    truth = cohort.truth.take(cohort.rows(split))
    try:
        scores = np.load(path, allow_pickle=False)
        if scores.shape != truth.labels.shape or not np.isfinite(scores).all():
            raise ValueError("they do not fit the cohort")
    except (OSError, ValueError, EOFError) as error:
        raise StoreError(
            f"The scores in {path} cannot be read ({error}). If the store was copied, copy the "
            "run's `scores` folder too."
        ) from None
    return Scored(scores, truth, thresholds)
