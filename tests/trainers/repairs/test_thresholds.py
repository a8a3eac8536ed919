"""The torch-free repair, on synthetic scores whose unfairness is known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import check_grad

from trainers.metrics.evaluate import (
    evaluate,
    false_positive_rates,
    fit_thresholds,
    matched_thresholds,
)
from trainers.metrics.truth import Attribute, Truth
from trainers.repairs import solver
from trainers.repairs.offsets import GroupOffsets, add_offsets, by_group, unmatched
from trainers.repairs.thresholds import fit_offsets

ATTRIBUTES = (Attribute("age", ("<60", "60+")), Attribute("sex", ("F", "M")))


def scored(rows=3000, bias=(0.8,), seed=0):
    """Each label's scores are too high for the old, by its `bias`."""
    random = np.random.default_rng(seed)
    groups = random.integers(2, size=(rows, 2)).astype(np.int16)
    labels = (random.random((rows, len(bias))) < 0.3).astype(np.float32)
    logits = 1.6 * labels + random.normal(size=labels.shape) + groups[:, :1] * bias - 1.5
    names = tuple(f"y{label}" for label in range(len(bias)))
    return logits, Truth(names, ATTRIBUTES, labels, groups, np.arange(rows))


def fitted(logits, truth, budget=0.01, share=0.2):
    validation = np.arange(len(truth)) < share * len(truth)
    return fit_offsets(logits, truth, validation, fit_thresholds(logits, truth), budget)


def test_offsets_undo_a_known_bias_on_new_patients():
    found = fitted(*scored())
    age, sex = by_group(found.offsets, 0).values()
    assert age["<60"] - age["60+"] == pytest.approx(0.8, abs=0.15)
    assert sex["F"] - sex["M"] == pytest.approx(0, abs=0.15)

    logits, truth = scored(20_000, seed=1)
    before = fit_thresholds(logits, truth)
    repaired = add_offsets(logits, found.offsets, truth)
    after = matched_thresholds(repaired, truth, false_positive_rates(logits, truth, before))
    gap = evaluate(logits, truth, before, resamples=0).eodds["age"]
    assert evaluate(repaired, truth, after, resamples=0).eodds["age"] < gap / 4


def costs(record):
    parent, chosen = record.path[0], record.chosen
    return parent.auc - chosen.auc, parent.held_out_auc - chosen.held_out_auc


def test_the_budget_holds_on_validation_where_training_rows_understate_the_cost():
    logits, truth = scored(12_000, bias=(1.2,))
    kept = (truth.groups[:, 0] == truth.labels[:, 0]) | (np.arange(12_000) % 3 == 0)
    logits, truth = logits[kept], truth.take(kept)
    training = np.arange(len(truth)) >= 0.3 * len(truth)
    logits[training] += 0.6 * truth.labels[training]
    record = fitted(logits, truth, share=0.3).record
    on_fitted, held_out = costs(record)
    assert record.notes == ()
    assert on_fitted < 0.009 < held_out <= 0.01


@pytest.mark.parametrize("budget", [0, 0.004, 0.01])
def test_the_budget_is_reached_and_not_passed(budget):
    logits, truth = scored()
    # The old are ill more often, so that their higher scores are worth some AUC.
    kept = (truth.groups[:, 0] == truth.labels[:, 0]) | (np.arange(3000) % 3 == 0)
    record = fitted(logits[kept], truth.take(kept), budget).record
    assert budget - 0.0005 <= max(costs(record)) <= budget + 1e-12
    assert record.changed == (budget > 0)
    assert [p.strength for p in record.path] == sorted(p.strength for p in record.path)
    assert record.path[-1].joint_eodds < record.path[0].joint_eodds / 2


def test_fair_scores_are_seldom_touched():
    results = [fitted(*scored(600, bias=(0,), seed=seed)) for seed in range(20)]
    left = [found for found in results if not found.record.changed]
    assert len(left) >= 17
    assert all(found.offsets == () for found in left)
    assert "no gap beyond chance" in left[0].record.notes[0]


def test_too_few_patients_change_nothing_however_many_rows_they_have():
    logits, truth = scored(bias=(3,))
    found = fitted(logits, replace(truth, patients=np.arange(3000) % 4 * 2 + truth.groups[:, 0]))
    assert found.offsets == ()
    assert "too few patients" in found.record.notes[0]


def test_only_the_label_with_a_gap_is_moved_whatever_is_missing():
    logits, truth = scored(bias=(0.8, 0, 0.8))
    truth.labels[::7, 0] = truth.labels[:, 2] = np.nan
    truth.groups[::5, 0] = -1
    found = fitted(logits, truth)
    moved = add_offsets(logits, found.offsets, truth) - logits
    assert moved[:, 0].std() > 0.2
    assert not moved[:, 1:].any()
    assert [note.partition(":")[0][-2:] for note in found.record.notes] == ["y1", "y2"]
    age = found.offsets[0]
    shares = np.bincount(truth.groups[:, 0] + 1)[1:] / 2400
    assert age.average[0] == pytest.approx(shares @ [offset[0] for offset in age.groups.values()])


