"""The Data tab: each cohort in the store, counted, with its warnings."""

from functools import partial

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding

from studies.exports.tables.cohort import cohort_tables
from studies.store.records import CohortRef
from trainers.cohorts.summary import CohortSummary
from trainers.text import counted
from wgeo_tui.app.background import in_background
from wgeo_tui.app.dialogs.export import ExportDialog
from wgeo_tui.app.dialogs.exportable import CohortExport
from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.snapshot import Snapshot
from wgeo_tui.app.tab import PagedTab
from wgeo_tui.app.widgets.lettering import plain
from wgeo_tui.app.widgets.page import Page
from wgeo_tui.app.widgets.paths import brief
from wgeo_tui.app.widgets.tables import stacked

_NO_COHORT = "No cohort is in the store yet. Press c to check a dataset file, or i to draft one."


class DataTab(PagedTab):
    BINDINGS = [
        Binding("c", "tool('data check')", "check a file"),
        Binding("i", "tool('data init')", "draft a file"),
        Binding("e", "export", "export", tooltip="Export the cohort table"),
    ]

    def __init__(self, live: LiveStore) -> None:
        super().__init__(live)
        self._page = Page(id="tables")
        self._cohort: CohortRef | None = None
        self._summary: CohortSummary | None = None

    def compose(self) -> ComposeResult:
        yield from (self.pager, self._page)

    def take_focus(self) -> None:
        self.screen.set_focus(self._page)

    def context(self) -> dict[str, str]:
        return {"dataset": brief(self._cohort.dataset)} if self._cohort else {}

    def show(self, snapshot: Snapshot) -> None:
        cohorts = snapshot.cohorts
        titles = [cohort.title for cohort in cohorts.values()]
        self.pager.offer(
            {
                # An edited table is another cohort under the same name.
                key: cohort.title + f" {key[:6]}" * (titles.count(cohort.title) > 1)
                for key, cohort in cohorts.items()
            }
        )
        before, self._cohort = self._cohort, cohorts.get(self.pager.chosen or "")
        if self._cohort is None:
            self.workers.cancel_group(self, "summary")
            self._say(_NO_COHORT)
        elif self._cohort != before or self._summary is None:
            read = partial(self.store.cohort_summary, self._cohort.fingerprint)
            in_background(self, read, self._draw, failed=self._say, latest="summary")

    def _say(self, message: str) -> None:
        self._summary = None
        self._page.border_title, self._page.border_subtitle = "cohort", None
        self._page.show_lines(plain(message))

    def _draw(self, summary: CohortSummary) -> None:
        self._summary = summary
        warnings = [plain(f"! {warning}", "yellow") for warning in summary.warnings]
        self._page.border_title = plain(f"cohort as queued · {counted(len(warnings), 'warning')}")
        self._page.border_subtitle = plain(self.context().get("dataset", ""))
        self._page.show_lines(
            *warnings, *[Text()] * bool(warnings), *stacked(cohort_tables(summary))
        )

    def action_export(self) -> None:
        if self._summary:
            self.app.push_screen(ExportDialog(CohortExport(self.store, self._summary)))


TAB = DataTab
