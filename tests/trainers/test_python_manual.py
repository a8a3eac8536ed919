"""The examples in docs/python.md, run as they are printed."""

import csv
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import wgeo
from tests.lab import until
from tests.trainers.small_runs import configured, run, small_cohort
from trainers.training.run_folder import RunFolder

MANUAL = Path(__file__).parents[2] / "docs" / "python.md"
EXAMPLES = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)


def test_the_examples_work_and_agree_with_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort = small_cohort(train_rows=8, images_in=tmp_path / "external")
    folder = RunFolder(Path("wgeo-runs/runs/RUN_ID"))
    config = configured(cohort, model="resnet18", weights="none", image_size=24, epochs=1, lr=1e-4)
    run(config, cohort, folder.path, test=True)
    row, expected = cohort.rows("test")[0], np.load(folder.test_scores)[0, 0]
    shutil.copy(cohort.images.paths[row], "scan.png")
    Path("external/rows.csv").write_text(f"id,site\n{row},a\n0,b\n")
    Path("external/dataset.toml").write_text('table = "rows.csv"\nimage = "{id}.png"\n')

    ran = []
    for example in EXAMPLES[2:]:
        ran.append({})
        exec(example, ran[-1])
    own_loop, predicting, loading, plain = ran

    assert own_loop["penalty"].total > 0
    assert predicting["made"].rows == 2
    with Path("external.csv").open() as file:
        assert float(next(csv.DictReader(file))["logit_y0"]) == pytest.approx(expected, abs=1e-5)
    assert loading["positive"].shape == (1, 1)
    assert plain["logits"].item() == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_the_front_end_gives_what_the_commands_do(lab, monkeypatch):
    monkeypatch.chdir(lab.folder)
    exec(EXAMPLES[0], first := {})
    exec(EXAMPLES[1], second := {})
    study, trained, table = first["study"], first["run"], first["table"]
    assert second["run"] == study.run("wgeo")
    printed = lab.json("export", "main")
    assert study.to_dict() == printed
    assert table.eodds_joint.tolist() == [row["eodds"]["joint"]["mean"] for row in printed["rows"]]
    assert trained.to_dict() == lab.json("show", trained.id)
    assert len(trained.history()) == 3
    assert first["fairer"].config["parent"] == trained.id

    groups = trained.report().groups.set_index("group")
    assert len(first["missed"]) == groups.fn["F"]
    assert first["audit"].groups.set_index("group").tp.to_dict() == groups.tp.to_dict()
    own = wgeo.audit(
        lab.store.folder(trained.id).predictions("test"),
        label="ill",
        score="logit_ill",
        attributes=["age", "sex"],
        patient="patient",
        threshold=trained.report().thresholds["ill"],
    ).to_dict()
    stored = trained.report().to_dict()
    for key in ("auc", "auc_interval", "eodds", "chance", "p_value", "disparity_p"):
        assert own[key] == stored[key]
    assert trained.predictions().predicted_ill.sum() == (groups.tp + groups.fp)[["F", "M"]].sum()

    keys = {"label": "ill", "attributes": ["age:60", "sex"], "features": "x*", "patient": "patient"}
    with pytest.warns(UserWarning, match="patient"):
        external = wgeo.evaluate(trained.id, first["frame"][:600], **keys).wait()
    assert external.report().to_dict()["rows"] == 600
    for shown in (study, trained, first["fairer"], external, wgeo.open_store()):
        assert "<table" in shown._repr_html_()
        assert "synthetic" in str(shown) or shown is external


@pytest.mark.slow
def test_a_run_outlives_its_python_in_a_folder_with_its_own_packages(lab):
    for name in ("trainers", "studies"):
        (lab.folder / f"{name}.py").write_text("raise SystemExit('shadowed')")
    shutil.copy(MANUAL.parents[1] / "examples/focal.py", lab.folder)

    def python(script):
        command = [sys.executable, "-c", f"import os, wgeo\n{script}"]
        options = {"cwd": lab.folder, "start_new_session": True, "text": True}
        return subprocess.run(command, capture_output=True, **options)

    killed = python(
        "from focal import Focal\nwgeo.train('cohort', method=Focal, epochs=2)\nos.killpg(0, 9)"
    )
    assert killed.returncode == -9, killed.stderr
    (queued,) = lab.store.runs()
    until(lambda: not lab.store.run(queued.id).active)
    scored = python(f"print(len(wgeo.open_store().run('{queued.id}').wait().predict('cohort')))")
    assert scored.stdout == "900\n", scored.stderr
