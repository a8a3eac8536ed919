"""Fill in a command's form, then watch it run.

It runs as a process of its own, so torch and large tables never enter the app.
"""

import asyncio
import os
import shlex
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from textual.app import App
from textual.binding import Binding

from studies.processes.spawning import python_module
from studies.store.store import Store
from trainers.errors import InputError
from wgeo_tui.app.background import in_background, tell
from wgeo_tui.app.dialogs.form_screen import FormScreen
from wgeo_tui.app.dialogs.sheet import Sheet
from wgeo_tui.app.runs.log import text_lines
from wgeo_tui.app.tools.commands import fields_of, read_command, words_of
from wgeo_tui.app.widgets.lettering import plain
from wgeo_tui.forms import Command

TOOLS = {
    "data check": "Check a dataset file",
    "data init": "Draft a dataset file",
    "audit": "Audit any model's predictions",
    "predict": "Apply a run to another cohort",
    "errors": "List the patients that a run or a study gets wrong",
    "prepare": "Build the image cache and fetch the weights",
    "clean": "Free the disk space that no result needs",
    "share": "Let a Unix group use the store",
    "cache size": "Show the image cache",
    "cache move": "Move the image cache",
    "cache clear": "Clear the image cache",
    "doctor": "Check the devices and the store",
    "stop": "Stop several runs, or everything",
    "resume": "Resume on other devices, or on Slurm",
    "export": "Export with every option",
}


def open_tool(app: App[Any], store: Store, known: dict[str, str], name: str) -> None:
    """`known` is what the tab has selected."""
    if selected := known.get("target"):
        known["names"] = shlex.quote(selected)
    in_background(
        app,
        lambda: read_command(name),
        lambda command: app.push_screen(ToolScreen(store, command, known)),
        latest="tool",
    )


class ToolScreen(FormScreen):
    BINDINGS = [Binding("ctrl+s", "run", "run", tooltip="Run the command")]

    def __init__(self, store: Store, command: Command, values: Mapping[str, str]) -> None:
        super().__init__(f"wgeo {command.name}", fields_of(command), values)
        self._store, self._command = store, command

    def review(self) -> None:
        try:
            words = words_of(self._command, self.form.values)
            line = plain("$ ", "dim") + plain(shlex.join(["wgeo", *words]))
        except InputError as error:
            line = plain(str(error), "yellow")
        self.outlook.show_lines(plain(self._command.summary), line)

    def action_run(self) -> None:
        try:
            words = words_of(self._command, self.form.values)
        except InputError as error:
            tell(self, str(error), "error")
        else:
            self.app.push_screen(OutputScreen(words, str(self._store.path)))


class OutputScreen(Sheet):
    BINDINGS = [Binding("y", "copy", "copy", tooltip="Copy the output")]

    def __init__(self, words: list[str], store: str) -> None:
        super().__init__(shlex.join(["wgeo", *words]))
        self._words, self._store = words, store
        self._output = bytearray()

    def on_mount(self) -> None:
        self.page.border_subtitle = plain("● running; Escape ends it", "cyan")
        self.run_worker(self._run())

    def action_copy(self) -> None:
        self.app.copy_to_clipboard(self._output.decode(errors="replace"))
        tell(self, "The output is copied.")

    async def _run(self) -> None:
        settings = {"WGEO_STORE": self._store, "COLUMNS": str(self.app.size.width - 4)}
        process = await asyncio.create_subprocess_exec(
            *python_module("wgeo_tui", *self._words),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**os.environ, **settings, "PYTHONUNBUFFERED": "1", "TTY_COMPATIBLE": "0"},
        )
        assert process.stdout is not None
        try:
            while chunk := await process.stdout.read(2**20):
                self._output += chunk
                self.page.show_lines(*text_lines(self._output.decode(errors="replace")))
                await asyncio.sleep(0.1)  # gathers many small writes into one drawing
            status = await process.wait()
        except asyncio.CancelledError:
            with suppress(ProcessLookupError):
                process.terminate()
            await process.wait()
            raise
        ended = plain(f"✗ exit status {status}", "red") if status else plain("✓ done", "green")
        self.page.border_subtitle = ended
