"""TOML as editors save it: the dataset file and the settings file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from trainers.errors import InputError


def read_toml(path: Path, hint: str = "") -> dict[str, Any]:
    """`hint` replaces the advice on a syntax error. An OSError is the caller's to explain."""
    text = re.sub(r"\r\n?", "\n", _decoded(path).lstrip("\ufeff").rstrip("\x1a"))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. {hint or _advice(text)}") from None


def _decoded(path: Path) -> str:
    from charset_normalizer.utils import identify_sig_or_bom

    content = path.read_bytes()
    marked, _ = identify_sig_or_bom(content)
    try:
        return content.decode(marked or "utf-8")
    except UnicodeError:
        text = content.decode("cp1252", errors="replace")
    # A wrong guess at the code page can do no harm in a comment.
    for number, line in enumerate(text.splitlines(), 1):
        if not line.partition("#")[0].isascii():
            raise InputError(f"{path}, line {number} is not UTF-8. Save it as UTF-8.")
    return text


def _advice(text: str) -> str:
    if re.search("[“”‘’\xa0]", text):
        return "It has curly quotes or non-breaking spaces: retype them as plain ones."
    if "\\" in text:
        return "Write paths with /, and put text in quotes."
    return 'Text needs quotes, as in key = "text", and a key may appear only once.'
