"""What an empty store shows."""

from rich.text import Text
from textual.binding import Binding

from studies.store.store import Store
from wgeo_tui.app.widgets.lettering import plain
from wgeo_tui.app.widgets.page import Page

_STEPS = (
    ("d", "Run the demo", "All seven methods on a synthetic cohort. No download."),
    ("n", "Launch your own", "A run, a benchmark, an ablation or a tuning study."),
    (":", "Other commands", "Draft a dataset file, check a cohort, audit a model."),
)


class Welcome(Page):
    BINDINGS = [Binding("d", "app.demo", "demo")]

    def __init__(self, store: Store) -> None:
        lines = [
            plain("wgeo", "bold blue") + " finds the patients that a classifier fails.",
            Text(),
            plain(f"There are no runs yet in {store.path}"),
            Text(),
            *(
                Text.assemble((f" {key} ", "bold reverse yellow"), (f" {step:17}", "bold"), about)
                for key, step, about in _STEPS
            ),
            Text(),
            plain("Runs are processes of their own: quitting never stops training.", "dim"),
            plain("To open another store: wgeo-tui --store DIR", "dim"),
        ]
        super().__init__(lambda _: lines)
