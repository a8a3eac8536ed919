"""What the app asks of a tab."""

from textual.binding import Binding
from textual.message import Message
from textual.widget import Widget

from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.snapshot import Key, Snapshot
from wgeo_tui.app.widgets.pager import Pager


class ShowTab(Message):
    """Asks the app for a tab, with its cursor on a study or a run."""

    def __init__(self, name: str, key: Key) -> None:
        super().__init__()
        self.name, self.key = name, key


class Tab(Widget):
    def __init__(self, live: LiveStore) -> None:
        super().__init__()
        self.live, self.store = live, live.store

    def show(self, snapshot: Snapshot) -> None:
        """Called when the tab comes into view, and on each change while it is in view."""
        raise NotImplementedError

    def select(self, key: Key) -> None:
        """Put the cursor on a study or a run."""
        raise NotImplementedError

    def take_focus(self) -> None:
        raise NotImplementedError

    def context(self) -> dict[str, str]:
        """What is selected: a `dataset`, or a `run` or `study` as `target` too."""
        return {}

    def action_tool(self, name: str) -> None:
        from wgeo_tui.app.tools.screens import open_tool

        open_tool(self.app, self.store, self.context(), name)


class PagedTab(Tab):
    """Shows one study or cohort at a time."""

    BINDINGS = [
        Binding("left", "turn(-1)", "Show the previous one", show=False, priority=True),
        Binding("right", "turn(1)", "Show the next one", show=False, priority=True),
    ]

    def __init__(self, live: LiveStore) -> None:
        super().__init__(live)
        self.pager = Pager()

    def select(self, key: Key) -> None:
        self.pager.chosen = key[0]
        self.redraw()

    def redraw(self) -> None:
        self.show(self.live.snapshot)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return self.pager.chosen is not None or action == "tool"

    def action_turn(self, step: int) -> None:
        self.pager.step(step)
        self.redraw()
