"""The commands, in real processes, on a real store."""

import json
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from tests.lab import until, write_cohort
from tests.studies.processes.gate import GATED, HELD_AT, close_gate


def test_one_run_from_train_to_delete(lab):
    # A user's own packages of the same names must not shadow ours in any process.
    for name in ("trainers", "studies"):
        (lab.folder / name).mkdir()
        (lab.folder / name / "__init__.py").write_text("raise SystemExit('shadowed')")
    run = lab.json("train", lab.dataset, "--lambda-pos", "0.25")
    assert (run["status"], run["method"], run["seed"]) == ("done", "wgeo", 0)
    assert (run["config"]["lambda_pos"], run["config"]["epochs"]) == (0.25, 3)
    assert run["test"]["auc"] > 0.7
    thresholds = [run[split]["labels"]["ill"]["threshold"] for split in ("validation", "test")]
    assert thresholds[0] == thresholds[1]
    assert run["validation"]["auc"] == max(epoch["auc"] for epoch in run["history"])

    assert lab.json("train", lab.dataset, "--lambda-pos", "0.25") == run
    assert lab.count(run["id"], "trained") == 1
    assert lab.json("show", run["id"][:5]) == run
    shown = lab.wgeo("show", run["id"], "--epoch", "1").stdout
    assert "synthetic" in shown
    assert "validation" in shown
    assert "epoch 3" in lab.wgeo("logs", run["id"]).stdout
    assert run["id"] in lab.wgeo("runs").stdout
    assert lab.json("doctor", "--rebuild")["ok"]
    assert lab.json("show", run["id"]) == run
    assert lab.json("delete", run["id"])["runs"] == [run["id"]]
    assert lab.json("runs") == []
    until(lambda: not lab.processes())


def test_stop_and_resume(lab):
    close_gate(lab)
    run_id = lab.detach("--epochs", "10000")
    worker = lab.worker(run_id, HELD_AT)
    assert "goes on" in lab.wgeo("wait", "--timeout", "0", status=124).stderr
    (stopped,) = lab.json("stop", run_id)
    assert stopped["status"] == "stopped"
    until(lambda: not worker.is_running())
    assert "stopped" in lab.wgeo("wait", run_id, status=1).stderr
    lab.wgeo("resume", run_id, "--detach")
    lab.worker(run_id, stopped["epoch"] + 1)
    lab.wgeo("delete", run_id)
    assert not lab.store.folder(run_id).path.exists()


def test_a_failed_run_says_why_and_the_queue_goes_on(lab):
    bad, good = lab.detach("--lr", "1e30"), lab.detach()
    assert "NaN" in lab.wgeo("wait", bad, good, status=1).stderr
    assert [run["status"] for run in lab.json("runs")] == ["failed", "done"]
    assert lab.json("train", lab.dataset, "--lr", "1e30", status=1)["test"] is None
    lab.wgeo("wait", status=1)


def test_studies_export_without_their_cohort_after_a_move(lab):
    table = lab.json("ablate", lab.dataset, "--name", "R&D [x]", "--seeds", "2", "--epochs", "1")
    assert [(row["name"], row["seeds"]) for row in table["rows"]] == [
        (name, 2) for name in ("baseline", "eo+", "eo-", "both")
    ]
    lab.kill_everything()
    shutil.rmtree(lab.dataset.parent)
    lab.store.path.rename(lab.folder / "laptop")
    assert lab.json("export", "R&D [x]", "--store", "laptop") == table


def test_the_test_labels_change_no_trial_and_no_recommendation(lab):
    def tuned(process):
        study = json.loads(process.communicate()[0])
        runs = {run for trial in study["trials"] for run in trial.pop("runs")}
        assert not any(lab.store.folder(run).test_scores.exists() for run in runs)
        return study["trials"], study["recommended"]["number"], runs

    flipped = write_cohort(lab.folder / "flipped", flip_test_labels=True)
    flags = ("--trials", "7", "--parallel", "1", "--epochs", "2", "--json")
    both = [
        lab.start("tune", path, "--name", path.parent.name, *flags)
        for path in (lab.dataset, flipped)
    ]
    (*first, first_runs), (*second, second_runs) = map(tuned, both)
    assert first == second
    assert [trial["state"] for trial in first[0]] == ["complete"] * 7
    assert first_runs.isdisjoint(second_runs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["train", "absent.toml"], "absent.toml"),
        (["train", "cohort/dataset.toml", "--epochs", "0"], "at least 1"),
        (["train", "cohort/dataset.toml", "--model", "resnet34"], "Use --model mlp"),
        (["train", "cohort/dataset.toml", "--device", "cuda"], "wgeo doctor"),
        (["train", "cohort/dataset.toml", "--partition", "a"], "Add --on slurm"),
        (["show", "\x1b[2J"], "\\x1b[2J"),
        (["stop"], "--all"),
    ],
)
def test_bad_input_exits_2_and_creates_nothing(lab, arguments, message):
    assert message in lab.wgeo(*arguments, status=2).stderr
    assert not lab.store.path.exists()


