"""A form of one line a field. One editor moves over the lines, so a long form opens at once."""

from collections.abc import Mapping, Sequence

from msgspec import Struct
from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Vertical
from textual.message import Message
from textual.widgets import Input

from trainers.text import printable
from wgeo_tui.app.widgets.lettering import fit, plain
from wgeo_tui.app.widgets.line_list import LineList
from wgeo_tui.app.widgets.page import Page
from wgeo_tui.app.widgets.paths import PathSuggester

MORE = "more"
"""The name of a field that unfolds others, for which Enter chooses too."""
_MOVES = {"up": -1, "shift+tab": -1, "down": 1, "tab": 1, "enter": 1, "pageup": -8, "pagedown": 8}
_TURNS = {"left": -1, "right": 1, "space": 1}
_HELP_BESIDE = 130
_VALUE_WIDTH = 62


class Field(Struct, frozen=True):
    name: str
    help: str
    default: str = ""
    """What a blank means. It is shown, and never given."""
    choices: tuple[str, ...] = ()
    section: str = ""
    path: bool = False
    typed: bool = False
    """Besides its choices, it takes any text."""


def folded(
    first: Sequence[Field], rest: Sequence[Field], values: Mapping[str, str], about: str
) -> list[Field]:
    """`rest` go behind a line that unfolds them, but for those that have been changed."""
    more = Field(MORE, f"Enter shows {len(rest)} more: {about}.", "folded", ("folded", "shown"))
    if values.get(MORE) != "shown":
        rest = [f for f in rest if values.get(f.name, "").strip() not in ("", f.default)]
    return [*first, more, *rest]


class Form(Vertical):
    BINDINGS = [
        Binding("down", "move(1)", "field", key_display="↑↓", tooltip="Another field; Tab too"),
        Binding(
            "right", "turn(1)", "choose", key_display="←→", tooltip="Choose, or complete a path"
        ),
    ]

    class Changed(Message):
        pass

    def __init__(self, fields: Sequence[Field], values: Mapping[str, str]) -> None:
        super().__init__()
        self.values = dict(values)
        self._errors: Mapping[str, str] = {}
        self._list = _Fields(lambda field: field.name, self._line, id="fields")
        self._list.rows = fields
        self._editor, self._help = _Editor(self), Page(id="field-help")
        self._help.can_focus = False
        self._editing: Field | None = None

    def compose(self) -> ComposeResult:
        yield from (self._list, self._help, self._editor)

    def on_mount(self) -> None:
        self.show(self._list.rows)
        self.watch(self._list, "scroll_y", self._place, init=False)
        self.screen.set_focus(self._editor)

    @property
    def field(self) -> Field:
        return self._list.rows[self._list.cursor]

    @property
    def choosing(self) -> bool:
        """Whether the arrow keys choose. Once text is typed, they move through it."""
        return bool(self.field.choices) and not self._editor.value

    def show(self, fields: Sequence[Field], errors: Mapping[str, str] | None = None) -> None:
        self._errors = errors or {}
        self._list.set_rows(fields)
        self._follow()

    def go_to(self, name: str) -> None:
        self._list.select(name)
        self._follow()

    def set(self, name: str, value: str) -> None:
        self.values[name] = value
        if self._editing and self._editing.name == name:
            self._editing = None
            self._follow()
        self._list.refresh()
        self.post_message(self.Changed())

    def action_move(self, rows: int) -> None:
        self._list.action_step(rows)
        self._follow()

    def action_turn(self, step: int) -> None:
        if choices := (field := self.field).choices:
            value = self.values.get(field.name) or field.default
            turned = choices[
                (choices.index(value) + step) % len(choices) if value in choices else 0
            ]
            self.set(field.name, "" if turned == field.default else turned)

    def keep_text(self) -> None:
        if field := self._editing:
            text, value = self._editor.value, self.values.get(field.name, "")
            if text != printable(value) and (text or value not in field.choices):
                self.values[field.name] = text
                self.post_message(self.Changed())

    def on_input_changed(self, event: Input.Changed) -> None:
        event.stop()
        self.keep_text()

    def on_line_list_moved(self, event: Message) -> None:
        event.stop()
        self._follow()

    def on_resize(self) -> None:
        self._place()

    def _follow(self) -> None:
        field, editor = self.field, self._editor
        self.keep_text()
        if self._editing is None or self._editing.name != field.name:
            editor.suggester = PathSuggester() if field.path else None
            value = self.values.get(field.name, "")
            editor.value = "" if value in field.choices else printable(value)
            editor.cursor_position = len(editor.value)
        self._editing, editor.placeholder = field, printable(field.default)
        error = self._errors.get(field.name)
        self._help.show_lines(plain(f"✗ {error}", "red") if error else plain(field.help, "dim"))
        self._place()

    def _indents(self) -> tuple[int, int]:
        fields = self._list.rows
        section = max(len(field.section) for field in fields)
        return section + 2 * bool(section), max(len(field.name) for field in fields) + 3

    def _place(self) -> None:
        left, row = sum(self._indents()) + 1, self._list.cursor - self._list.scroll_offset.y
        visible = not self.choosing and 0 <= row < self._list.size.height
        room = min(self._list.size.width - left - 1, _VALUE_WIDTH)
        self._editor.styles.offset = (left, row if visible else 0)
        self._editor.styles.width = max(room, 0) if visible else 0

    def _line(self, field: Field, width: int) -> Text:
        sections, names = self._indents()
        first = next(other for other in self._list.rows if other.section == field.section)
        error, value = self._errors.get(field.name), self.values.get(field.name, "")
        if field.choices and (not value or value in field.choices):
            shown = _choices(field, value or field.default, width - sections - names)
        else:
            shown = plain(value) if value else plain(field.default, "dim")
        line = fit(plain(field.section if field is first else "", "bold blue"), sections)
        line += fit(field.name.replace("_", " "), names - 2) + plain("✗ " if error else "  ", "red")
        if width < _HELP_BESIDE:
            return line + shown
        beside = plain(error, "red") if error else plain(field.help, "dim")
        return line + fit(shown, _VALUE_WIDTH) + "  " + beside


def _choices(field: Field, chosen: str, width: int) -> Text:
    row = Text(" ").join(
        plain(f"[{choice}]", "bold cyan") if choice == chosen else plain(choice, "dim")
        for choice in field.choices
    )
    if row.cell_len <= min(width, _VALUE_WIDTH):
        return row
    place = field.choices.index(chosen) + 1 if chosen in field.choices else "–"
    return plain(f"‹ {chosen} ›", "bold cyan") + plain(f" {place} of {len(field.choices)}", "dim")


class _Fields(LineList[Field], can_focus=False):
    pass


class _Editor(Input):
    def __init__(self, form: Form) -> None:
        super().__init__(compact=True, select_on_focus=False, id="editor")
        self.cursor_blink = False
        self._form = form

    def on_key(self, event: events.Key) -> None:
        """Not bindings: over a slow link keys come in bursts, and must stay in order."""
        choosing, field = self._form.choosing, self._form.field
        if event.key == "enter" and field.name == MORE:
            self._form.action_turn(1)
        elif event.key in _MOVES:
            self._form.action_move(_MOVES[event.key])
        elif choosing and event.key in _TURNS:
            self._form.action_turn(_TURNS[event.key])
        elif event.key == "backspace":
            self.action_delete_left()
        elif event.key == "ctrl+u":
            self.action_delete_left_all()
        elif field.typed or not (choosing and event.is_printable):
            self._form.keep_text()
            return
        event.stop()
        event.prevent_default()
