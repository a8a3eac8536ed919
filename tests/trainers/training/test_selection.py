from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from trainers.training.selection import contenders, select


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
    assert select(EPOCHS, rule, drop).epoch == epoch


def test_fair_takes_a_constant_classifier_only_when_there_is_no_other():
    assert select(EPOCHS, "fair", 1).epoch == 2
    assert select(EPOCHS[:1], "fair", 1).epoch == 1


figure = st.sampled_from([None, 0.1, 0.5, 0.55, 0.6, 0.9])


@given(
    st.lists(st.tuples(figure, figure, st.floats(0, 1), st.booleans()), min_size=1, max_size=8),
    st.sampled_from(["auc", "last", "loss", "fair"]),
)
def test_the_selected_epochs_weights_were_never_dropped(epochs, rule):
    epochs = history(*epochs)
    chosen = select(epochs, rule, 0.1)
    for end in range(chosen.epoch, len(epochs) + 1):
        assert chosen in contenders(epochs[:end], rule, 0.1)
