"""A page of text on which a cursor moves over some of the lines."""

from collections.abc import Hashable, Sequence

from rich.console import Console, ConsoleOptions, RenderableType, RenderResult
from rich.segment import Segment
from rich.style import Style
from rich.text import Text
from textual import events
from textual.binding import Binding
from textual.geometry import Region
from textual.strip import Strip

from wgeo_tui.app.widgets.page import Page


class Choice:
    """A line that can be chosen. Its first cell is the cursor's, and should be blank."""

    def __init__(self, key: Hashable, line: Text, *, first: bool = False) -> None:
        """The cursor starts on the line marked `first`."""
        self.key, self.line, self.first = key, line, first

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        yield self.line


class ChoicePage(Page):
    COMPONENT_CLASSES = {"line-list--cursor"}
    BINDINGS = [
        Binding("up,k", "step(-1)", "Previous row", show=False),
        Binding("down,j", "step(1)", "Next row", show=False),
    ]

    def __init__(self, *, id: str) -> None:
        super().__init__(id=id)
        self._choices: dict[int, Choice] = {}
        self._key: Hashable = None

    @property
    def chosen(self) -> Hashable:
        """The key of the cursor's line, or None."""
        line = self._line()
        return None if line is None else self._choices[line].key

    def choose(self, keys: Sequence[Hashable]) -> None:
        """Bring these lines into view, with the cursor on the first unless it is among them."""
        if lines := [line for line, choice in self._choices.items() if choice.key in keys]:
            self._key = self.chosen if self.chosen in keys else self._choices[lines[0]].key
            around = Region.from_corners(0, max(lines[0] - 2, 0), 1, lines[-1] + 1)
            self.scroll_to_region(around, animate=False, immediate=True, force=True)
            self.refresh()

    def action_step(self, step: int) -> None:
        """To the next choice if it is in view or nearly so, and otherwise scroll towards it."""
        now, top = self._line(), self.scroll_offset.y
        ahead = [n for n in self._choices if now is not None and (n - now) * step > 0]
        near = [n for n in ahead if top - 1 <= n <= top + self.size.height]
        if near:
            line = min(near, key=lambda n: n * step)
            self._key = self._choices[line].key
            self.scroll_to_region(Region(0, line, 1, 1), animate=False, immediate=True)
        else:
            self.scroll_to(y=top + step, animate=False, immediate=True)
        self.refresh()

    def on_click(self, event: events.Click) -> None:
        offset = event.get_content_offset(self)
        if offset and (choice := self._choices.get(offset.y + self.scroll_offset.y)):
            self._key = choice.key
            self.refresh()

    def render_line(self, y: int) -> Strip:
        strip = super().render_line(y)
        if not self.has_focus or y + self.scroll_offset.y != self._line():
            return strip
        style = Style(reverse=True, bold=True)
        if not self.app.native_ansi_color:
            style = Style(bgcolor=self.get_component_rich_style("line-list--cursor").bgcolor)
        cells = [Segment("❯", self.rich_style), *strip.crop(1)]
        return Strip(Segment.apply_style(cells, post_style=style))

    def _line(self) -> int | None:
        lines = self._choices.items()
        own = (line for line, choice in lines if choice.key == self._key)
        first = (line for line, choice in lines if choice.first)
        return next(own, next(first, next(iter(self._choices), None)))

    def _placed(self, items: dict[int, RenderableType]) -> None:
        before = self._line()
        self._choices = {line: item for line, item in items.items() if isinstance(item, Choice)}
        if self._line() != before:
            self.refresh()
