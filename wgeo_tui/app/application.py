"""The app: four tabs over one store."""

import gc
import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from importlib import import_module

from textual import events
from textual.app import App, ComposeResult, SystemCommand
from textual.binding import Binding
from textual.containers import Container
from textual.message import Message
from textual.notifications import SeverityLevel
from textual.screen import Screen

from studies.store.store import Store
from trainers.errors import WgeoError
from trainers.text import counted
from wgeo_tui.app import themes
from wgeo_tui.app.background import in_background, tell
from wgeo_tui.app.live_store import LiveStore
from wgeo_tui.app.machine_strip import Load, MachineStrip, read_load
from wgeo_tui.app.runs.history import History, read_history
from wgeo_tui.app.runs.tab import RunsTab
from wgeo_tui.app.snapshot import Key, Snapshot
from wgeo_tui.app.tab import ShowTab, Tab
from wgeo_tui.app.watcher import StoreRead
from wgeo_tui.app.widgets.key_bar import KeyBar
from wgeo_tui.app.widgets.lettering import plain
from wgeo_tui.app.widgets.notices import Notices
from wgeo_tui.app.widgets.page import Page

TABS = ("runs", "tune", "results", "data")
"""All but the first are imported after the first frame, and built when first opened."""
_OPENING_SECONDS = 0.5


class MainScreen(Screen[None]):
    AUTO_FOCUS = ""
    BINDINGS = [
        Binding("n", "app.launch", "new", tooltip="Launch a run or a study"),
        *(
            Binding(str(number), f"app.tab({name!r})", f"Open the {name.title()} tab", show=False)
            for number, name in enumerate(TABS, 1)
        ),
        Binding("colon", "app.command_palette", "commands", tooltip="Search every command"),
        Binding("q", "app.quit", "quit", tooltip="Quit. Training goes on"),
    ]

    class Opened(Message):
        pass

    def __init__(self, live: LiveStore, read: Callable[[], Load]) -> None:
        super().__init__()
        self.strip, self.problem = MachineStrip(TABS, read), Page(id="problem")
        self.problem.can_focus = False
        self._live, self.runs = live, RunsTab(live)
        self.body = Container(self.runs, id="body")

    def compose(self) -> ComposeResult:
        yield from (self.strip, self.problem, self.body, KeyBar())

    def on_mount(self) -> None:
        self.strip.show_tab("runs")
        self.strip.show(self._live.snapshot)
        self.post_message(self.Opened())