def test_a_group_of_one_missed_patient_gets_the_average_offset():
    logits, truth = scored()
    truth = replace(truth, attributes=(Attribute("age", ("<60", "60+", "alone")), ATTRIBUTES[1]))
    truth.groups[0, 0], truth.labels[0], logits[0] = 2, 1, -9
    age = fitted(logits, truth).offsets[0]
    assert age.groups["alone"] == age.average
    assert age.groups["<60"][0] - age.groups["60+"][0] == pytest.approx(0.8, abs=0.15)


def test_memorised_training_rows_are_left_out():
    logits, truth = scored()
    training = slice(1500, None)
    logits[training] += 8 * truth.labels[training] - 4
    found = fitted(logits, truth, share=0.5)
    assert found.record.changed
    assert found.record.rows == 1500
    assert "memorised" in found.record.notes[0]
    alone = slice(1500)
    thresholds = fit_thresholds(logits, truth)
    same = fit_offsets(logits[alone], truth.take(alone), np.ones(1500, bool), thresholds)
    assert by_group(found.offsets, 0)["age"] == pytest.approx(
        by_group(same.offsets, 0)["age"], abs=1e-3
    )


@pytest.mark.parametrize("share", [0.2, 1])
def test_a_held_out_score_does_not_depend_on_its_own_label(share):
    logits, truth = scored(1000)
    validation, flipped = np.arange(1000) < share * 1000, truth.labels.copy()
    flipped[:200:5] = 1 - flipped[:200:5]
    first, second = (
        fit_offsets(logits, replace(truth, labels=labels), validation, [0.0], 1)
        for labels in (truth.labels, flipped)
    )
    assert first.offsets != second.offsets
    assert np.array_equal(first.held_out[:200:5], second.held_out[:200:5])
    assert not np.allclose(first.held_out, logits[validation])


def test_offsets_are_found_by_name():
    offsets = (GroupOffsets("age", {"<60": (1.0,), "60+": (-1.0,)}, (0.25,)),)
    attributes = (ATTRIBUTES[1], Attribute("AGE", ("60+", "<60", "60"), trains=False))
    groups = np.array([[0, 0], [0, 1], [0, 2], [0, -1]], np.int16)
    truth = Truth((), attributes, np.zeros((4, 0), np.float32), groups, np.arange(4))
    zeros = np.zeros((4, 1), np.float32)
    assert add_offsets(zeros, offsets, truth).ravel().tolist() == [-1, 1, 0.25, 0.25]
    assert "(1 row)" in unmatched(offsets, truth)[0]
    assert unmatched(offsets, truth.take([0, 1, 3])) == ()
    by_sex = (GroupOffsets("Sex", {"male": (1.0,), "Female": (2.0,)}, (0.0,)),)
    assert set(add_offsets(zeros, by_sex, truth).ravel()) == {2}
    without = replace(truth, attributes=(), groups=groups[:, :0])
    assert set(add_offsets(zeros, offsets, without).ravel()) == {0.25}
    assert "does not give" in unmatched(offsets, without)[0]


def test_thinning_a_large_cohort_hardly_moves_the_offsets(monkeypatch):
    whole = by_group(fitted(*scored(8000)).offsets, 0)["age"]
    monkeypatch.setattr(solver, "MOST_ROWS", 800)
    assert by_group(fitted(*scored(8000)).offsets, 0)["age"] == pytest.approx(whole, abs=0.01)


def test_the_gradient_is_the_objectives(monkeypatch):
    errors, minimize = [], solver.minimize

    def checked(objective, w, strength, *others, **options):
        value, slope = (lambda w, i=i: objective(w, *strength)[i] for i in (0, 1))
        errors.append(check_grad(value, slope, w + 0.1) / np.linalg.norm(slope(w + 0.1)))
        return minimize(objective, w, strength, *others, **options)

    monkeypatch.setattr(solver, "minimize", checked)
    fitted(*scored(500))
    assert errors
    assert max(errors) < 1e-4


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(2, 400), st.floats(0, 5), st.sampled_from([1e-3, 1, 1e3]), st.booleans())
def test_any_scores_give_finite_offsets_within_the_budget(rows, bias, scale, tied):
    logits, truth = scored(rows, (bias,), seed=rows)
    logits = (logits.round() if tied else logits) * scale
    found = fitted(logits, truth)
    assert np.isfinite(add_offsets(logits, found.offsets, truth)).all()
    assert found.record.changed or found.record.notes
    if found.record.changed and found.record.rows == rows:
        assert found.record.chosen.auc >= found.record.path[0].auc - 0.01 - 1e-9
