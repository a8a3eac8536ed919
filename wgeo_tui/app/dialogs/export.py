"""Export to a file, or to the clipboard of the user's own machine by OSC 52."""

from contextlib import suppress
from functools import partial
from pathlib import Path

from textual.binding import Binding

from studies.exports.export import FIGURE_FORMATS, SUFFIXES, format_of, write_file
from studies.store.outputs import check_output
from trainers.errors import InputError
from trainers.text import counted
from wgeo_tui.app.background import in_background, tell
from wgeo_tui.app.dialogs.confirm import ask
from wgeo_tui.app.dialogs.exportable import REPORT, Exportable
from wgeo_tui.app.dialogs.form_screen import FormScreen
from wgeo_tui.app.widgets.form import Field
from wgeo_tui.app.widgets.lettering import plain
from wgeo_tui.app.widgets.paths import typed_path

_PREVIEW_LINES = 200
_FORMAT_HELP = "html is the whole report to hand over, and latex a table for a paper. ← → choose."
_NO_PREVIEW = {
    **dict.fromkeys(FIGURE_FORMATS, "A figure has no preview. Ctrl+S writes it."),
    REPORT: (
        "Ctrl+S writes one file that opens offline and prints well. It holds the verdict, the "
        "cohort, each group's rates with intervals, the figures, the limits, how to repeat it, and "
        "the items of TRIPOD+AI and CLAIM that it covers. It holds no patient's id or picture."
    ),
}


class ExportDialog(FormScreen):
    BINDINGS = [
        Binding("ctrl+s", "save", "save", tooltip="Write the file"),
        Binding("ctrl+y", "copy", "copy", tooltip="Copy the text to the clipboard"),
    ]

    def __init__(self, subject: Exportable) -> None:
        self._subject = subject
        self._previewed: object = None
        super().__init__(f"export {subject.name}", self._fields({}), {})

    def _fields(self, values: dict[str, str]) -> list[Field]:
        """The format follows the file's suffix, until one is chosen."""
        subject, usual = self._subject, ""
        with suppress(InputError):
            usual = format_of(typed_path(values.get("file", "")))
        usual = usual if usual in subject.formats else subject.formats[0]
        format = values.get("format") or usual
        return [
            Field("format", _FORMAT_HELP, usual, subject.formats),
            Field("file", "Where Ctrl+S writes.", subject.name + SUFFIXES[format], path=True),
            *subject.fields(format),
        ]

    def _plan(self) -> tuple[str, Path, dict[str, str]]:
        values = self.form.values
        chosen = {f.name: values.get(f.name, "").strip() or f.default for f in self._fields(values)}
        return chosen.pop("format"), typed_path(chosen.pop("file")), chosen

    def review(self) -> None:
        self.form.show(self._fields(self.form.values))
        format, _, chosen = self._plan()
        if (format, chosen) == self._previewed:
            return
        self._previewed = format, chosen
        self.outlook.border_title = "preview"
        self.outlook.show_lines(plain(_NO_PREVIEW.get(format, "Preparing…")))
        self.workers.cancel_group(self, "preview")
        if format not in _NO_PREVIEW:
            content = partial(self._subject.content, format, chosen)
            in_background(self, content, self._preview, failed=self._refused, latest="preview")

    def action_copy(self) -> None:
        def copy(content: str | bytes) -> None:
            app.copy_to_clipboard(str(content))
            lines = counted(len(content.splitlines()), "line")
            tell(app, f"Copied {lines} as {format}. In tmux this needs `set -g set-clipboard on`.")
            self.close()

        app, (format, _, chosen) = self.app, self._plan()
        if format in FIGURE_FORMATS:
            tell(self, "The clipboard takes only text. Save a figure with Ctrl+S.", "warning")
        else:
            in_background(app, partial(self._subject.content, format, chosen), copy)

    def action_save(self) -> None:
        app, (format, path, chosen) = self.app, self._plan()

        def examine() -> bool:
            check_output(path, self._subject.store)
            return path.is_file()

        def write() -> None:
            write_file(path, self._subject.content(format, chosen))

        def saved(_: None) -> None:
            tell(app, f"Wrote {path.absolute()}")
            self.close()

        def go() -> None:
            tell(app, f"Writing {path}…")
            in_background(app, write, saved)

        def check(exists: bool) -> None:
            ask(app, "Replace the file?", f"{path} exists.", "replace", go) if exists else go()

        in_background(app, examine, check)

    def _preview(self, content: str | bytes) -> None:
        self.outlook.show_lines(*map(plain, str(content).splitlines()[:_PREVIEW_LINES]))

    def _refused(self, problem: str) -> None:
        self.outlook.show_lines(plain(f"✗ {problem}", "red"))
