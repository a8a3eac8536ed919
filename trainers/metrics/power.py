"""How large a gap must be before these patients would reveal it. No numpy."""

from collections.abc import Sequence
from math import asin, pi, sin, sqrt

from trainers.metrics.report import FEWEST_PATIENTS

DETECTABLE_MEANING = (
    "Detectable: the smallest TPR gap that would be found 4 times in 5, were it in the smallest "
    f"group that has {FEWEST_PATIENTS} positive patients."
)


def detectable_tpr_gap(
    positives: Sequence[int], tpr: float = 0.8, effective: Sequence[float] | None = None
) -> float | None:
    """For an attribute with these positive patients in each group, and this overall TPR.

    `effective` is how many independent rows each group's patients are worth. None means that
    fewer than two groups can be measured.
    """
    sizes = effective or positives
    enough = [size for size, n in zip(sizes, positives, strict=True) if n >= FEWEST_PATIENTS]
    if len(enough) < 2:
        return None
    own, rest = min(enough), sum(sizes) - min(enough)
    # The noncentrality that gives a χ² test at 5% a power of 80%, to within 1%.
    needed = 5.36 + 3.52 * sqrt(sum(n > 0 for n in positives) - 1.5)
    # A rate's angle, asin √rate, has the variance 1 / 4n whatever the rate.
    apart = sqrt(needed * (1 / own + 1 / rest)) / 2
    if apart > pi / 2:
        return None
    high = min(max(asin(sqrt(tpr)) + apart * own / (own + rest), apart), pi / 2)
    return sin(high) ** 2 - sin(high - apart) ** 2
