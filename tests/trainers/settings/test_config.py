import pytest

from trainers.errors import InputError
from trainers.settings.config import resolve


def identity(method="wgeo", seed=0, cohort="c", **settings):
    return resolve(method, seed, settings, images=True).identity(cohort)


def test_identity_is_stable_across_releases():
    # Finished runs are found by this hash. If it changes, users retrain everything.
    assert identity() == "d8113dfed29b"


@pytest.mark.parametrize(
    "change",
    [{"seed": 1}, {"cohort": "d"}, {"lr": 0.01}, {"lambda_neg": 0}, {"select": "last"}],
)
def test_what_changes_a_result_changes_the_identity(change):
    assert identity(**change) != identity()


def test_what_cannot_change_a_result_leaves_the_identity():
    assert identity(gdro_eta=1, select_auc_drop=0.5, lambda_pos="0.50") == identity()
    assert identity("baseline", lambda_pos=2) == identity("baseline")
    assert identity(lambda_pos="-0") == identity(lambda_pos=0)


def test_a_weights_file_counts_by_its_contents(tmp_path):
    for name, content in (("a", b"1"), ("b", b"1"), ("c", b"2")):
        (tmp_path / name).write_bytes(content)
    a, b, c = (identity(weights=str(tmp_path / name)) for name in "abc")
    assert a == b != c


def test_settings_round_trip():
    config = resolve("gdro", 3, {"model": "small-cnn", "gdro_balanced": "false"}, images=True)
    assert resolve("gdro", 3, config.settings(), images=True) == config


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"epoch": 3}, "Did you mean 'epochs'"),
        ({"epochs": "2.5"}, "whole number"),
        ({"lr": "nan"}, "a number"),
        ({"lambda_pos": -1}, "at least 0"),
        ({"select": "best"}, "one of auc, last, loss, fair"),
        ({"weights": "/no/such/file"}, "pretrained, none, or the path"),
        ({"model": "small-cnn", "freeze": True}, "trained weights"),
    ],
)
def test_bad_settings_name_the_fix(settings, message):
    with pytest.raises(InputError, match=message):
        resolve("wgeo", 0, settings, images=True)
