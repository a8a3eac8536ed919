from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.trainers.small_runs import configured, small_cohort
from trainers.metrics.evaluate import evaluate
from trainers.metrics.truth import Attribute, Truth
from trainers.training.loop import _rule
from trainers.training.selection import Rule


def history(*epochs):
    """From (AUC, Joint EOdds, loss, constant)."""
    return [
        SimpleNamespace(
            epoch=number,
            validation_loss=loss,
            validation=SimpleNamespace(auc=auc, eodds={"joint": eodds}, constant=constant),
        )
        for number, (auc, eodds, loss, constant) in enumerate(epochs, 1)
    ]


EPOCHS = history(
    (0.50, 0.00, 0.7, True),
    (0.70, 0.10, 0.3, False),
    (0.80, 0.30, 0.4, False),
    (0.78, 0.20, 0.5, False),
    (0.80, None, 0.6, False),
)


@pytest.mark.parametrize(
    ("rule", "drop", "epoch"),
    [("auc", 0, 3), ("last", 0, 5), ("loss", 0, 2), ("fair", 0, 3), ("fair", 0.05, 4)],
)
def test_rules(rule, drop, epoch):
    assert Rule(rule, drop).select(EPOCHS).epoch == epoch


def test_fair_takes_a_constant_classifier_only_when_there_is_no_other():
    assert Rule("fair", 1).select(EPOCHS).epoch == 2
    assert Rule("fair", 1).select(EPOCHS[:1]).epoch == 1


@pytest.mark.parametrize(
    ("rule", "drop", "waited"), [("auc", 0, 2), ("last", 0, 2), ("loss", 0, 3), ("fair", 0.05, 1)]
)
def test_patience_counts_the_epochs_since_the_last_gain(rule, drop, waited):
    assert Rule(rule, drop).epochs_without_gain(EPOCHS) == waited


@pytest.mark.parametrize("distraction", ["hidden attribute", "group of one"])
def test_fair_is_steered_only_by_measurable_groups_of_attributes_that_train(distraction):
    rows = np.arange(400)
    labels, sex, site = rows % 2, rows // 2 % 2, rows // 4 % 2
    attributes = Attribute("sex", ("F", "M", "X")), Attribute("site", ("a", "b"), trains=False)
    even, slightly_uneven = rows // 8 % 5 == 0, (rows // 8 % 5 == 0) | (rows // 2 == 8)
    if distraction == "group of one":
        sex[9], even[9] = 2, True
    else:
        even = (rows // 8 % 5 < 2) & (site == 0)
    groups = np.c_[sex, site].astype(np.int16)
    truth = Truth(("y",), attributes, labels[:, None].astype(np.float32), groups, rows)
    epochs = [
        SimpleNamespace(epoch=n, validation=evaluate(1.0 * (labels ^ wrong)[:, None], truth, [0.5]))
        for n, wrong in enumerate((even, slightly_uneven), 1)
    ]
    config, cohort = configured(small_cohort(), select="fair"), SimpleNamespace(truth=truth)
    assert _rule(config, cohort).select(epochs).epoch == 1
    released = msgspec.structs.replace(config, select_version=1)
    assert _rule(released, cohort).select(epochs).epoch == 2


figure = st.sampled_from([None, 0.1, 0.5, 0.55, 0.6, 0.9])


@given(
    st.lists(st.tuples(figure, figure, st.floats(0, 1), st.booleans()), min_size=1, max_size=8),
    st.sampled_from(["auc", "last", "loss", "fair"]),
)
def test_the_selected_epochs_weights_were_never_dropped(epochs, rule):
    epochs = history(*epochs)
    chosen = Rule(rule, 0.1).select(epochs)
    for end in range(chosen.epoch, len(epochs) + 1):
        assert chosen in Rule(rule, 0.1).contenders(epochs[:end])
