"""The manual describes today's commands."""

import re
import shlex
from pathlib import Path

import pytest

from docs import make_reference
from tests import downloads
from trainers.cohorts.source import read_dataset_file

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = dict(make_reference.commands())


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def test_the_reference_has_every_command_and_flag():
    assert make_reference.PAGE.read_text() == make_reference.page(), "run docs/make_reference.py"
    assert all(command.help for command in COMMANDS.values())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            anchors = {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}
            assert heading in anchors, f"{target}#{heading}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def shell_examples(page):
    for block in blocks(page, "(?:sh|bash|console)"):
        for line in block.replace("\\\n", " ").splitlines():
            if line.startswith("wgeo "):
                yield shlex.split(line, comments=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_use_commands_and_flags_that_exist(page):
    for words in shell_examples(page):
        command = COMMANDS.get(" ".join(words[:2])) or COMMANDS.get(" ".join(words[:3]))
        if words != ["wgeo", "cache"]:
            assert command, words
            known = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
            known |= {"--gamma"} if "examples/focal.py:Focal" in words else set()
            assert {word.split("=")[0] for word in words if word.startswith("--")} <= known, words


def follow(lab, page):
    """Each example as written, but for smaller studies."""
    smaller = {"tune": ("--trials", "7"), "benchmark": ("--seeds", "2")}
    for words in shell_examples(page):
        lab.wgeo(*words[1:], *smaller.get(words[1], ()))


@pytest.mark.slow
def test_the_readme_runs_from_top_to_bottom(lab):
    follow(lab, ROOT / "README.md")
    assert "Worst-group EO" in (lab.folder / "table.tex").read_text()
    assert (lab.folder / "figure.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_the_worked_study_runs_from_the_download_to_the_report(lab):
    page, download = ROOT / "docs" / "study.md", lab.folder / "ham10000"
    downloads.ham10000(download)
    (download / "dataset.toml").write_text(*blocks(page, "toml"))
    follow(lab, page)
    assert [row["seeds"] for row in lab.json("show", "skin")["rows"]] == [2] * 4
    assert "TRIPOD+AI" in (lab.folder / "report.html").read_text("utf-8")
    assert (lab.folder / "tradeoff.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_the_data_page_runs_from_top_to_bottom(lab):
    lab.env = {"WGEO_CACHE": "", "XDG_CACHE_HOME": str(lab.folder / "cache")}
    lab.env["XDG_CONFIG_HOME"] = str(lab.folder / "config")
    follow(lab, ROOT / "docs" / "data.md")
    assert lab.json("cache", "size")["folder"].endswith("scratch/wgeo")


@pytest.mark.parametrize("page", ["data.md", "paper.md"])
def test_the_dataset_files_parse(page, tmp_path):
    examples = blocks(ROOT / "docs" / page, "toml")
    assert examples
    for text in examples:
        (tmp_path / "dataset.toml").write_text(text)
        assert read_dataset_file(tmp_path).labels


def test_the_metrics_example(capsys):
    (example,) = blocks(ROOT / "docs" / "metrics.md", "python")
    exec(example, {})
    assert "could be chance" in capsys.readouterr().out


@pytest.mark.slow
def test_the_tuning_page_runs_from_top_to_bottom(lab, monkeypatch, capsys):
    page = ROOT / "docs" / "tuning.md"
    follow(lab, page)
    monkeypatch.chdir(lab.folder)
    (example,) = blocks(page, "python")
    exec(example, {})
    front = [trial["number"] for trial in lab.json("export", "t")["trials"] if trial["pareto"]]
    assert [int(line.split()[0]) for line in capsys.readouterr().out.splitlines()] == front
