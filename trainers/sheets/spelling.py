"""When two spellings in a table mean the same thing."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import islice

from trainers.text import printable

# "None" is absent on purpose: it is a real answer to "insurance" or "treatment".
MISSING = (
    frozenset(
        (
            "",
            "na",
            "n/a",
            "n.a.",
            "nan",
            "null",
            "<na>",
            "#n/a",
            "#null!",
            "unknown",
            "unk",
            "missing",
        )
    )
    | frozenset("?.-–—")
    | {"--"}
)

_NO_ANSWER_WORDS = re.compile(
    r"\b(?:unknown|unk|missing|refuse[ds]?|declined?|declines|unable|unavailable|unspecified|undisclosed"
    r"|unreported|unrecorded|undetermined|unobtainable|undefined|withheld|invalid|not|don'?t"
    r"|no ?(?:data|answer|response|information|info|record|value)|unbekannt|inconnu|desconocido)\b"
)
_ABOUT_AN_ANSWER = re.compile(
    r"patient|pt|subject|race|ethnicity|sex|gender|language|data|value|to|or|and|by|be|do|does|did"
    r"|is|was|answer(?:ed)?|obtain(?:ed)?|specif(?:y|ied)|report(?:ed)?|record(?:ed)?|stated?|say"
    r"|know[ns]?|prefer(?:s|red)?|cho+se|wish|disclosed?|provided?|given|available|applicable|asked"
    r"|collect(?:ed)?|documented|determined?|listed|entered|assessed|sure|respond"
)
_PLAIN_NUMBER = re.compile(r"([+-]?)([0-9]+)(?:[.,]([0-9]+))?")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_TYPESET = str.maketrans("‘’“”−–—", "''\"\"---")
_NOT_A_NAME = re.compile(r"[\s_.\-]+")


def tidy(text: str) -> str:
    """Without the differences that a person cannot see."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return " ".join(text.split())


def _folded(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPESET)
    return tidy(text).casefold()


def value_key(value: object) -> str:
    """Equal for `FEMALE ` and `female`, and for `3`, `3.0` and `3,0`."""
    text = _folded(str(value))
    number = _PLAIN_NUMBER.fullmatch(text)
    if not number:
        return text[:-1] if text.endswith(".") and text[:-1].isalpha() else text
    sign, whole, fraction = number[1], number[2], number[3] or ""
    if len(fraction) == 3 and "," in text:  # may be thousands, so 1,000 must not become 1
        return text
    digits = f"{whole.lstrip('0') or '0'}.{fraction}".rstrip("0").rstrip(".")
    return f"-{digits}" if sign == "-" and digits != "0" else digits


def says_unknown(key: str) -> bool:
    """Whether a value key says only that there is no answer: `Asian, unspecified` says more."""
    rest, signs = _NO_ANSWER_WORDS.subn("", key.replace("_", " "))
    return key in MISSING or (
        signs > 0
        and key != "not"
        and all(map(_ABOUT_AN_ANSWER.fullmatch, re.findall(r"\w+", rest)))
    )


def name_key(name: str) -> str:
    """Equal for the headers `Patient ID`, `patient_id` and `PatientID`."""
    return _NOT_A_NAME.sub("", _folded(name))


def quoted(value: object) -> str:
    text = str(value)
    return f"'{printable(text if len(text) <= 60 else text[:57] + '...')}'"


def listed(values: Iterable[object], limit: int = 8) -> str:
    """The first few values, for a message."""
    rest = iter(values)
    shown = ", ".join(map(quoted, islice(rest, limit)))
    more = sum(1 for _ in rest)
    return f"{shown} and {more:,} more" if more else shown
