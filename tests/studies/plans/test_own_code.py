"""The user's own method, model and augmentation, through the commands."""

import shutil
from pathlib import Path

import pytest

from studies.plans.requests import parse_request
from studies.queue.submit import submit
from tests import layouts
from tests.lab import until
from trainers.errors import InputError

EXAMPLES = Path(__file__).parents[3] / "examples"
TELLS = """\
from pathlib import Path
from torch import nn
from widths import WIDTH

with Path({marker!r}).open("a") as marker:
    marker.write("x")

def net():
    return nn.Sequential(nn.LazyLinear(WIDTH), nn.ReLU())
"""


@pytest.fixture
def pictures(lab):
    rows = ["file,ill,sex,split"]
    for row in range(60):
        layouts.write_picture(lab.folder / "pictures" / f"{row}.png", row)
        split = ("train", "validation", "test")[row % 3]
        rows.append(f"{row}.png,{row // 3 % 2},{'FM'[row // 6 % 2]},{split}")
    (lab.folder / "pictures" / "rows.csv").write_text("\n".join(rows))
    dataset = lab.folder / "pictures" / "dataset.toml"
    dataset.write_text(
        'table = "rows.csv"\nimage = "{file}"\nsplit = "split"\n'
        '[labels]\nill = { column = "ill" }\n[attributes]\nsex = { column = "sex" }\n'
        "[train]\nepochs = 2\nimage_size = 16\nbatch_size = 8\n"
    )
    return dataset


def test_the_examples_train_and_an_edit_makes_a_new_run(lab, pictures):
    shutil.copytree(EXAMPLES, lab.folder / "mine")
    flags = ("--method", "mine/focal.py:Focal", "--gamma", "1", "--model", "mine/backbone.py:tiny")
    flags += ("--augment", "mine/jitter.py:brightness")
    first = lab.json("train", *flags, pictures, "--detach")
    source = (lab.folder / "mine/focal.py").read_text()
    (lab.folder / "mine/focal.py").write_text(source.replace("bce).mean()", "bce).sum()"))
    (lab.folder / "mine/backbone.py").rename(lab.folder / "mine/backbone.old")
    run = lab.json("resume", first["id"])
    assert (run["status"], run["method"], run["config"]["gamma"]) == ("done", "focal.py:Focal", 1)
    assert source in [path.read_text() for path in (lab.store.path / "code").iterdir()]

    (lab.folder / "mine/backbone.old").rename(lab.folder / "mine/backbone.py")
    assert lab.json("train", pictures, *flags, "--detach")["id"] != first["id"]


@pytest.mark.slow
def test_a_method_is_tuned_and_gets_a_row(lab):
    shutil.copy(EXAMPLES / "focal.py", lab.folder)
    search = ("--method", "focal.py:Focal", "--trials", "3", "--sampler", "random")
    tuning = lab.json("tune", lab.dataset, "--name", "t", *search, "--ranges", "gamma=1:3")
    assert all(1 <= trial["gamma"] <= 3 for trial in tuning["trials"][1:])
    assert "γ" in lab.wgeo("export", "t").stdout
    methods = ("--methods", "focal.py:Focal,baseline", "--seeds", "1", "--tuned", "t")
    table = lab.json("benchmark", lab.dataset, "--name", "b", *methods)
    assert [row["name"] for row in table["rows"]] == ["baseline", "focal.py:Focal"]
    assert table["rows"][1]["provenance"]["tuning_trials"] == 3
    for name in ("table.tex", "figure.png", "report.html"):
        lab.wgeo("export", "b", "-o", name)
    assert "Focal loss" in (lab.folder / "table.tex").read_text()


@pytest.mark.slow
def test_someone_elses_store_runs_nothing_until_it_is_trusted(lab):
    marker = lab.folder / "ran"
    (lab.folder / "tells.py").write_text(TELLS.format(marker=str(marker)))
    (lab.folder / "widths.py").write_text("WIDTH = 5")
    model = ("--model", "tells:net", "--method", "baseline")
    done = lab.json("train", lab.dataset, *model)["id"]
    waiting = lab.detach(*model, "--epochs", "500")
    lab.kill_everything()
    marker.unlink()

    lab.env = {"XDG_CONFIG_HOME": str(lab.folder / "someone-else")}
    for words in (("runs",), ("show", done), ("export", done, "-o", "run.html")):
        lab.wgeo(*words)
    until(lambda: not lab.store.run(waiting).active)
    assert "--trust-code" in lab.store.run(waiting).note
    predict = ("predict", done, lab.dataset, "-o", "scores.csv")
    for words in (predict, ("resume", waiting), ("repair", done)):
        assert "--trust-code" in lab.wgeo(*words, status=2).stderr
    assert not marker.exists()

    lab.env["PYTHONPATH"] = str(lab.folder)  # the file's own imports are not in the store
    lab.wgeo(*predict, "--trust-code")
    assert marker.exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "source", "message"),
    [
        (
            {"method": "own.py:M"},
            "from wgeo import Method\nclass M(Method):\n"
            "    def loss(self, logits, features, batch):\n        return logits.nope\n",
            r"own.py, line 4, in loss:\n    return logits.nope\nAttributeError",
        ),
        ({"model": "own.py:net"}, "def net(:\n", r"own.py, line 1:\n    def net\(:\nSyntaxError"),
        ({"model": "own.py:net"}, "def nets(): pass", "Did you mean 'nets'"),
        ({"augment": "own.py:f"}, "def f(x): x + 1", "returned None"),
        ({"method": "own.py:M", "gama": 1}, "from wgeo import Method as M", "option 'gama'"),
    ],
    ids=["method", "syntax", "name", "augment", "option"],
)
def test_a_mistake_is_shown_once_and_nothing_is_queued(idle, monkeypatch, given, source, message):
    store, ask = idle
    monkeypatch.chdir(store.path.parent)
    Path("own.py").write_text(source)
    with pytest.raises(InputError, match=message):
        ask("train", **given)
    assert not store.runs()


@pytest.mark.slow
def test_an_installed_package_registers_a_short_name(lab):
    package = lab.folder / "site" / "losses-1.dist-info"
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: losses\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[wgeo.methods]\nfocal = losses:Focal\n")
    shutil.copy(EXAMPLES / "focal.py", package.with_name("losses.py"))
    lab.env = {"PYTHONPATH": str(package.parent)}
    run = lab.json("train", lab.dataset, "--method", "focal", "--gamma=0.5")
    assert (run["status"], run["method"], run["config"]["gamma"]) == ("done", "focal", 0.5)


def test_an_unknown_flag_is_still_refused_without_a_method_of_ones_own(idle):
    store, ask = idle
    with pytest.raises(InputError, match="no option 'gamma'"):
        submit(store, parse_request("train", ask.dataset, {"own_options": "gamma=1"}))
