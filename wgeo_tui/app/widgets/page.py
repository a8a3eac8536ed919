"""Panels whose content is drawn for the room that they have."""

from collections.abc import Callable, Iterable, Sequence

from rich.console import Console, RenderableType
from rich.style import Style
from rich.text import Text
from textual.binding import Binding
from textual.geometry import Size
from textual.scroll_view import ScrollView
from textual.strip import Strip
from textual.widget import Widget

Draw = Callable[[int], Iterable[RenderableType]]
"""From a width to the content."""


def strip_of(line: Text, console: Console) -> Strip:
    return Strip(line.render(console))


def base_style(widget: Widget) -> Style:
    """Cached, where `rich_style` walks up the widget tree at each call."""
    return widget.visual_style.rich_style


class Page(ScrollView, can_focus=True):
    """Scrolling text. New content keeps the scroll position, and is sent only if it differs."""

    BINDINGS = [
        Binding("j", "scroll_down", show=False),
        Binding("k", "scroll_up", show=False),
    ]

    def __init__(self, draw: Draw = lambda _: (), *, id: str | None = None) -> None:
        super().__init__(id=id)
        self._draw = draw
        self._drawn_at = 0
        self._strips: list[Strip] = []

    def show(self, draw: Draw) -> None:
        self._draw = draw
        if self._drawn_at:
            self._redraw(self._drawn_at)

    def show_lines(self, *content: RenderableType) -> None:
        self.show(lambda _: content)

    def on_resize(self) -> None:
        if (width := self.scrollable_content_region.width) not in (0, self._drawn_at):
            self._redraw(width)

    def get_content_height(self, container: Size, viewport: Size, width: int) -> int:
        """Drawing now, and not at the first Resize, puts the content in the first frame."""
        if not self._drawn_at and width > 1:
            self._redraw(width - (self.styles.scrollbar_gutter == "stable"))
        return self.virtual_size.height

    def render_line(self, y: int) -> Strip:
        index, width = y + self.scroll_offset.y, self.scrollable_content_region.width
        if width and not self._drawn_at:
            self._redraw(width)
        elif width != self._drawn_at:  # a widget that has just been mounted can miss its Resize
            self.call_next(self.on_resize)
        strip = self._strips[index] if index < len(self._strips) else Strip([])
        return strip.adjust_cell_length(width).apply_style(base_style(self))

    def _placed(self, items: dict[int, RenderableType]) -> None:
        """Told the line on which each item begins."""

    def _redraw(self, width: int) -> None:
        console = self.app.console
        options = console.options.update(width=width, height=None, highlight=False, markup=False)
        strips: list[Strip] = []
        items = {}
        for item in self._draw(width):
            items[len(strips)] = item
            if isinstance(item, Text) and item.cell_len <= width:
                strips.append(strip_of(item, console))
            else:
                strips += map(Strip, console.render_lines(item, options, pad=False))
        self._drawn_at = width
        self._placed(items)
        if strips != self._strips:
            resized = len(strips) != len(self._strips)
            self._strips = strips
            self.virtual_size = Size(0, len(strips))
            if resized:
                # While a layout is pending, Textual forgets a cached `height: auto` only if a rule
                # is set. This one changes nothing else.
                self.styles.set_rule("overflow_x", "hidden")
            self.refresh(layout=resized)


class Drawing(Widget):
    """Lines that fill the widget exactly, such as a chart."""

    def __init__(self, *, id: str | None = None) -> None:
        super().__init__(id=id)
        self._draw: Callable[[int, int], Sequence[Text]] = lambda _w, _h: ()
        self._drawn_at = Size(0, 0)
        self._strips: list[Strip] = []

    def show(self, draw: Callable[[int, int], Sequence[Text]]) -> None:
        """`draw` takes a width and a height."""
        self._draw, before = draw, self._strips
        self._redraw()
        if self._strips != before:
            self.refresh()

    def show_later(self, draw: Callable[[int, int], Sequence[Text]]) -> None:
        """For a costly drawing that has changed: it is made once, when its room is settled."""
        self._draw, self._drawn_at = draw, Size(0, 0)
        self.refresh()

    def render_line(self, y: int) -> Strip:
        if self.size != self._drawn_at:
            self._redraw()
        strip = self._strips[y] if y < len(self._strips) else Strip([])
        return strip.adjust_cell_length(self.size.width).apply_style(base_style(self))

    def _redraw(self) -> None:
        self._drawn_at = width, height = self.size
        lines = self._draw(width, height) if width and height else ()
        self._strips = [strip_of(line, self.app.console) for line in lines]
