"""The store's folders. They are the truth; the database is an index that is rebuilt from them."""

import hashlib
import os
import re
from dataclasses import dataclass
from pathlib import Path

import msgspec

from studies.store.records import Order, RunSpec
from trainers.atomic import PARTIAL, write_bytes, write_json
from trainers.errors import InputError, WgeoError
from trainers.training.run_folder import RunFolder

FORMAT = 2
"""Format 1 reads as it is. Its wgeo would misread a repair or a new setting, so 2 keeps it out."""
MARKER = "store.json"
_FOLDERS = ("runs", "studies", "cohorts", "locks")
OWN_NAMES = (
    *_FOLDERS,
    *("demo", "frames", "code", "trash"),
    *(MARKER, "runs.db", "runs.db-journal", "supervisor.log", ".gitignore"),
)
"""What wgeo keeps at the top of a store. Anything else there is the user's."""


class StoreError(WgeoError):
    """The store is busy, full or gone."""


class Marker(msgspec.Struct, frozen=True, omit_defaults=True):
    format: int
    group: str | None = None
    """The Unix group that shares the store."""


def safe_name(text: str) -> str:
    """A file name for any text: itself if harmless, else a readable part and a hash."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,39}", text):
        return text
    readable = re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:40] or "name"
    return f"{readable}.{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"


@dataclass(frozen=True)
class RunFiles(RunFolder):
    @property
    def spec(self) -> Path:
        return self.path / "run.json"

    @property
    def order(self) -> Path:
        return self.path / "order.json"

    @property
    def events(self) -> Path:
        return self.path / "events.jsonl"

    @property
    def log(self) -> Path:
        return self.path / "log.txt"

    @property
    def lock(self) -> Path:
        return self.path / "worker.lock"

    @property
    def worker(self) -> Path:
        return self.path / "worker.json"

    @property
    def slurm(self) -> Path:
        """submitit's scripts and logs."""
        return self.path / "slurm"

    def read_spec(self) -> RunSpec:
        return msgspec.json.decode(self.spec.read_bytes(), type=RunSpec)

    def read_order(self) -> Order:
        return msgspec.json.decode(self.order.read_bytes(), type=Order)


class Layout:
    def __init__(self, path: Path | None = None) -> None:
        chosen = path or Path(os.environ.get("WGEO_STORE") or "wgeo-runs")
        self.path = chosen.expanduser().absolute()
        self.marker = self.path / MARKER
        self.database = self.path / "runs.db"
        self.supervisor_log = self.path / "supervisor.log"

    def folder(self, run_id: str) -> RunFiles:
        return RunFiles(self.path / "runs" / run_id)

    def study_folder(self, name: str) -> Path:
        return self.path / "studies" / safe_name(name)

    def cohort_folder(self, fingerprint: str) -> Path:
        return self.path / "cohorts" / fingerprint

    def lock(self, name: str) -> Path:
        # Some ways of copying a store leave out empty folders.
        (self.path / "locks").mkdir(exist_ok=True)
        return self.path / "locks" / f"{safe_name(name)}.lock"

    def supervisor_lock(self, host: str, user: int | None = None) -> Path:
        """Of this user, unless another is named. The store's owner has the plain name."""
        user = os.getuid() if user is None else user
        guest = self.group is not None and user != self.path.stat().st_uid
        return self.lock(f"supervisor-{host}-{user}" if guest else f"supervisor-{host}")

    @property
    def group(self) -> str | None:
        try:
            return self._read_marker().group
        except (OSError, msgspec.DecodeError):
            return None

    def mark(self, group: str | None) -> None:
        write_json(self.marker, Marker(FORMAT, group))

    def _read_marker(self) -> Marker:
        return msgspec.json.decode(self.marker.read_bytes(), type=Marker)

    def exists(self) -> bool:
        """Whether there is a store here. One from a newer version is refused."""
        try:
            found = self._read_marker().format
        except (FileNotFoundError, NotADirectoryError):
            return False
        except PermissionError:
            raise InputError(
                f"You may not open the store {self.path}. Its owner can share it with "
                "`wgeo share GROUP`; or choose another folder with --store."
            ) from None
        except (OSError, msgspec.DecodeError) as error:
            raise InputError(
                f"Cannot read {self.marker}: {error}. Check its permissions, or restore it: "
                f'this version writes {{"format": {FORMAT}}}.'
            ) from None
        if found > FORMAT:
            raise self.too_new()
        return True

    def raise_format(self) -> None:
        """Before adding what an older wgeo could misread."""
        if self._read_marker().format < FORMAT:
            self.mark(self.group)

    def require(self) -> None:
        """For a caller that has seen the store: a vanished one would read as empty."""
        if not self.exists():
            raise self.gone()

    def gone(self) -> StoreError:
        return StoreError(f"The store {self.path} is gone.")

    def too_new(self) -> InputError:
        return InputError(
            f"The store {self.path} was written by a newer wgeo and is left untouched. "
            "Upgrade wgeo, or choose another folder with --store."
        )

    def create(self) -> None:
        if self.exists():
            return
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The marker comes first, so another command that is creating it looks no different.
            foreign = [p for p in self.path.iterdir() if not p.name.endswith(PARTIAL)]
            if foreign and not self.exists():
                raise InputError(
                    f"{self.path} holds other files and is not a wgeo store. "
                    "Give --store a new or empty folder."
                )
            if self.path.stat().st_uid == os.getuid():
                self.path.chmod(0o700)
            write_json(self.marker, Marker(FORMAT))
            write_bytes(self.path / ".gitignore", b"*\n")
            for name in _FOLDERS:
                (self.path / name).mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot create the store {self.path}: {error.strerror}. "
                "Choose another folder with --store."
            ) from None
