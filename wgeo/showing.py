"""One look for every result: its plain sentences, then its tables."""

import html
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from studies.exports.tables.render import render
from studies.exports.tables.table import Table
from trainers.text import printable

Page = tuple[Sequence[str], Sequence[Table]]


class Shown(ABC):
    @abstractmethod
    def _page(self) -> Page:
        """Paragraphs, then tables. All are plain text."""

    def __str__(self) -> str:
        paragraphs, tables = self._page()
        parts = (*map(printable, paragraphs), render(tables, "terminal", width=100))
        return "\n\n".join(filter(None, parts)).rstrip()

    def _repr_html_(self) -> str:
        paragraphs, tables = self._page()
        text = "".join(f"<p>{html.escape(printable(each))}</p>" for each in paragraphs)
        # These classes keep MathJax from reading a user's `$` as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{text}{render(tables, "html")}</div>'


def as_json(value: object) -> Any:
    """What `json.loads` would give for the command's output."""
    return msgspec.json.decode(msgspec.json.encode(value))


def flat(record: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """JSON as columns: `{"auc": {"mean": 1, "se": 2}}` gives `auc` and `auc_se`."""
    columns: dict[str, Any] = {}
    for key, value in record.items():
        name = prefix if key == "mean" and not isinstance(value, Mapping) else f"{prefix}_{key}"
        name = name if prefix else key
        if isinstance(value, Mapping):
            columns |= flat(value, name)
        elif key.endswith("interval"):
            stem = name.removesuffix("_interval")
            columns[f"{stem}_low"], columns[f"{stem}_high"] = value or (float("nan"),) * 2
        else:
            columns[name] = float("nan") if value is None else value
    return columns
