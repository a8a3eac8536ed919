"""Stop, resume and delete, for whichever tab has a run or a study under its cursor."""

from studies.queue import control
from trainers.text import counted
from wgeo_tui.app.background import in_background, tell
from wgeo_tui.app.dialogs.confirm import ask
from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.snapshot import Entry, Group


def stop(live: LiveStore, row: Group | Entry) -> None:
    def report(stopped: int) -> None:
        said = f"Stopping {counted(stopped, 'run')}. Press r to go on from the last checkpoint."
        tell(live.app, said if stopped else "No run of its own is active. Shared runs go on.")

    def go() -> None:
        live.change(lambda: len(control.stop(live.store, _targets(row))), report)

    if not (row.active if isinstance(row, Group) else row.run.active):
        tell(live.app, f"Nothing to stop: {_name(row)} is not active.")
    elif isinstance(row, Group):
        ask(
            live.app,
            f"Stop {_name(row)}?",
            "Each run saves a checkpoint, and can resume.",
            "stop",
            go,
        )
    else:
        go()


def resume(live: LiveStore, row: Group | Entry) -> None:
    def report(active: int) -> None:
        tell(
            live.app,
            f"{counted(active, 'run')} to train." if active else "No run is left to resume.",
        )

    live.change(lambda: len(control.resume(live.store, _targets(row))), report)


def delete(live: LiveStore, row: Group | Entry) -> None:
    targets = _targets(row)

    def go() -> None:
        live.change(
            lambda: len(control.delete(live.store, targets)),
            lambda gone: tell(live.app, f"Deleted {counted(gone, 'run')}."),
        )

    def confirm(doomed: list[str]) -> None:
        ids = set(doomed)
        own = row.name if isinstance(row, Group) else None
        users = [s.name for s in live.snapshot.studies if s.name != own and ids & set(s.run_ids)]
        detail = (
            f"This removes {counted(len(ids), 'run')}, with checkpoints and predictions, for good."
        )
        if users:
            detail += f" The tables of {', '.join(users)} will change."
        elif isinstance(row, Group) and len(ids) < len(row.entries):
            detail += " Runs that others use are spared."
        ask(live.app, f"Delete {_name(row)}?", detail, "delete", go)

    in_background(live.app, lambda: control.doomed(live.store, targets), confirm)


VERBS = {"stop": stop, "resume": resume, "delete": delete}


def _targets(row: Group | Entry) -> list[control.Target]:
    if isinstance(row, Entry):
        return [row.run]
    return [row.study] if row.study else [entry.run for entry in row.entries]


def _name(row: Group | Entry) -> str:
    if isinstance(row, Entry):
        return row.run.title
    return f"the study '{row.name}'" if row.study else "every single run"
