"""Any text as ASCII that pdflatex sets with no package."""

import re
import unicodedata

from trainers.text import printable

_LOWER_GREEK = {
    # Unicode spells it LAMDA.
    char: unicodedata.name(char).split()[-1].lower().replace("lamda", "lambda")
    for char in "αβγδεζηθικλμνξπρστυφχψω"
}
_UPPER_GREEK = {c.upper(): _LOWER_GREEK[c].title() for c in "γδθλξπσυφψω"}
_MATHS = {
    **_LOWER_GREEK,
    **_UPPER_GREEK,
    **{"±": "pm", "×": "times", "✗": "times", "≤": "leq", "≥": "geq", "≈": "approx", "µ": "mu"},
    **{"·": "cdot", "→": "rightarrow", "←": "leftarrow", "↑": "uparrow", "↓": "downarrow"},
    **{"▼": "bigtriangledown", "▲": "bigtriangleup", "★": "star", "●": "bullet", "†": "dagger"},
}
_REPLACEMENTS = {
    **{char: rf"$\{name}$" for char, name in _MATHS.items()},
    **{char: "\\" + char for char in "&%$#_{}"},
    # After the end of a row, LaTeX would take these for an argument.
    **{char: "{" + char + "}" for char in "[]*"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
    **{'"': r"\texttt{\char34}", "`": r"\textasciigrave{}", "✓": r"\checkmark{}"},
    **{"‡": r"$\ddagger$"},
    **{"−": "$-$", "–": "--", "—": "---", "…": r"\dots{}", "°": r"$^\circ$", "\xa0": "~"},
    **{"‘": "{`}", "’": "{'}", "“": "{``}", "”": "{''}", "ß": r"\ss{}", "ı": r"\i{}"},
    **{"æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}"},
    **{"ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_LIGATURE = re.compile(r"(?<=-)(?=-)|(?<=')(?=')|(?<=,)(?=,)")


def escape(text: str) -> str:
    pieces = _LIGATURE.split(unicodedata.normalize("NFC", printable(text)))
    return "{}".join("".join(map(_character, piece)) for piece in pieces)


def label(text: str) -> str:
    """Letters, digits and hyphens, which `\\label` takes under every package."""
    spelled = (c if c.isascii() or not c.isalnum() else f"u{ord(c):x}" for c in text)
    return "-".join(re.findall("[A-Za-z0-9]+", "".join(spelled)))


def _character(char: str) -> str:
    if char in _REPLACEMENTS:
        return _REPLACEMENTS[char]
    if char.isascii():
        return char
    letter, *marks = list(unicodedata.normalize("NFD", char))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{letter}}}"
    # pdflatex has no glyph for it, and two such names must still be told apart.
    return f"(U+{ord(char):04X})"
