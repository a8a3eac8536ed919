import shutil
import sqlite3
from contextlib import closing

import pytest
from msgspec.structs import replace

from studies.processes.launching import claim, import_events, settle
from studies.queue import control
from studies.store import event_log
from studies.store.database import SCHEMA
from studies.store.layout import StoreError, safe_name
from studies.store.run_state import MAX_INTERRUPTIONS
from studies.store.store import Store
from trainers import events
from trainers.errors import InputError

HOSTILE = [
    "age [old]",
    "[/x]",
    "R&D_50%",
    "=1+1",
    "a|b",
    "$x$",
    "../up",
    "\x1b[2J",
    "';--",
    "A",
    "a",
]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_store_is_private_and_ignores_itself(idle):
    store, ask = idle
    assert store.runs() == []
    assert not store.path.exists()
    ask("train")
    assert store.path.stat().st_mode & 0o777 == 0o700
    assert (store.path / ".gitignore").read_text() == "*\n"
    with closing(sqlite3.connect(store.database)) as db:
        assert db.execute("SELECT count(*) FROM _sqlite_migrations").fetchone() == (SCHEMA,)
        assert db.execute("PRAGMA journal_mode").fetchone() == ("delete",)


def test_a_folder_of_other_files_is_not_made_a_store(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="holds other files"):
        Store(tmp_path).create()
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


@pytest.mark.parametrize("newer", ["folders", "database"])
def test_a_newer_store_is_refused_untouched(idle, newer):
    store, ask = idle
    ask("train")
    if newer == "folders":
        store.marker.write_text('{"format": 99, "more": 1}')
    else:
        with closing(sqlite3.connect(store.database)) as db:
            db.execute("PRAGMA user_version = 99")
    before = contents(store.path)
    for attempt in (store.runs, lambda: ask("train", seed=1, epochs=9)):
        with pytest.raises(InputError, match="newer wgeo"):
            attempt()
    assert contents(store.path) == before


@pytest.mark.parametrize("damage", ["deleted", "empty", "header", "pages"])
def test_the_database_is_rebuilt_from_the_folders(idle, damage):
    store, ask = idle
    submitted = ask("benchmark", name="b", seeds=2)
    control.stop(store, submitted.runs[:1])

    def state():
        return [replace(run, changed=0) for run in store.runs()], store.studies()

    before, whole = state(), store.database.read_bytes()
    store.database.unlink()
    if damage != "deleted":
        kept = {"empty": b"", "header": b"?" * 100, "pages": whole[:4096].ljust(len(whole), b"?")}
        store.database.write_bytes(kept[damage])
    assert state() == before


def test_a_busy_or_vanished_store_gives_a_message(idle):
    store, ask = idle
    ask("train")
    revision = store.changes().revision
    with closing(sqlite3.connect(store.database)) as db:
        db.execute("BEGIN EXCLUSIVE")
        with pytest.raises(StoreError, match="busy"):
            Store(store.path, patience=0.05).runs()
    shutil.rmtree(store.path)
    with pytest.raises(StoreError, match="gone"):
        store.changes(revision)


def test_changes_holds_only_what_changed(idle):
    store, ask = idle
    ask("train")
    first = store.changes()
    assert store.changes(first.revision).runs == []
    added = ask("train", seed=1).runs
    second = store.changes(first.revision)
    assert (second.whole, second.runs) == (False, added)
    control.delete(store, added)
    third = store.changes(second.revision)
    assert (third.whole, third.runs) == (True, first.runs)


def test_names_stay_text_and_inside_the_store(idle):
    store, ask = idle
    for name in HOSTILE:
        ask("tune", name=name)
    store.index.rebuild()
    assert [study.name for study in store.studies()] == HOSTILE
    assert len({safe_name(name).lower() for name in HOSTILE}) == len(HOSTILE)
    assert {store.study_folder(name).resolve().parent for name in HOSTILE} == {
        store.path / "studies"
    }
    with pytest.raises(InputError, match="Its studies are: age"):
        store.find("*")


def test_a_torn_line_loses_no_other_event(tmp_path):
    log = tmp_path / "events.jsonl"
    event_log.append(log, events.Checkpointed())
    with log.open("ab") as file:
        file.write(b'{"type":"epo\xce')
    assert [event for _, event in event_log.read(log)] == [events.Checkpointed()]
    event_log.append(log, events.Paused())
    assert [e for _, e in event_log.read(log)] == [events.Checkpointed(), None, events.Paused()]


def die(store, *said):
    (run,) = claim(store, store.runs(), {store.runs()[0].id: "cpu"})
    for event in said:
        event_log.append(store.folder(run.id).events, event)
    import_events(store, [run])
    settle(store, [run])
    return store.run(run.id)


def test_a_run_gives_up_after_five_interruptions_with_no_new_checkpoint(idle):
    store, ask = idle
    ask("train")
    for said in [()] * 3 + [(events.Checkpointed(),)] + [()] * (MAX_INTERRUPTIONS - 2):
        assert die(store, *said).status == "interrupted"
    run = die(store)
    assert run.status == "failed"
    assert "5 times in a row" in run.note
    assert control.resume(store, [run])[0].status == "queued"
    assert die(store).status == "interrupted"


def test_a_failure_that_was_answered_stays_answered_after_a_rebuild(idle):
    store, ask = idle
    ask("train")
    assert die(store, events.Failed("out of memory")).note == "out of memory"
    store.index.rebuild()
    assert store.runs()[0].status == "failed"
    ask("train")
    store.index.rebuild()
    assert store.runs()[0].status == "queued"


def test_two_supervisors_never_both_claim_a_run(idle):
    store, ask = idle
    seen = ask("train").runs
    slots = {seen[0].id: "slurm"}
    assert [len(claim(Store(store.path), seen, slots)) for _ in range(2)] == [1, 0]
