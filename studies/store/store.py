"""The store: one folder of runs and studies. Safe to share between threads and processes."""

import json
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec
from msgspec import Struct

from studies.store.database import Index
from studies.store.layout import Layout, StoreError
from studies.store.records import ACTIVE, Run, Study
from trainers.errors import InputError, did_you_mean
from trainers.events import Epoch
from trainers.metrics.report import Report

if TYPE_CHECKING:
    from studies.store.ledger import Ledger
    from trainers.cohorts.cohort import Cohort
    from trainers.cohorts.summary import CohortSummary

T = TypeVar("T")


class Reports(Struct, frozen=True):
    """Of the selected checkpoint. Each is None until the run has got that far."""

    validation: Report | None = None
    test: Report | None = None


class Changes(Struct, frozen=True):
    revision: int
    """Pass it to the next call."""
    whole: bool
    """These are all the runs and studies, and any others known to the caller are gone."""
    runs: list[Run]
    studies: list[Study]


class Store(Layout):
    """Reading a store that does not exist yet finds it empty, and creates nothing."""

    def __init__(self, path: Path | None = None, *, patience: float = 90) -> None:
        """`patience` is how many seconds to wait for a busy database."""
        super().__init__(path)
        self.index = Index(self, patience)

    def write(self) -> AbstractContextManager["Ledger"]:
        return self.index.write()

    def runs(self, ids: Iterable[str] | None = None) -> list[Run]:
        """All runs, or those of `ids` that exist, in queue order."""
        if ids is None:
            return self._records(Run, "runs ORDER BY position")
        return self._records(Run, f"runs WHERE id IN {_EACH} ORDER BY position", _each(ids))

    def active_runs(self) -> list[Run]:
        return self._records(Run, f"runs WHERE status IN {_EACH} ORDER BY position", _each(ACTIVE))

    def study_runs(self, study: Study) -> dict[str, Run]:
        """By id. A member whose run was deleted is absent."""
        return {run.id: run for run in self.runs(study.run_ids)}

    def run(self, prefix: str) -> Run:
        """The run whose id starts with `prefix`."""
        found = self._runs_starting(prefix)
        if len(found) > 1:
            ids = ", ".join(run.id for run in found[:5])
            raise InputError(f"'{prefix}' starts several runs ({ids}). Give more of the id.")
        if not found:
            raise InputError(f"There is no run '{prefix}' in {self.path}. `wgeo runs` lists them.")
        return found[0]

    def studies(self) -> list[Study]:
        return sorted(self._records(Study, "studies"), key=lambda study: study.created)

    def searching_studies(self) -> list[Study]:
        return self._records(Study, "studies WHERE searching")

    def find_study(self, name: str) -> Study | None:
        return next(iter(self._records(Study, "studies WHERE name = ?", name)), None)

    def study(self, name: str) -> Study:
        if study := self.find_study(name):
            return study
        raise self._unknown("study", name)

    def find(self, name: str) -> Run | Study:
        """A study by its name, or else a run by the start of its id."""
        if study := self.find_study(name):
            return study
        if not self._runs_starting(name):
            raise self._unknown("run or study", name)
        return self.run(name)

    def epochs(self, run_id: str) -> list[Epoch]:
        return self._records(Epoch, "epochs WHERE run = ? ORDER BY epoch", run_id)

    def reports(self, run_id: str) -> Reports:
        rows = self._rows("SELECT split, record FROM reports WHERE run = ?", [run_id])
        return Reports(**{split: msgspec.json.decode(text, type=Report) for split, text in rows})

    def cohort(self, fingerprint: str) -> "Cohort":
        """The cohort as it was when queued. It needs neither the dataset file nor the images."""
        folder = self.cohort_folder(fingerprint)
        try:
            files = ((path.name, path.stat()) for path in sorted(folder.glob("*")))
            return _opened(folder, tuple((name, s.st_ino, s.st_mtime_ns) for name, s in files))
        except OSError as error:
            raise self._no_cohort(error) from error

    def cohort_summary(self, fingerprint: str) -> "CohortSummary":
        from trainers.cohorts.summary import CohortSummary

        try:
            text = (self.cohort_folder(fingerprint) / "summary.json").read_bytes()
        except OSError as error:
            raise self._no_cohort(error) from error
        return msgspec.json.decode(text, type=CohortSummary)

    def revision(self) -> int:
        """Rises with every write."""
        return int(next(iter(self._rows("SELECT latest FROM revisions", [])), (0,))[0])

    def changes(self, since: int = 0) -> Changes:
        """The runs and studies written after a revision. Cheap when there are none."""
        if not self.exists():
            if since:
                raise self.gone()
            return Changes(0, True, [], [])

        def query(db: sqlite3.Connection) -> Changes:
            latest, removal = db.execute("SELECT latest, last_removal FROM revisions").fetchone()
            whole = not removal <= since <= latest
            after = [0 if whole else since]
            runs = _decode(db, Run, "runs WHERE revision > ?", after)
            runs.sort(key=lambda run: run.order.position)
            studies = _decode(db, Study, "studies WHERE revision > ?", after)
            return Changes(latest, whole, runs, studies)

        return self.index.read(query)

    def _runs_starting(self, prefix: str) -> list[Run]:
        if not prefix.isalnum():
            return []
        return self._records(Run, "runs WHERE id GLOB ? LIMIT 5", f"{prefix.lower()}*")

    def _records(self, kind: type[T], source: str, *values: object) -> list[T]:
        return (
            self.index.read(lambda db: _decode(db, kind, source, values)) if self.exists() else []
        )

    def _rows(self, sql: str, values: Sequence[object]) -> list[Any]:
        return (
            self.index.read(lambda db: db.execute(sql, values).fetchall()) if self.exists() else []
        )

    def _unknown(self, kind: str, name: str) -> InputError:
        names = [study.name for study in self.studies()]
        known = f"Its studies are: {', '.join(names)}." if names else "It has no studies."
        if not self.exists():
            known = "That store does not exist; name another with --store or WGEO_STORE."
        return InputError(
            f"There is no {kind} '{name}' in {self.path}.{did_you_mean(name, names)} {known}"
        )

    def _no_cohort(self, error: OSError) -> StoreError:
        return StoreError(
            f"The store's copy of the cohort cannot be read ({error}). Copy the store's "
            "`cohorts` folder too, or repeat the command that queued the run."
        )


@lru_cache(maxsize=2)
def _opened(folder: Path, _version: object) -> "Cohort":
    """One export asks for its cohort hundreds of times."""
    from trainers.cohorts.snapshot import open_cohort

    return open_cohort(folder)


_EACH = "(SELECT value FROM json_each(?))"


def _each(values: Iterable[str]) -> str:
    return json.dumps(list(values))


def _decode(
    db: sqlite3.Connection, kind: type[T], source: str, values: Sequence[object]
) -> list[T]:
    decode = msgspec.json.Decoder(kind).decode
    return [decode(row[0]) for row in db.execute(f"SELECT record FROM {source}", values)]
