"""Takes out of a sentence whatever could point to a patient: ids, files and rows."""

import re
from collections.abc import Collection, Iterable

from trainers.metrics.truth import Truth
from trainers.sheets.spelling import quoted

WITHHELD = "(withheld)"
_QUOTED = re.compile(r"(?<!\w)'.+?'(?=$|[\s,.;:)])")
_ROW = re.compile(r" ?\((?:first|such as):? rows? [^)]*\)")
_WORD = re.compile(r"[^\s,;()]*[^\s,;:.()]")
_FILE = re.compile(
    r"(?:~|\.{0,2})/[^/]+/|\S*\.(?:png|jpe?g|dcm|dicom|tiff?|bmp|np[yz]|webp|gif|nii)\b", re.I
)
_RULE = re.compile(r"(.+?) is (not )?(.+)", re.S)
_LEFT_OUT = re.compile(r"((?:Warning: )?Left out ([\d,]+) rows? where )(.+)\.", re.S)
_BOUND = re.compile(r"(under|over) \S+ or missing")
_IDENTIFIES = re.compile(
    r"ids?\b|_id|index|patient|subject|person|name|mrn|case|study|accession|image|path|file", re.I
)
_CATEGORY = 50
"""A value that removes this many rows is a kind of patient, and not one of them."""


class Discretion:
    """Quoted text stays only if it is a known name, so a new kind of warning is safe too."""

    def __init__(self, truth: Truth, ids: Iterable[str] = (), names: Iterable[str] = ()) -> None:
        groups = (name for a in truth.attributes for name in (a.name, *a.groups))
        self._names = {*truth.label_names, *groups, *names, "blank", "unknown"}
        self._quoted = set(map(quoted, self._names))
        self._words = {word for name in self._names for word in _WORD.findall(name)}
        self._ids: Collection[str] = set(ids)

    def __call__(self, text: str) -> str:
        if left := _LEFT_OUT.fullmatch(text):
            return f"{left[1]}{self.exclusion(left[3], int(left[2].replace(',', '')))}."
        text = _QUOTED.sub(lambda m: m[0] if m[0] in self._quoted else WITHHELD, _ROW.sub("", text))
        text = _WORD.sub(lambda m: WITHHELD if self._points_to_one(m[0]) else m[0], text)
        return re.sub(rf"(?:{re.escape(WITHHELD)}(?:, | and ))+(?={re.escape(WITHHELD)})", "", text)

    def exclusion(self, reason: str, removed: int) -> str:
        """A rule such as `patient is 17 or 23` lists patients who are no longer in the cohort."""
        rule = _RULE.fullmatch(reason)
        if not rule or _BOUND.fullmatch(rule[3]) or rule[3].startswith("in "):
            return self(reason)
        column, negated, values = rule[1], rule[2] or "", rule[3].split(" or ")
        if all(value in self._names or value in ("blank", "missing") for value in values):
            return reason
        if (
            (_IDENTIFIES.search(column) and not " ".join(values).replace(" ", "").isalpha())
            or any(value in self._ids or re.search(r"\d\d|[/\\]", value) for value in values)
            or (not negated and removed < _CATEGORY * len(values) and " " not in values[0])
        ):
            return f"{column} is {negated}among {len(values):,} listed {WITHHELD}"
        return self(reason)

    def _points_to_one(self, word: str) -> bool:
        # A bare number or word cannot be told from a count or from English.
        telling = any(map(str.isalpha, word)) and not word.isalpha()
        return word not in self._words and bool(
            _FILE.match(word) or (telling and word in self._ids)
        )
