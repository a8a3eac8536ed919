"""The app in a real terminal: a tmux server of the test's own."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.lab import until

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("tmux"), reason="needs tmux")]


class Terminal:
    def __init__(self, folder):
        self.folder = folder
        self.sockets = tempfile.mkdtemp()  # a socket's path must be short
        self.count = 0

    def tmux(self, *words, check=True):
        command = ["tmux", "-u", "-f", os.devnull, "-S", f"{self.sockets}/{self.count}", *words]
        return subprocess.run(command, capture_output=True, text=True, check=check).stdout

    def open(self, *environment):
        self.count += 1
        app = Path(sys.executable).with_name("wgeo-tui")
        shell = ["sh", "-c", 'env "$@"; sleep 600', "sh", *environment, str(app)]
        self.tmux("new-session", "-d", "-x", "80", "-y", "24", "-c", str(self.folder), *shell)

    def screen(self, *flags):
        return self.tmux("capture-pane", "-p", *flags)

    def sees(self, pattern):
        return until(lambda: re.search(pattern, self.screen()))

    def keys(self, *keys):
        self.tmux("send-keys", *keys)


@pytest.fixture
def terminal(tmp_path):
    made = Terminal(tmp_path)
    yield made
    made.tmux("kill-server", check=False)
    shutil.rmtree(made.sockets)


def test_a_run_outlives_the_terminal_that_launched_it(lab, terminal):
    lab.dataset.write_text(lab.dataset.read_text().replace("epochs = 3", "epochs = 10000"))
    terminal.open()
    terminal.sees("no runs yet")
    terminal.keys("n")
    terminal.sees("Choose a dataset")
    terminal.keys("Down", "cohort/dataset.toml")
    terminal.sees("✓ 1 run")
    terminal.keys("C-s")
    terminal.sees(r"validation · .* · epoch \d+")

    pane = psutil.Process(int(terminal.tmux("display", "-p", "#{pane_pid}")))
    (app,) = pane.children()
    terminal.tmux("kill-server")
    until(lambda: not app.is_running() or app.status() == psutil.STATUS_ZOMBIE)
    at_closing = lab.store.runs()[0].epoch

    terminal.open()
    until(lambda: int(terminal.sees(r"validation · .* · epoch (\d+)")[1]) > at_closing + 5)
    terminal.keys("q")
    terminal.sees("Training goes on")
    (run,) = lab.store.runs()
    assert run.status == "running"
    assert lab.count(run.id, "started") == 1


@pytest.mark.parametrize(
    ("environment", "forbidden"),
    [
        (["NO_COLOR=1"], r"\x1b\[(\d+;)*([349][0-8]|10[0-7])[;m]"),
        (["TERM=xterm", "COLORTERM="], r"\x1b\[[\d;]*[34]8;"),
    ],
    ids=["no colour", "16 colours"],
)
def test_it_keeps_to_the_terminals_colours(stage, terminal, environment, forbidden):
    terminal.open(*environment)
    terminal.sees("▼ under")
    assert "❯" in terminal.screen()
    assert not re.search(forbidden, terminal.screen("-e"))


def test_copying_reaches_the_terminal_by_osc_52(stage, terminal):
    terminal.open()
    terminal.tmux("set", "-g", "set-clipboard", "on")
    terminal.sees("pos/neg")
    terminal.keys("3")
    terminal.sees("Worst-group EO")
    terminal.keys("y")
    until(lambda: r"\begin{table}" in terminal.tmux("show-buffer", check=False))