CTRL_C = """
import os, signal, sys, types
from wgeo_tui.__main__ import main

def press(*_):
    os.kill(os.getpid(), signal.SIGINT)
    for _ in range(1000): pass

class Finaliser:
    __del__ = press

def converted():
    try: press()
    except KeyboardInterrupt as error: raise RuntimeError from error

def pressing_in(module):
    find_spec = lambda name, *_: press() if name == module else None
    sys.meta_path.insert(0, types.SimpleNamespace(find_spec=find_spec))

{}
sys.argv[1:] = ["runs"]
main()
"""
IN_RUNS = "from studies.store.store import Store; Store.runs = lambda *_: "


@pytest.mark.parametrize(
    "moment",
    [
        "pressing_in('typer')",
        "pressing_in('studies.exports.descriptions')",
        IN_RUNS + "press()",
        IN_RUNS + "converted()",
        IN_RUNS + "Finaliser() and []",
        "import atexit; atexit.register(press)",
    ],
)
def test_ctrl_c_at_any_moment_gives_no_traceback(tmp_path, moment):
    command = [sys.executable, "-c", CTRL_C.format(moment)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode in (130, -signal.SIGINT), done.stderr
    assert "Traceback" not in done.stderr
    assert "KeyboardInterrupt" not in done.stderr


def test_json_is_valid_in_an_ascii_locale(lab):
    lab.env |= {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    table = lab.dataset.with_name("rows.csv")
    renamed = table.with_name("données.csv")
    renamed.write_text(table.read_text().replace(",F,", ",Féminin 🙂,"))
    lab.dataset.write_text(lab.dataset.read_text().replace(table.name, renamed.name))
    printed = lab.wgeo("data", "check", lab.dataset, "--json").stdout
    assert "Féminin 🙂" in json.loads(printed)["groups"]["sex"]
    asked = ("--label", "ill", "--score", "x0", "--attribute", "sex")
    assert "Féminin 🙂" in str(lab.json("audit", renamed, *asked))


def test_runs_and_status_fit_the_screen(lab, released_store, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    piped = lab.wgeo("runs", "--store", released_store.path).stdout.splitlines()
    runs = released_store.runs()
    assert [line.split()[0] for line in piped[1:]] == [run.id for run in runs]
    lab.env["COLUMNS"] = "80"
    shown = lab.wgeo("status", "--store", released_store.path).stdout
    assert max(map(len, shown.splitlines())) <= 80
    assert all(run.id in shown and run.title in shown for run in runs)
    assert "synthetic" in shown
    assert f"{len(runs)}/{len(runs)} done" in shown


def test_help_lists_every_command_with_its_whole_summary(lab):
    from wgeo_tui.cli.main import app

    lab.env["COLUMNS"] = "80"
    listed = lab.wgeo("--help").stdout.partition("Start:")[2]
    shown = {name for name, each in get_command(app).commands.items() if not each.hidden}
    assert set(re.findall(r"^  (\w+)", listed, re.MULTILINE)) == shown
    assert "..." not in listed


def test_tui_opens_the_app(lab):
    assert "The app needs a terminal" in lab.wgeo("tui", status=2).stderr


@pytest.mark.slow
def test_resume_runs_someone_elses_code_only_once_it_is_trusted(lab):
    close_gate(lab)
    source = Path(shutil.copy(Path(__file__).parents[3] / "examples/focal.py", lab.folder))
    run_id = lab.detach("--method", "focal.py:Focal", *GATED)
    lab.worker(run_id, HELD_AT)
    lab.wgeo("stop", run_id)
    lab.kill_everything()
    source.unlink()
    lab.env["XDG_CONFIG_HOME"] = str(lab.folder / "colleague")
    (copy,) = lab.store.path.glob("code/*.py")
    refusal = lab.wgeo("resume", "--all", status=2).stderr
    assert str(copy) in refusal
    assert "--trust-code" in refusal
    original = copy.read_bytes()
    copy.write_bytes(original + b"# changed")
    assert "has been changed" in lab.wgeo("resume", run_id, "--trust-code", status=1).stderr
    assert lab.store.run(run_id).status == "stopped"
    copy.write_bytes(original)
    assert lab.json("resume", run_id, "--trust-code")["status"] == "done"
