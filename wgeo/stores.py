"""A store's runs and studies."""

from pathlib import Path

import pandas as pd

from studies.exports.tables.table import Table
from studies.queue.progress import tally
from studies.queue.wake import wake
from studies.store import records
from studies.store import store as stored
from trainers.text import counted
from wgeo.handles import Run, Study, runs_frame
from wgeo.keywords import PathLike, as_path
from wgeo.showing import Page, Shown


class Store(Shown):
    """The folder of runs and studies that the commands and the app show too."""

    def __init__(self, path: PathLike | None = None) -> None:
        self._store = stored.Store(None if path is None else as_path(path))
        wake(self._store)

    def __repr__(self) -> str:
        return f"<wgeo.Store {str(self.path)!r}>"

    def __getitem__(self, name: str) -> Run | Study:
        """A study by its name, or else a run by the start of its id."""
        found = self._store.find(name)
        return self.run(found.id) if isinstance(found, records.Run) else self.study(name)

    @property
    def path(self) -> Path:
        return self._store.path

    def run(self, id: str) -> Run:
        """By its id, or the start of it."""
        return Run(self._store, self._store.run(id).id)

    def study(self, name: str) -> Study:
        return Study(self._store, self._store.study(name).name)

    def runs(self) -> pd.DataFrame:
        """A row for each run, with its state, validation figures and settings."""
        return runs_frame(self._store.runs())

    def studies(self) -> pd.DataFrame:
        return pd.DataFrame(self._studies(), columns=["name", "kind", "cohort", "progress"])

    def _studies(self) -> list[tuple[str, ...]]:
        return [
            (
                study.name,
                study.kind,
                study.cohort.title,
                str(tally(self._store.runs(study.run_ids))),
            )
            for study in self._store.studies()
        ]

    def _page(self) -> Page:
        rows = self._studies()
        table = Table.of("", ("Study", "Kind", "Cohort", "Runs"), rows)
        return [f"{self.path}: {counted(len(self._store.runs()), 'run')}."], [table] * bool(rows)


def open_store(path: Store | PathLike | None = None) -> Store:
    """The store at `path`; else at WGEO_STORE, else ./wgeo-runs. Opening creates nothing."""
    return path if isinstance(path, Store) else Store(path)
