"""The rows of one group that a model gets wrong, worst first, each with its picture."""

from functools import partial
from pathlib import PurePath

from msgspec.structs import replace
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Horizontal
from textual.screen import Screen

from studies.results.mistakes import Mistake, Mistakes, mistakes
from studies.store.store import Store
from trainers.cohorts.cohort import Cohort
from trainers.text import counted
from wgeo_tui.app.background import in_background, tell
from wgeo_tui.app.patients.evidence import read_row
from wgeo_tui.app.patients.question import Question
from wgeo_tui.app.widgets.key_bar import KeyBar
from wgeo_tui.app.widgets.lettering import dotted, fit, plain, probability, spread
from wgeo_tui.app.widgets.line_list import LineList
from wgeo_tui.app.widgets.page import Drawing, Page


class PatientsScreen(Screen[None]):
    BINDINGS = [
        Binding("m", "kind", "missed/false alarms", tooltip="The missed, or the false alarms"),
        Binding("z", "zoom", "enlarge", tooltip="Give the picture the whole screen"),
        Binding("y", "copy", "copy path", tooltip="Copy the picture's path, or the row's name"),
        Binding("escape,q", "dismiss", "back", tooltip="Go back"),
    ]

    def __init__(self, store: Store, question: Question) -> None:
        super().__init__()
        self._store, self._question = store, question
        self._cohort: Cohort | None = None
        self._heading, self._picture = Page(id="heading"), Drawing(id="picture")
        self._heading.can_focus = False
        self._list = LineList[Mistake](lambda row: (row.kind, row.index), _line, id="patients")

    def compose(self) -> ComposeResult:
        yield self._heading
        with Horizontal():
            yield from (self._list, self._picture)
        yield KeyBar()

    def on_mount(self) -> None:
        self._list.border_title = plain("patient, probability, seeds wrong")
        self._load()

    def action_kind(self) -> None:
        missed = self._question.kind == "missed"
        self._question = replace(self._question, kind="false-alarm" if missed else "missed")
        self._load()

    def action_zoom(self) -> None:
        self.toggle_class("zoom")

    def action_copy(self) -> None:
        if row := self._list.current:
            self.app.copy_to_clipboard(row.image or row.row)
            tell(self, f"Copied {row.image or row.row}")

    def on_line_list_moved(self) -> None:
        row, cohort = self._list.current, self._cohort
        self.workers.cancel_group(self, "picture")
        self._picture.show(lambda _w, _h: ())  # never one patient's picture under another's name
        self._picture.border_title = plain(PurePath(row.row).name) if row else None
        groups = row.groups.items() if row else ()
        self._picture.border_subtitle = dotted(*(f"{a} {g}" for a, g in groups if g))
        place = f"{self._list.cursor + 1:,} of {len(self._list.rows):,}, worst first"
        self._list.border_subtitle = plain(place) if row else None
        if row and cohort:
            read = partial(read_row, cohort, row.index, colour=not self.app.native_ansi_color)
            in_background(self, read, self._picture.show, latest="picture")

    def _load(self) -> None:
        store, asked = self._store, self._question

        def read() -> tuple[Mistakes, Cohort]:
            found = mistakes(
                store,
                asked.target,
                groups=[asked.group],
                label=asked.label,
                kind=asked.kind,
                split=asked.split,
                method=asked.method,
                operating_point=asked.point,
            )
            return found, self._cohort or store.cohort(asked.target.cohort.fingerprint)

        def failed(problem: str) -> None:
            self._heading.show_lines(plain(problem, "yellow"))

        self._list.set_rows(())
        self._heading.show_lines(plain("Reading the scores…", "dim"))
        in_background(self, read, self._loaded, failed=failed, latest="mistakes")

    def _loaded(self, read: tuple[Mistakes, Cohort]) -> None:
        found, self._cohort = read
        self._list.set_rows(found.rows)
        self._heading.show(partial(_heading, self._question, found))
        self.on_line_list_moved()


def _heading(asked: Question, found: Mistakes, width: int) -> list[Text]:
    rows, (attribute, group) = found.rows, asked.group
    what = "missed, with" if asked.kind == "missed" else "falsely flagged, without"
    patients = len({row.patient for row in rows})
    size = counted(patients, "patient")
    size = size if patients == len(rows) else f"{len(rows):,} rows of {size}"
    seeds = max((row.seeds for row in rows), default=0)
    always = sum(row.wrong_seeds == seeds for row in rows)
    about = dotted(
        asked.split,
        found.title,
        f"threshold {probability(rows[0].threshold)}" if rows else None,
    )
    lines = [plain(f"{attribute} {group}: {size} {what} {asked.label}.", "bold")]
    if seeds > 1 and always:
        lines[0] += f" All {seeds} seeds get {counted(always, 'row')} wrong."
    return [*lines, fit(plain(about.plain, "dim"), width)]


def _line(row: Mistake, width: int) -> Text:
    always = row.wrong_seeds == row.seeds > 1
    seeds = plain(f"{row.wrong_seeds}/{row.seeds}".rjust(7), "yellow" * always)
    return spread(plain(row.patient), plain(probability(row.score)) + seeds, width)
