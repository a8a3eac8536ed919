"""The database's schema. Add a migration for each change, and never edit a released one."""

from sqlite_utils import Database, Migrations

migrations = Migrations("wgeo")


@migrations()
def first_tables(db: Database) -> None:
    # `record` holds the whole value as JSON. The other columns are for queries, ours and users'.
    figures = {"auc": float, "joint_eodds": float}
    runs = db.table("runs").create(
        {"id": str, "status": str, "method": str, "seed": int, "cohort": str, **figures}
        | {"position": int, "revision": int, "record": str},
        pk="id",
    )
    runs.create_index(["status", "position"])
    runs.create_index(["revision"])
    db.table("epochs").create(
        {"run": str, "epoch": int, **figures, "record": str}, pk=("run", "epoch")
    )
    db.table("reports").create(
        {"run": str, "split": str, **figures, "record": str}, pk=("run", "split")
    )
    db.table("studies").create(
        {"name": str, "kind": str, "searching": int, "revision": int, "record": str}, pk="name"
    )
    db.table("revisions").create({"latest": int, "last_removal": int}).insert(
        {"latest": 0, "last_removal": 0}
    )
