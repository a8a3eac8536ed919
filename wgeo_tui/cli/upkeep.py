"""The commands that look after the machine and the store: doctor, prepare, clean and share."""

import sys
from collections import defaultdict
from pathlib import Path
from typing import Annotated

import typer

from trainers.errors import InputError
from trainers.settings.config import OPTIONS
from trainers.text import printable
from wgeo_tui.cli.columns import print_columns
from wgeo_tui.cli.data import checking_bar
from wgeo_tui.cli.flags import with_flags
from wgeo_tui.cli.output import JsonFlag, print_json, say, warn
from wgeo_tui.cli.store_flag import StoreFlag, open_store

_MOST_PATHS = 5


def doctor(
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Rebuild the database from the store's folders.")
    ] = False,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Report devices, disks, versions and the store's health."""
    from studies.upkeep.doctor import examine

    checks = examine(open_store(store_path), rebuild=rebuild)
    healthy = all(check.status != "problem" for check in checks)
    if as_json:
        print_json({"ok": healthy, "checks": checks})
    else:
        print_columns([(check.status, check.name, check.detail) for check in checks])
    if not healthy:
        raise typer.Exit(1)


@with_flags(OPTIONS[name] for name in ("model", "weights", "image_size", "freeze"))
def prepare(
    dataset: Annotated[Path, typer.Argument(help="A dataset file.")],
    *,
    store_path: Annotated[Path | None, typer.Option("--store", hidden=True)] = None,
    as_json: JsonFlag = False,
    **given: object,
) -> None:
    """Build the image cache and fetch the weights, without a GPU."""
    from studies.upkeep import prepare as preparing

    settings = {name: value for name, value in given.items() if value is not None}
    with checking_bar("reading images") as progress:
        prepared = preparing.prepare(dataset, settings, progress)
    for warning in prepared.warnings:
        warn(warning)
    if as_json:
        print_json(prepared)
    else:
        print(printable("\n".join(prepared.ready), keep="\n") or "There is nothing to prepare.")


def clean(
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would go.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask on a terminal.")] = False,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Free what no result needs. Whatever can still resume is kept."""
    from studies.upkeep.clean import Spare, find_spare, remove_spare
    from trainers.images.upkeep import size_text

    def size(spares: list[Spare]) -> str:
        return size_text(sum(spare.bytes for spare in spares))

    store = open_store(store_path)
    if not store.exists():
        raise InputError(f"There is no store at {store.path}. Name it with --store.")
    spares = find_spare(store)
    kinds = defaultdict(list)
    for spare in spares:
        kinds[spare.kind].append(spare)
    for kind, some in () if as_json else kinds.items():
        print(f"{size(some)} of {kind}:")
        for spare in some if dry_run else some[:_MOST_PATHS]:
            print(printable(f"  {Path(spare.path).relative_to(store.path)}  {size([spare])}"))
        if len(some) > _MOST_PATHS and not dry_run:
            print(f"  and {len(some) - _MOST_PATHS:,} more, which --dry-run lists")
    sys.stdout.flush()
    if spares and not dry_run:
        if not yes and sys.stdin.isatty():
            typer.confirm(f"Remove {size(spares)}?", abort=True, err=True)
        spares = remove_spare(store, spares)
    if as_json:
        print_json({"dry_run": dry_run, "bytes": sum(s.bytes for s in spares), "files": spares})
    freed = f"`wgeo clean` would free {size(spares)}." if dry_run else f"Freed {size(spares)}."
    say(freed if spares else "There is nothing to free.")


def share(
    group: Annotated[str | None, typer.Argument(help="A Unix group that you belong to.")] = None,
    private: Annotated[bool, typer.Option("--private", help="Stop sharing it.")] = False,
    store_path: StoreFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Let a Unix group read and add to the store, patient-level predictions included."""
    from studies.store import sharing

    if bool(group) == private:
        raise InputError("Name a Unix group, or give --private. `id -Gn` lists your groups.")
    store = open_store(store_path)
    sharing.share(store, group or None)
    if as_json:
        print_json({"store": str(store.path), "group": store.group})
    say(f"{store.path} is {f'shared with the group {group}' if group else 'private'}.")
    if group and (closed := sharing.closed_above(store)):
        warn(f"The group may be unable to pass {closed}. Move the store to a folder of the lab's.")


COMMANDS = (prepare, doctor, clean, share)
