import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from rich.console import Console

from tests.wgeo_tui.app.driver import LARGE, opened
from tests.wgeo_tui.app.stores import Stage
from wgeo_tui.app import themes
from wgeo_tui.app.background import in_background


async def test_a_busy_store_gives_a_message_and_recovers(stage):
    async with opened(stage.store) as user:
        with closing(sqlite3.connect(stage.store.database, isolation_level=None)) as db:
            db.execute("BEGIN EXCLUSIVE")
            await user.sees("The store is busy")
            await user.press("end", "s")
            assert "busy" in user.notices
            await user.press("up", "up")
            assert "pos/neg" not in user.screen  # the last run's figures are not left in view
        await user.sees("pos/neg")
        assert "out of date" not in user.screen


async def test_a_message_that_arrives_during_a_layout_is_shown(stage):
    async with opened(stage.store) as user:
        page, screen = user.app.main.problem, user.app.screen
        page.display = True
        page.show_lines("out of date")
        page.refresh(layout=True)
        screen._clear_arrangement_cache()
        screen._refresh_layout()  # The screen gets there before the page has drawn anything.
        page.on_resize()
        await user.settle()
        assert "out of date" in user.screen


async def test_a_vanished_store_gives_a_message_and_may_return(stage):
    away = stage.store.path.with_name("away")
    async with opened(stage.store) as user:
        shutil.move(stage.store.path, away)
        await user.sees("gone.")
        for keys in ("tq", "lq", "d", "r", "2", "3", "4", "1"):
            for key in keys:
                await user.press(key)
        assert not stage.store.path.exists()
        shutil.move(away, stage.store.path)
        await user.until(lambda: "out of date" not in user.screen)
        await user.press("end", "up", "up")
        assert "pos/neg" in user.screen
        await user.press("2")
        assert "4 of 5 trials" in user.screen


async def test_users_text_stays_text(tmp_path, supervisors):
    names = ("age [old]", "[/x]", "$x$ [@click=app.quit]", "\x1b[31m红色")
    stage = Stage(tmp_path, races=names)
    ids = stage.benchmark("[/data/x]\x1b]0;t\x07", ("baseline", "wgeo"), seeds=2)
    stage.finish(ids[0])
    stage.finish(ids[1])
    stage.fail(ids[2], "no file [/bad] \x1b[2J")
    stage.tuning("[b]old[/i]", [(1, 1)])
    async with opened(stage.store, LARGE) as user:
        study = stage.store.studies()[0].name
        await user.go_to(study, ids[1])
        for name in names[:3]:
            assert name in user.screen
        steps = ("t", "q", "space", "up", "c", "q", "escape", "i", "q", "down", "down", "up")
        steps += ("enter", "d", "n", "e", "escape", "2", "b", "down", "b", "escape", "3", "t", "4")
        seen = ""
        for key in steps:
            await user.press(key)
            seen += user.screen
        assert "\x1b" not in seen
        for text in (r"[/data/x]\x1b]0;t\x07", r"no file [/bad] \x1b[2J", "[b]old[/i]-trial1"):
            assert text in seen


@pytest.mark.parametrize("size", [(20, 6), (60, 15), (120, 36)])
async def test_no_size_breaks_a_screen(stage, size):
    async with opened(stage.store, size) as user:
        for key in (
            "g",
            "z",
            "z",
            "t",
            "q",
            "n",
            "escape",
            "question_mark",
            "q",
            "2",
            "3",
            "4",
            "1",
        ):
            await user.press(key)
        await user.pilot.resize_terminal(80, 24)
        await user.sees("Joint")


async def test_a_crash_report_holds_no_local_variables(stage):
    def crash():
        patient = "".join(("Jane", " Roe"))
        raise ZeroDivisionError(len(patient))

    console = Console(width=120)
    with pytest.raises(Exception, match="ZeroDivisionError"):
        async with opened(stage.store) as user:
            user.app._print_error_renderables = lambda: None
            in_background(user.app, crash, print)
            await user.until(lambda: user.app.return_code)
    report = "".join(segment.text for segment in console.render(*user.app._exit_renderables))
    assert "in crash" in report
    assert "Jane Roe" not in report


def test_the_theme_suits_the_terminal(monkeypatch):
    assert themes.starting_theme("truecolor", no_colour=False) == "wgeo-dark"
    monkeypatch.setenv("COLORFGBG", "0;15")
    assert themes.starting_theme("256", no_colour=False) == "wgeo-light"
    themes.remember_theme("nord")
    assert themes.starting_theme("256", no_colour=False) == "nord"
    assert themes.starting_theme("standard", no_colour=False) == "terminal"
    assert themes.starting_theme("truecolor", no_colour=True) == "terminal"


_HEAVY_IMPORTS = """
import asyncio, sys
from studies.store.store import Store
from tests.wgeo_tui.app.driver import opened

def loaded():
    print(*sorted({"torch", "pandas", "numpy", "matplotlib", "sqlite_utils"} & set(sys.modules)))

async def main():
    async with opened(Store()) as user:
        await user.sees("pos/neg")
        loaded()
        for key in ("t", "q", "n", "escape", "2", "3", "4"):
            await user.press(key)
        loaded()

asyncio.run(main())
"""


def test_opening_imports_nothing_heavy_and_no_screen_imports_torch(
    stage, pytestconfig, monkeypatch
):
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath))
    ran = subprocess.run([sys.executable, "-c", _HEAVY_IMPORTS], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    at_first, later = ran.stdout.splitlines()
    assert at_first == ""
    assert "torch" not in later


def test_without_a_terminal_it_says_so(tmp_path):
    command = [sys.executable, "-c", "from wgeo_tui.app.main import main; main()"]
    ran = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert ran.returncode == 2
    assert "needs a terminal" in ran.stderr
