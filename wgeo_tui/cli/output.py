"""Results go to stdout; progress, warnings and errors go to stderr."""

import codecs
import json
import re
import sys
from typing import Annotated

import msgspec
import typer

from trainers.text import printable

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def print_json(value: object) -> None:
    """NaN becomes null. Unless stdout is UTF-8, whatever is not ASCII is escaped as JSON does."""
    text = msgspec.json.format(msgspec.json.encode(value)).decode()
    if codecs.lookup(sys.stdout.encoding or "utf-8").name != "utf-8":
        text = re.sub(r"[^\x00-\x7f]+", lambda match: json.dumps(match[0])[1:-1], text)
    sys.stdout.write(text + "\n")


def say(message: str) -> None:
    print(printable(message, keep="\n"), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    say(f"warning: {message}")
