"""Where a value lies in the range that is searched, from 0 to 1."""

import math

from trainers.settings.options import Search

_ZERO = 0.15
"""The share of a log scale with a floor that stands for 0 itself."""


def value_at(place: float, search: Search) -> float:
    if search.floor:
        above = (place - _ZERO) / (1 - _ZERO)
        return search.floor * math.pow(search.high / search.floor, above) if above >= 0 else 0.0
    if search.log:
        return search.low * math.pow(search.high / search.low, place)
    return search.low + (search.high - search.low) * place


def place_of(value: float, search: Search) -> float:
    """A value outside the range is at its nearer end."""
    value = min(max(value, search.low), search.high)
    if search.low == search.high:
        return 0.0
    if search.floor:
        above = math.log(max(value / search.floor, 1)) / math.log(search.high / search.floor)
        return min(_ZERO + (1 - _ZERO) * above, 1.0) if value else _ZERO / 2
    if search.log:
        return math.log(value / search.low) / math.log(search.high / search.low)
    return (value - search.low) / (search.high - search.low)
