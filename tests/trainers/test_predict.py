import csv
from dataclasses import replace

import numpy as np
import pytest

from tests.trainers.small_runs import configured, run, small_cohort
from trainers.errors import InputError, TrainingError
from trainers.predict import predict
from trainers.runtime import Runtime
from trainers.training.run_folder import RunFolder

COHORT = small_cohort()


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = RunFolder(tmp_path_factory.mktemp("run"))
    run(configured(COHORT), COHORT, folder.path, test=True)
    return folder


def logits(folder, cohort, output):
    predict(folder.best, cohort, output, Runtime("cpu"))
    with output.open() as file:
        return np.array([[float(row["logit_y0"])] for row in csv.DictReader(file)])


@pytest.mark.parametrize("images", [False, True])
def test_gives_the_runs_own_test_scores(images, tmp_path):
    cohort = small_cohort(images_in=tmp_path / "images" if images else None)
    folder = RunFolder(tmp_path / "run")
    run(configured(cohort), cohort, folder.path, test=True)
    predicted = logits(folder, cohort, tmp_path / "out.csv")[cohort.rows("test")]
    np.testing.assert_allclose(predicted, np.load(folder.test_scores), atol=1e-5)


def test_finds_features_by_name_and_keeps_the_runs_standardisation(trained, tmp_path):
    features = np.hstack((COHORT.features[:, ::-1], COHORT.features[:, :1]))
    features[1:] += 100
    other = replace(COHORT, features=features, feature_names=tuple("FEDCBAz"))
    output = tmp_path / "out.csv"
    assert logits(trained, other, output)[0] == logits(trained, COHORT, output)[0]


def test_refuses_other_inputs(trained, tmp_path):
    with pytest.raises(InputError, match=r"lacks features .*'f'"):
        logits(trained, replace(COHORT, feature_names=tuple("abcdez")), tmp_path / "out.csv")
    with pytest.raises(InputError, match=r"trained on features, .* has images"):
        logits(trained, small_cohort(images_in=tmp_path), tmp_path / "out.csv")


def test_never_overwrites_another_kind_of_file(trained, tmp_path):
    table = tmp_path / "metadata.csv"
    table.write_text("precious")
    with pytest.raises(InputError, match="left alone"):
        logits(trained, COHORT, table)
    assert table.read_text() == "precious"
    with pytest.raises(InputError, match="folder is missing"):
        logits(trained, COHORT, tmp_path / "nowhere" / "out.csv")


def test_missing_weights_are_named(tmp_path):
    with pytest.raises(TrainingError, match=r"best\.safetensors"):
        logits(RunFolder(tmp_path), COHORT, tmp_path / "out.csv")
