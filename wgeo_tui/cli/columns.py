"""Lists in plain columns: a rich table of 10,000 rows takes many seconds."""

import os
import shutil
import sys
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence

from rich.cells import cell_len, chop_cells, set_cell_size

from studies.store.records import Run
from trainers.text import printable

Row = Sequence[str]


def screen_width() -> int:
    """A pipe or a file has no edge, so that each row stays one line for `grep`."""
    on_screen = sys.stdout.isatty() or "COLUMNS" in os.environ
    return shutil.get_terminal_size().columns if on_screen else sys.maxsize


def print_columns(rows: Sequence[Row]) -> None:
    """The last column folds under itself, but a command in it stays whole, to be copied."""
    for start, row in zip(_aligned([(*row[:-1], "") for row in rows]), rows, strict=True):
        text, quote, command = printable(row[-1]).partition("`")
        if "://" not in command:
            text, quote = text + quote + command, ""
        print("\n".join(_folded(text, start, " " * len(start))) or start.rstrip())
        if quote:
            print(command.rpartition("`")[0])


def print_runs(runs: Sequence[Run], studies: Mapping[str, list[str]]) -> None:
    """One line a run. On a narrow screen its cohort and studies move up into headings."""
    header = ("id", "status", "run", "cohort", "study", "epoch", "val AUC", "val EOdds", "")
    rows = [header, *(_row(run, studies[run.id]) for run in runs)]
    lines, width = [line.rstrip() for line in _aligned(rows)], screen_width()
    if max(map(cell_len, lines)) <= width:
        print("\n".join(lines))
        return
    short = [[*row[:3], *row[5:-1]] for row in rows]
    room = max(12, width - cell_len(_aligned([[*r[:2], "", *r[3:]] for r in short])[0]))
    first, *lines = _aligned([[*r[:2], _shortened(printable(r[2]), room), *r[3:]] for r in short])
    groups = defaultdict[str, list[str]](list)
    for line, (_, _, _, cohort, study, *_, note) in zip(lines, rows[1:], strict=True):
        group = groups[f"{study} on {cohort}" if study else cohort]
        group.append(line.rstrip())
        if not note.startswith("epoch "):
            group += _folded(printable(note), "    ", "    ")
    print(first.rstrip())
    for heading, group in groups.items():
        print("", *_folded(printable(heading), "", ""), *group, sep="\n")


def _row(run: Run, studies: list[str]) -> Row:
    figures = ("" if value is None else f"{value:.3f}" for value in (run.auc, run.joint_eodds))
    epoch = "" if run.config.parent else f"{run.epoch}/{run.config.epochs}"
    names = run.title, run.cohort.title, ",".join(studies)
    return run.id, run.status, *names, epoch, *figures, run.note


def _aligned(rows: Sequence[Row]) -> list[str]:
    safe = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*safe, strict=True)]
    return ["  ".join(map(set_cell_size, row, widths)) for row in safe]


def _shortened(title: str, room: int) -> str:
    """Its end is the seed, which tells it from its neighbours."""
    if cell_len(title) <= room:
        return title
    end = title[title.rfind(" seed ") :][-(room - 4) :]
    return f"{set_cell_size(title, room - len(end) - 1)}…{end}"


def _folded(text: str, first: str, later: str) -> list[str]:
    room = max(20, screen_width() - len(first))
    words = textwrap.wrap(text, room, break_on_hyphens=False)
    lines = [part for line in words for part in chop_cells(line, room)]
    return [(later if index else first) + line for index, line in enumerate(lines)]
