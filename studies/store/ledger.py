"""One write transaction. Each change goes to the store's folders first, then to the database."""

import shutil
import sqlite3
import time
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace
from sqlite_utils import Database

from studies.store import event_log
from studies.store.identity import recorded_worker
from studies.store.layout import Layout
from studies.store.records import SLURM, Order, Run, RunSpec, Study
from studies.store.run_state import after_event, after_fault, settled
from trainers import events
from trainers.atomic import write_json
from trainers.disks.locks import is_held
from trainers.metrics.report import JOINT, Report


class Ledger:
    def __init__(self, layout: Layout, connection: sqlite3.Connection) -> None:
        self.layout = layout
        self._db = Database(connection, execute_plugins=False)
        latest = connection.execute("SELECT latest FROM revisions").fetchone()[0]
        # The clock keeps revisions rising across a rebuild, which starts from zero.
        self._revision: int = max(latest + 1, time.time_ns())

    def run(self, run_id: str) -> Run | None:
        row = self._db.execute("SELECT record FROM runs WHERE id = ?", [run_id]).fetchone()
        return msgspec.json.decode(row[0], type=Run) if row else None

    def studies(self) -> dict[str, Study]:
        rows = self._db.execute("SELECT name, record FROM studies")
        return {name: msgspec.json.decode(record, type=Study) for name, record in rows}

    def study(self, name: str) -> Study | None:
        row = self._db.execute("SELECT record FROM studies WHERE name = ?", [name]).fetchone()
        return msgspec.json.decode(row[0], type=Study) if row else None

    def put(self, run: Run) -> Run:
        self._put(
            "runs",
            run,
            id=run.id,
            status=run.status,
            method=run.config.method,
            seed=run.config.seed,
            cohort=run.cohort.name,
            auc=run.auc,
            joint_eodds=run.joint_eodds,
            position=run.order.position,
            revision=self._revision,
        )
        return run

    def create(self, spec: RunSpec, order: Order) -> Run:
        self.layout.raise_format()
        files = self.layout.folder(spec.id)
        files.path.mkdir(parents=True, exist_ok=True)
        write_json(files.order, order)
        write_json(files.spec, spec)
        return self.recover(spec, order)

    def recover(self, spec: RunSpec, order: Order) -> Run:
        """Index a run from its folder alone."""
        run = self.catch_up(Run(**msgspec.structs.asdict(spec), order=order))
        if not run.complete and run.exit != "failed":
            if order.placement.slurm and self.layout.folder(run.id).slurm.exists():
                # Only the scheduler knows whether its job is still there.
                return self.put(replace(run, slot=SLURM, exit="paused", changed=time.time()))
            if is_held(self.layout.folder(run.id).lock):
                return self.put(replace(run, status="running", slot=self._held_slot(run)))
        return self.put(settled(run, time.time()))

    def _held_slot(self, run: Run) -> str:
        worker = recorded_worker(self.layout.folder(run.id))
        return worker.slot if worker else run.order.placement.devices[0]

    def reorder(self, run: Run, order: Order) -> Run:
        if order != run.order:
            write_json(self.layout.folder(run.id).order, order)
        return replace(run, order=order)

    def catch_up(self, run: Run) -> Run:
        """Import the run's new events. The caller puts the result, which holds the new offset."""
        for offset, event in event_log.read(self.layout.folder(run.id).events, run.offset):
            run = replace(run, offset=offset)
            match event:
                case None:
                    continue
                case events.Epoch():
                    self._put_scored("epochs", event, event.validation, run, epoch=event.epoch)
                case events.Trained(validation=report):
                    self._put_scored("reports", report, report, run, split="validation")
                case events.Tested(test=report):
                    self._put_scored("reports", report, report, run, split="test")
            run = after_event(run, event)
            if isinstance(event, events.Failed) and event.device_fault and run.exit == "failed":
                run = self._after_fault(run)
        return run

    def _after_fault(self, run: Run) -> Run:
        worker = recorded_worker(self.layout.folder(run.id))
        where = (worker and worker.node) if run.slot == SLURM else run.slot
        return after_fault(run, where) if where else run

    def release_if_stranded(self, run: Run) -> Run:
        """Free a run that died on another host, where no supervisor is left to notice."""
        there = run.order.placement
        if run.slot in (None, SLURM) or there.is_here:
            return run
        supervisor = self.layout.supervisor_lock(there.host, there.user)
        alive = is_held(supervisor) or is_held(self.layout.folder(run.id).lock)
        return run if alive else self.settle(run)

    def settle(self, run: Run) -> Run:
        """Record the end of a run's worker."""
        # The worker obeyed the file, which is ahead if a command died before its commit.
        try:
            order = self.layout.folder(run.id).read_order()
        except (OSError, msgspec.DecodeError):
            order = run.order
        return self.put(settled(self.catch_up(replace(run, order=order)), time.time()))

    def save_study(self, study: Study) -> None:
        self.layout.raise_format()
        folder = self.layout.study_folder(study.name)
        folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / "study.json", study)
        self.index_study(study)

    def index_study(self, study: Study) -> None:
        self._put(
            "studies",
            study,
            name=study.name,
            kind=study.kind,
            searching=study.searching,
            revision=self._revision,
        )

    def remove_run(self, run_id: str) -> None:
        for table, key in (("runs", "id"), ("epochs", "run"), ("reports", "run")):
            self._db.table(table).delete_where(f"{key} = ?", [run_id])
        self._discard(self.layout.folder(run_id).path)

    def remove_study(self, name: str) -> None:
        self._db.table("studies").delete_where("name = ?", [name])
        self._discard(self.layout.study_folder(name))

    def mark_removal(self) -> None:
        """Tell watchers to read everything again."""
        self._db.execute("UPDATE revisions SET latest = ?1, last_removal = ?1", [self._revision])

    def _discard(self, folder: Path) -> None:
        # One rename, so that a half-deleted folder is never taken for a run.
        trash = self.layout.path / "trash"
        trash.mkdir(exist_ok=True)
        if folder.exists():
            shutil.move(folder, trash / f"{folder.name}.{self._revision}")
        self.mark_removal()

    def _put_scored(self, table: str, record: object, report: Report, run: Run, **key: Any) -> None:
        self._put(table, record, run=run.id, auc=report.auc, joint_eodds=report.eodds[JOINT], **key)

    def _put(self, table: str, record: object, **columns: Any) -> None:
        columns["record"] = msgspec.json.encode(record).decode()
        self._db.execute(
            f"INSERT OR REPLACE INTO {table} ({', '.join(columns)}) "
            f"VALUES ({', '.join('?' * len(columns))})",
            list(columns.values()),
        )
        self._db.execute("UPDATE revisions SET latest = ?", [self._revision])
