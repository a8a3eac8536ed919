"""The supervisor's view of unfinished work, kept up to date at the cost of one small query."""

from studies.store.records import Run, Study
from studies.store.store import Store


class QueueView:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._revision = 0
        self.runs: list[Run] = []
        """The active runs, in queue order."""
        self.studies: list[Study] = []
        """The tuning studies that are searching."""

    def refresh(self) -> bool:
        """Says whether anything in the store changed."""
        changes = self._store.changes(self._revision)
        if changes.revision == self._revision:
            return False
        self._revision = changes.revision
        runs = {run.id: run for run in (*(() if changes.whole else self.runs), *changes.runs)}
        studies = {s.name: s for s in (*(() if changes.whole else self.studies), *changes.studies)}
        active = (run for run in runs.values() if run.active)
        self.runs = sorted(active, key=lambda run: run.order.position)
        self.studies = [study for study in studies.values() if study.searching]
        return True
