import json

import numpy as np
import pandas as pd
import pytest

from tests.studies.audit.auditing import invoke
from tests.trainers.metrics import simulated


@pytest.fixture
def frame():
    random = np.random.default_rng(0)
    truth = simulated.cohort(random, 600, images=2)
    logit = simulated.scores(random, truth, age_shift=0.8)[:, 0]
    return pd.DataFrame(
        {
            "id": truth.patients,
            "split": np.array(["train", "validation", "test", "test"])[truth.patients % 4],
            "ill": truth.labels[:, 0].astype(int),
            "p": 1 / (1 + np.exp(-logit)),
            "logit": logit,
            "rank": logit.argsort().argsort() + 1,
            "age": 45 + 30 * truth.groups[:, 0],
            "sex": np.array(["F", "M"])[truth.groups[:, 2]],
        }
    )


@pytest.fixture
def run(tmp_path):
    def run(frame, flags, **saving):
        frame.to_csv(tmp_path / "t.csv", index=False, **saving)
        return invoke(tmp_path / "t.csv", flags)

    return run


@pytest.fixture
def report(run):
    return lambda frame, flags, **saving: json.loads(run(frame, f"{flags} --json", **saving).stdout)
