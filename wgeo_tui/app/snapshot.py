"""The store's runs and studies at one moment, grouped as the app shows them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from msgspec import Struct

from studies.queue.progress import Tally, tally
from studies.store.records import CohortRef, Run, Study
from studies.store.store import Changes

Key = tuple[str, str]
"""A study's name and a run's id. Either may be empty."""


class Entry(Struct, frozen=True, gc=False):
    """A run as one study sees it. A run that two studies share is an entry of each."""

    key: Key
    arm: str
    run: Run
    test: bool
    """False for a tuning trial, even if a benchmark has tested the same run."""


@dataclass(frozen=True, eq=False)
class Group:
    study: Study | None
    """None for the runs that were asked for one by one."""
    entries: list[Entry]
    tally: Tally

    @property
    def name(self) -> str:
        return self.study.name if self.study else ""

    @property
    def key(self) -> Key:
        return self.name, ""

    @property
    def title(self) -> str:
        return self.name or "single runs"

    @property
    def created(self) -> float:
        return self.study.created if self.study else self.entries[0].run.created

    @property
    def active(self) -> bool:
        counts = self.tally.counts
        searching = self.study is not None and self.study.searching
        return searching or bool(counts["running"] + counts["queued"] + counts["interrupted"])


@dataclass(frozen=True, eq=False)
class Snapshot:
    runs: Mapping[str, Run] = field(default_factory=dict)
    groups: Mapping[str, Group] = field(default_factory=dict)
    """By name, newest first. A group that did not change is the same object as before."""
    queue: Tally = field(default_factory=lambda: tally(()))
    """Of the groups that still have work."""

    @property
    def studies(self) -> list[Study]:
        return [group.study for group in self.groups.values() if group.study]

    @property
    def cohorts(self) -> dict[str, CohortRef]:
        """By fingerprint, the latest used first."""
        found: dict[str, CohortRef] = {}
        for group in self.groups.values():
            for user in [group.study] if group.study else (entry.run for entry in group.entries):
                found.setdefault(user.cohort.fingerprint, user.cohort)
        return found

    def entries(self) -> Iterator[Entry]:
        return (entry for group in self.groups.values() for entry in group.entries)

    def find(self, key: Key) -> Entry | None:
        group = self.groups.get(key[0])
        return next((entry for entry in group.entries if entry.key == key), None) if group else None

    def newest(self) -> Entry | None:
        """To open on: the newest single run, or one in training, or the newest study's first."""
        entries = list(self.entries())[::-1]  # of a shared run, its first study's entry wins
        newest = max(entries, key=lambda entry: entry.run.created, default=None)
        if newest is None or newest.run.order.standalone:
            return newest
        if active := [entry for entry in entries if entry.run.active]:
            return min(active, key=lambda e: (e.run.status != "running", e.run.order.position))
        # A study's first row is its baseline, whose failures are what the rest try to mend.
        return next((entry for entry in self.entries() if entry.run.epoch), newest)

    def after(self, changes: Changes) -> "Snapshot":
        changed = {run.id: run for run in changes.runs}
        runs = changed if changes.whole else {**self.runs, **changed}
        kept = {} if changes.whole else self.groups
        studies = {name: group.study for name, group in kept.items() if group.study}
        studies |= {study.name: study for study in changes.studies}

        groups, in_studies = [], set[str]()
        for name, study in studies.items():
            ids = [member.run for member in study.members]
            in_studies.update(ids)
            old = kept.get(name)
            same = old and old.study is study and changed.keys().isdisjoint(ids)
            groups.append(old if old and same else _study_group(study, runs))
        single = [run for run in runs.values() if run.order.standalone or run.id not in in_studies]
        if single:
            single.sort(key=lambda run: -run.created)
            entries = [Entry(("", r.id), r.config.method, r, r.order.test) for r in single]
            groups.append(Group(None, entries, tally(single)))
        groups.sort(key=lambda group: -group.created)

        busy = [group for group in groups if group.active]
        working = {entry.run.id: entry.run for group in busy for entry in group.entries}
        unqueued = sum(group.tally.total - len(group.entries) for group in busy)
        queue = tally(working.values(), len(working) + unqueued)
        return Snapshot(runs, {group.name: group for group in groups}, queue)


def _study_group(study: Study, runs: Mapping[str, Run]) -> Group:
    entries: dict[str, Entry] = {}
    for member in study.members:
        if member.run in runs and member.run not in entries:
            key = study.name, member.run
            entries[member.run] = Entry(key, member.arm, runs[member.run], member.test)
    plan = study.plan
    planned = plan.trials * plan.seeds_per_trial if plan and study.searching else 0
    return Group(study, list(entries.values()), tally([runs[i] for i in entries], planned))
