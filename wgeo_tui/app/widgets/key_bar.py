"""The footer: any messages, then the keys.

Unlike Textual's, it drops keys that do not fit, and never help or the way out. It also leaves
out a widget's `idle_actions`, which have no use on the row under its cursor.
"""

from rich.text import Text
from textual.binding import Binding

from wgeo_tui.app.widgets.notices import Notices
from wgeo_tui.app.widgets.page import Drawing

_ALWAYS = ("question_mark", "q", "escape")


class KeyBar(Drawing):
    def on_mount(self) -> None:
        self._notices: Notices = self.app.notices  # type: ignore[attr-defined]
        self._notices.changed.subscribe(self, lambda _: self.on_resize())
        self.screen.bindings_updated_signal.subscribe(self, lambda _: self.show(self._lines))
        self.on_resize()

    def on_resize(self) -> None:
        width, height = self.app.size
        self.styles.height = min(len(list(self._notices.lines(width))), height // 3) + 1
        self.show(self._lines)

    def _lines(self, width: int, height: int) -> list[Text]:
        messages = list(self._notices.lines(width))[1 - height :] if height > 1 else []
        return [*messages, self._keys(width)]

    def _keys(self, width: int) -> Text:
        shown: dict[str, Binding] = {}
        for active in self.screen.active_bindings.values():
            idle = active.binding.action in getattr(active.node, "idle_actions", ())
            if active.binding.show and active.enabled and not idle:
                shown.setdefault(active.binding.action, active.binding)
        line = Text()
        ending = Text().join(self._key(b) for b in shown.values() if b.key in _ALWAYS)
        for key in (self._key(b) for b in shown.values() if b.key not in _ALWAYS):
            if line.cell_len + key.cell_len + ending.cell_len > width + 1:
                break
            line += key
        return line + " " * (width - line.cell_len - ending.cell_len) + ending

    def _key(self, binding: Binding) -> Text:
        name = self.app.get_key_display(binding)
        text = Text.assemble(" ", (name, "bold yellow"), f" {binding.description} ")
        text.apply_meta({"@click": f"app.simulate_key({binding.key!r})"})
        return text
