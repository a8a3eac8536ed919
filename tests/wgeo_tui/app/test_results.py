"""The Results and Data tabs, exporting, and the commands behind the palette."""

import json
import re
from pathlib import Path

from typer.main import get_command

from studies.exports.export import ExportOptions, export, export_json
from studies.exports.verdicts import verdict_of
from tests.wgeo_tui.app.driver import LARGE, opened
from wgeo_tui.app.tools.commands import read_command
from wgeo_tui.app.tools.screens import TOOLS
from wgeo_tui.cli.main import app as wgeo


async def test_the_table_fills_in_as_seeds_finish(stage):
    def joint(split="test"):
        rows = export_json(stage.store, ["paper"], ExportOptions(changes=False, split=split))[
            "rows"
        ]
        return f"{rows[-1]['eodds']['joint'].mean:.3f}"

    async with opened(stage.store, LARGE) as user:
        await user.press("3", "t")
        before = joint()
        assert before in user.line("Worst-group EO")
        stage.finish(stage.store.study("paper").run_ids[5])
        await user.refreshed()
        assert before != joint()
        assert joint() in user.line("Worst-group EO")
        await user.press("v")
        assert joint("validation") in user.line("Worst-group EO")
        seen = set()
        for _ in range(8):
            await user.press("t")
            seen.add(user.screen.split("\n", 3)[3])
        assert len(seen) == 8


async def test_a_study_opens_with_its_verdict_and_says_that_marks_are_coming(stage):
    async with opened(stage.store, LARGE) as user:
        await user.press("3")
        assert "marks come when the last run ends" in user.screen
        assert "…" in user.line("★ ")
        stage.finish(stage.store.study("paper").run_ids[5])
        await user.refreshed()
        verdict = verdict_of(stage.store, stage.store.study("paper"))
        assert user.words.startswith(f"Do   {verdict.headline}")
        assert "marks" not in user.line("done")
        assert "…" not in user.line("★ ")
        await user.press("1")
        await user.go_to("paper")
        assert f"Do   {verdict.headline}" in user.words


async def test_the_whole_report_is_the_first_export(stage):
    async with opened(stage.store) as user:
        await user.press("3", "e", "ctrl+s")
        assert "TRIPOD" in Path("paper.html").read_text()


async def test_exports_to_the_clipboard_and_to_files(stage):
    async with opened(stage.store) as user:
        await user.press("3", "y")
        assert user.app.clipboard == export(stage.store, ["paper"], "latex")
        await user.press("e", "right", "ctrl+y")
        assert user.app.clipboard == export(
            stage.store, ["paper"], "latex", ExportOptions(style="paper")
        )
        await user.press("e")
        await user.fill(file="table.md")
        await user.press("ctrl+y")
        assert user.app.clipboard == export(stage.store, ["paper"], "markdown")

        Path("table.csv").write_text("mine")
        await user.press("e")
        await user.fill(file="table.csv")
        await user.press("ctrl+s")
        await user.press("n")
        assert Path("table.csv").read_text() == "mine"
        await user.press("ctrl+s")
        await user.press("y")
        assert Path("table.csv").read_bytes().decode() == export(stage.store, ["paper"], "csv")

        await user.press("e")
        await user.fill(file="no/such/folder.tex")
        await user.press("ctrl+s")
        assert "Cannot write" in user.notices
        before = stage.dataset.with_name("rows.csv").read_bytes()
        await user.fill(file="cohort/rows.csv")
        await user.press("ctrl+s", "y")
        assert "rows.csv" in user.notices
        assert stage.dataset.with_name("rows.csv").read_bytes() == before
        await user.fill(file="figure.svg")
        await user.press("ctrl+s")
        assert "<svg" in Path("figure.svg").read_text()


async def test_exports_the_report_in_view(stage):
    async with opened(stage.store) as user:
        await user.press("left", "e")
        await user.fill(file="report.json")
        await user.press("ctrl+s")
        first_epoch = stage.store.epochs(user.row.run.id)[0].validation
        assert json.loads(Path("report.json").read_text())["auc"] == first_epoch.auc


async def test_the_data_tab_has_the_counts_and_the_warnings(stage):
    summary = stage.cohort.summary
    assert summary.warnings
    async with opened(stage.store, LARGE) as user:
        await user.press("4")
        assert summary.warnings[0][:60] in user.screen
        assert re.search(rf"Asian( +\d+){{3}} +{summary.groups['race']['Asian']} ", user.screen)


async def test_a_command_runs_from_the_palette(stage):
    async with opened(stage.store) as user:
        await user.press("colon")
        await user.type("Audit any")
        await user.sees("wgeo audit")
        await user.until(lambda: "Draft" not in user.screen)
        await user.press("enter")
        await user.sees("Fill in table")
        await user.fill(
            table="cohort/rows.csv", label="glaucoma", score="y", attribute="sex age:60"
        )
        await user.press("ctrl+s")
        await user.sees("exit status 2")
        await user.press("escape")
        await user.fill(score="x")
        await user.press("ctrl+s")
        await user.sees("✓ done")
        assert "age 60+" in user.screen


def test_every_command_has_a_form_or_a_place_in_a_tab():
    in_tabs = {
        "demo",
        "train",
        "benchmark",
        "ablate",
        "tune",
        "runs",
        "show",
        "logs",
        "wait",
        "delete",
        "repair",
        "evaluate",
        "status",
        "tui",
    }
    names = {
        f"{name} {part}".strip()
        for name, command in get_command(wgeo).commands.items()
        for part in getattr(command, "commands", [""])
        if not command.hidden
    }
    assert names == in_tabs | set(TOOLS)
    for name in TOOLS:
        command = read_command(name)
        assert command.summary
        assert all(parameter.help for parameter in command.parameters)
