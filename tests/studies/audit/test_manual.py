"""The examples in docs/audit.md, run as they are printed, on synthetic tables."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

from tests.studies.audit.auditing import invoke
from tests.studies.audit.test_repair import predictions

PAGE = (Path(__file__).parents[3] / "docs" / "audit.md").read_text("utf-8")


def test_the_examples_work_and_the_repairs_keys_are_listed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = predictions(1.0, rows=1500).assign(view=np.resize(["PA", "AP"], 1500))
    names = {"ill": "y_Effusion", "p": "prob_Effusion", "id": "patient_id"}
    frame.rename(columns=names).to_csv("predictions.csv")
    frame = frame.assign(path=frame.id, diagnosis=np.where(frame.ill, "malignant", "benign"))
    frame[["path", "p"]].to_parquet("scores.parquet")
    frame[["path", "diagnosis"]][::-1].to_csv("truth.csv", index=False)
    frame.set_index(frame.id.rename("Image Index"))[["sex", "age", "view"]].to_csv("people.csv")

    examples = re.findall(r"```sh\nwgeo audit (\S+) (.*?)```", PAGE.replace("\\\n", ""), re.DOTALL)
    plain, joined, repaired = (
        json.loads(invoke(table, f"{flags} --json").stdout) for table, flags in examples
    )
    assert plain["rows"] == 500
    assert "under-diagnoses" in Path("report.html").read_text("utf-8")
    assert joined["rows"] == 750
    assert joined["auc"] > 0.7
    assert len(pd.read_csv("repaired.csv").repaired_predicted_y_Effusion) == 1500
    assert [key for key in repaired["repair"] if f"`{key}`" not in PAGE] == []
