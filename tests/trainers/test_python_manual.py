"""The examples in docs/python.md, run as they are printed."""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.trainers.small_runs import configured, run, small_cohort
from trainers.training.run_folder import RunFolder

MANUAL = Path(__file__).parents[2] / "docs" / "python.md"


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
    for example in re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL):
        ran.append({})
        exec(example, ran[-1])
    own_loop, predicting, loading, plain = ran

    assert own_loop["penalty"].total > 0
    assert predicting["made"].rows == 2
    with Path("external.csv").open() as file:
        assert float(next(csv.DictReader(file))["logit_y0"]) == pytest.approx(expected, abs=1e-5)
    assert loading["positive"].shape == (1, 1)
    assert plain["logits"].item() == pytest.approx(expected, abs=1e-5)