class WgeoApp(App[None]):
    TITLE = "wgeo"
    CSS_PATH = "app.tcss"
    ALLOW_SELECT = False
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (110, "-medium"), (150, "-wide")]
    VERTICAL_BREAKPOINTS = [(0, "-short"), (34, "-tall")]
    BINDINGS = [
        Binding("question_mark,f1", "help", "help", tooltip="Show this help"),
        Binding("ctrl+c", "quit", show=False),
    ]

    def __init__(self, store: Store, read: Callable[[], Load] = read_load) -> None:
        # Otherwise Textual answers NO_COLOR with greys, and draws default colours black on black.
        super().__init__(ansi_color=True if "NO_COLOR" in os.environ else None)
        self.live, self.notices = LiveStore(self, store), Notices(self)
        self.main = MainScreen(self.live, read)
        self._opened = False
        self._read: StoreRead | None = None
        self.tab: Tab = self.main.runs
        self._tabs: dict[str, Tab] = {"runs": self.tab}
        # Frames of an animation are wasted on a slow connection.
        self.animation_level = "none"
        self.ansi_theme_dark, self.ansi_theme_light = themes.DARK_SHADES, themes.LIGHT_SHADES
        for theme in (themes.DARK, themes.LIGHT, themes.TERMINAL):
            self.register_theme(theme)
        wanted = themes.starting_theme(self.console.color_system, no_colour=self.no_color)
        self.theme = wanted if wanted in self.available_themes else themes.DARK.name
        self._first_theme = self._styled_theme = self.theme
        self.stylesheet.set_variables(self.get_css_variables())

    def refresh_css(self, animate: bool = True) -> None:
        """Textual asks twice while starting, and would lay the screen out each time."""
        if self.theme != self._styled_theme:
            self._styled_theme = self.theme
            super().refresh_css(animate)

    def get_default_screen(self) -> Screen[None]:
        return self.main

    def notify(self, message: str, *, severity: SeverityLevel = "information", **_: object) -> None:
        """In place of Textual's toasts, which cover what is being read."""
        self.call_later(self.notices.add, message, severity)

    async def on_event(self, event: events.Event) -> None:
        if isinstance(event, events.Key) and not event.is_forwarded:
            self.notices.dismiss()
        await super().on_event(event)

    def on_load(self) -> None:
        """The first frame has the figures in it, unless the store is slow to give them."""
        opening: Future[tuple[Snapshot, History | None]] = Future()

        def read(snapshot: Snapshot) -> None:
            history = None
            with suppress(WgeoError, OSError):  # the Runs tab tries again, and says why
                history = (entry := snapshot.newest()) and read_history(self.live.store, entry)
            opening.set_result((snapshot, history or None))

        self.live.watcher.start(lambda error: self.call_later(_raise, error), read)
        with suppress(TimeoutError):
            self.live.snapshot, self.main.runs.opening = opening.result(_OPENING_SECONDS)

    def on_ready(self) -> None:
        self.set_timer(0.5, self._settle)

    def _settle(self) -> None:
        """What can wait until the first figures are on the screen."""
        if not gc.isenabled():
            gc.freeze()
            gc.enable()
        self.main.strip.start()
        in_background(self, lambda: list(map(_tab_class, TABS[1:])), lambda _: None)

    def on_unmount(self) -> None:
        self.live.watcher.stop()
        if self.theme != self._first_theme:
            themes.remember_theme(self.theme)

    def on_main_screen_opened(self) -> None:
        self._opened = True
        if self._read:
            self.on_store_read(self._read)

    def on_store_read(self, read: StoreRead) -> None:
        self._read = read
        if not self.is_running or not self._opened:
            return
        self.live.snapshot = read.snapshot
        stale = f"! {read.problem} What is shown may be out of date; still trying."
        self.main.problem.display = bool(read.problem)
        self.main.problem.show_lines(plain(stale, "bold yellow"))
        self.main.strip.show(read.snapshot)
        self.tab.show(read.snapshot)
        self.live.changed.publish(read.snapshot)

    async def action_quit(self) -> None:
        if self.live.writing:
            tell(self, "Work is still being queued or stopped. Quit again in a moment.", "warning")
        else:
            self.exit()

    @property
    def farewell(self) -> str:
        counts = self.live.snapshot.queue.counts
        if active := counts["running"] + counts["queued"] + counts["interrupted"]:
            return (
                f"Training goes on: {counted(active, 'run')} running or queued. "
                "`wgeo-tui` shows them again, and `wgeo stop` stops them."
            )
        return "Nothing is training. Quitting never stops a run."

    async def action_tab(self, name: str, select: Key | None = None) -> None:
        if name not in self._tabs:
            self._tabs[name] = _tab_class(name)(self.live)
            await self.main.body.mount(self._tabs[name])
        self.tab = self._tabs[name]
        for tab in self._tabs.values():
            tab.display = tab is self.tab
        self.main.strip.show_tab(name)
        self.tab.show(self.live.snapshot)
        if select:
            self.tab.select(select)
        self.tab.take_focus()

    async def on_show_tab(self, asked: ShowTab) -> None:
        await self.action_tab(asked.name, asked.key)

    def action_launch(self) -> None:
        from wgeo_tui.app.launch.screen import LaunchScreen

        self.push_screen(LaunchScreen(self.live))

    def action_demo(self) -> None:
        from wgeo_tui.app.launch.starting import start_demo

        start_demo(self.live)

    def action_help(self) -> None:
        from wgeo_tui.app.dialogs.help import HelpScreen

        if not isinstance(self.screen, HelpScreen):
            self.push_screen(HelpScreen(self.screen))

    def get_system_commands(self, screen: Screen[object]) -> Iterable[SystemCommand]:
        from wgeo_tui.app.dialogs.help import described_keys
        from wgeo_tui.app.tools.screens import TOOLS

        for node, binding in described_keys(screen):
            if binding.tooltip or node is self.main:
                run = partial(self.run_action, binding.action, node)
                key = f"Key: {self.get_key_display(binding)}"
                yield SystemCommand(binding.tooltip or binding.description, key, run)
        if screen is self.main:
            for command, title in TOOLS.items():
                opening = partial(self.tab.action_tool, command)
                yield SystemCommand(title, f"wgeo {command}", opening)
            yield SystemCommand("Run the demo on a synthetic cohort", "wgeo demo", self.action_demo)
        yield SystemCommand("Change the theme", "It is remembered", self.action_change_theme)

    def _fatal_error(self) -> None:
        """Textual's own report prints local variables, which may hold patients' data."""
        from rich.traceback import Traceback

        error = self._exception or sys.exception()
        error = getattr(error, "error", error)  # what a failed worker raised
        if error is not None:
            report = Traceback.from_exception(type(error), error, error.__traceback__)
            self._exit_renderables.append(report)
        self._close_messages_no_wait()


def _tab_class(name: str) -> type[Tab]:
    tab: type[Tab] = import_module(f"wgeo_tui.app.{name}.tab").TAB
    return tab


def _raise(error: Exception) -> None:
    raise error
