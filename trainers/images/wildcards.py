"""Paths with a wildcard, matched for every row from one listing of each folder."""

import os
import re
from bisect import bisect_left
from collections import defaultdict
from itertools import takewhile
from pathlib import Path

ANY = "\0"
"""Stands for `*`, so that a star in a cell stays a star. Two are any depth of folders."""


class Finder:
    def __init__(self, root: Path) -> None:
        self.root = root
        self._matches: dict[str, list[str]] = {}
        self._listings: dict[str, dict[str, list[str]]] = {}
        self._sorted: dict[tuple[str, bool], list[str]] = {}

    def files(self, pattern: str) -> list[str]:
        """The different files that match, spelt from the root as the pattern is."""
        found = self._match(pattern)
        if len(found) > 1:
            real = {os.path.realpath(self.root / name): name for name in reversed(found)}
            found = sorted(name for path, name in real.items() if Path(path).is_file())
        return found

    def _match(self, pattern: str) -> list[str]:
        if ANY not in pattern:
            return [pattern]
        parent, _, name = pattern.rpartition("/")
        parent += "/" * pattern.startswith("/") * (not parent)
        if name == 2 * ANY:
            return [folder for start in self._folders(parent) for folder in self._below(start)]
        if name in (".", "..", ""):
            return [f"{folder}/{name}" for folder in self._folders(parent)]
        listing = self._listing(parent)
        names = self._names(parent, name) if ANY in name else [name]
        return [os.path.join(f, n) for n in names for f in listing.get(n, ())]  # noqa: PTH118

    def _folders(self, pattern: str) -> list[str]:
        if pattern not in self._matches:
            self._matches[pattern] = self._match(pattern)
        return self._matches[pattern]

    def _listing(self, pattern: str) -> dict[str, list[str]]:
        """For each name, those of the matching folders that hold it."""
        if pattern not in self._listings:
            listing = defaultdict[str, list[str]](list)
            for folder in self._folders(pattern):
                for entry in self._entries(folder):
                    listing[entry.name].append(folder)
            self._listings[pattern] = listing
        return self._listings[pattern]

    def _names(self, parent: str, pattern: str) -> list[str]:
        """Searched in order from the longer fixed end, which saves trying every name."""
        parts = pattern.split(ANY)
        backwards = len(parts[-1]) > len(parts[0])
        step = -1 if backwards else 1
        if (parent, backwards) not in self._sorted:
            names = filter(_is_visible, self._listing(parent))
            self._sorted[parent, backwards] = sorted(name[::step] for name in names)
        ordered, end = self._sorted[parent, backwards], parts[-backwards][::step]
        rest = (ordered[i] for i in range(bisect_left(ordered, end), len(ordered)))
        near = (name[::step] for name in takewhile(lambda name: name.startswith(end), rest))
        longest = max(parts, key=len)
        return [
            name
            for name in near
            if longest in name and re.fullmatch(".*".join(map(re.escape, parts)), name)
        ]

    def _below(self, start: str) -> list[str]:
        found, seen = [start], {os.path.realpath(self.root / start)}
        for folder in found:
            for entry in self._entries(folder):
                if entry.is_dir() and _is_visible(entry.name):
                    real = os.path.realpath(entry.path)
                    if real not in seen:
                        seen.add(real)
                        found.append(os.path.join(folder, entry.name))  # noqa: PTH118
        return found

    def _entries(self, folder: str) -> list[os.DirEntry[str]]:
        try:
            with os.scandir(self.root / os.path.expanduser(folder)) as entries:  # noqa: PTH111
                return list(entries)
        except OSError:
            return []


def _is_visible(name: str) -> bool:
    return not name.startswith((".", "__MACOSX"))
