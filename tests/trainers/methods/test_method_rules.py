"""Each method against its published rule, on cases small enough to work out on paper."""

import math

import numpy as np
import pytest
import torch

from trainers.methods.adv import reverse_gradient
from trainers.methods.fami import score_coefficients
from trainers.methods.method import Batch, build_method, mean_bce
from trainers.methods.rows import TrainingRows
from trainers.metrics.truth import Attribute, Truth
from trainers.settings.config import resolve


def build(name, labels, *attributes, width=2, **settings):
    """The method, and all its rows as one batch. An attribute is a list of group numbers."""
    labels = np.array(labels, np.float32).reshape(len(labels), -1)
    described = tuple(
        Attribute(f"a{i}", tuple(map(str, range(max(codes) + 1))))
        for i, codes in enumerate(attributes)
    )
    groups, positions = np.array(attributes, np.int16).T, np.arange(len(labels))
    rows = TrainingRows.of(Truth(("y",) * labels.shape[1], described, labels, groups, positions))
    torch.manual_seed(0)
    method = build_method(resolve(name, 0, settings, images=False), rows, width)
    membership = torch.from_numpy(rows.membership).float()
    return method, Batch(torch.from_numpy(positions), torch.from_numpy(labels), membership, 1.0)


def logits_with_loss(losses, batch):
    margins = -torch.tensor(losses, dtype=torch.float32).view_as(batch.labels).expm1().log()
    return margins * (2 * batch.labels.nan_to_num() - 1)


def part(batch, rows):
    return Batch(*(tensor[rows] for tensor in batch[:3]), batch.progress)


def draw(method, steps, size):
    return method.sample(steps, size, np.random.default_rng(0))


def test_bce_is_a_mean_over_labels_of_the_rows_that_have_them():
    _, batch = build("baseline", [[1, 0], [0, math.nan], [1, math.nan]], [0, 0, 1])
    logits = logits_with_loss([[1, 5], [2, 9], [3, 9]], batch)
    assert mean_bce(logits, batch.labels).item() == pytest.approx((2 + 5) / 2)


def test_wgeo_counts_how_often_each_group_is_the_worst():
    method, batch = build("wgeo", [1, 1, 0, 0], [0, 1, 0, 1])
    for losses in ([2, 1, 1, 2], [2, 1, 1, 2], [1, 2, 1, 2]):
        method.loss(logits_with_loss(losses, batch), None, batch)
    method.loss(torch.zeros(2, 1), None, part(batch, [0, 0]))  # No negatives: nobody is g−.
    shares = [(p.attribute, p.group, p.eo_pos, p.eo_neg) for p in method.picked()]
    assert shares == [("a0", "0", 0.75, 0), ("a0", "1", 0.25, 0.75)]
    method.end_epoch(1, None)
    assert {p.eo_pos for p in method.picked()} == {0}


class TestGdro:
    LABELS, GROUPS = (0, 0, 0, 1, 1), (0, 0, 1, 0, 1)

    def test_minimises_the_loss_under_the_updated_weights(self):
        method, batch = build("gdro", self.LABELS, self.GROUPS, gdro_eta=math.log(2))
        logits = logits_with_loss([0.5, 1.5, 2, 3, 1], batch).requires_grad_()
        total = method.loss(logits, None, batch)["total"]
        # Cell losses 1, 2, 3, 1 give q ∝ 2, 4, 8, 2.
        assert method.log_q.exp()[0].tolist() == pytest.approx([2 / 16, 4 / 16, 8 / 16, 2 / 16])
        assert total.item() == pytest.approx((2 + 8 + 24 + 2) / 16)
        total.backward()
        shares = torch.tensor([[1], [1], [4], [8], [2]]) / 16
        torch.testing.assert_close(logits.grad, shares * (logits.sigmoid() - batch.labels))

    def test_a_cell_absent_from_the_batch_has_loss_zero(self):
        method, batch = build("gdro", self.LABELS, self.GROUPS, gdro_eta=math.log(2))
        batch = part(batch, [2, 4])
        total = method.loss(logits_with_loss([2, 1], batch), None, batch)["total"]
        assert total.item() == pytest.approx((4 * 2 + 2 * 1) / (1 + 4 + 1 + 2))

    def test_each_labels_weight_moves_to_its_own_worst_cell(self):
        labels = [[0, 0], [0, 0], [1, 1], [1, 1]]
        method, batch = build("gdro", labels, [0, 1, 0, 1], gdro_eta=0.1)
        for _ in range(100):
            method.loss(logits_with_loss([[1, 2], [1, 1], [1, 1], [2, 1]], batch), None, batch)
        assert method.log_q.exp().flatten().tolist() == pytest.approx(
            [0, 0, 0, 1, 1, 0, 0, 0], abs=1e-3
        )

    def test_a_cell_with_no_rows_gets_no_weight(self):
        method, _ = build("gdro", [0, 0, 1, 1], [0, 1, 0, -1])
        assert method.log_q.exp()[0].tolist() == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0])

    def test_draws_cells_equally_often_unless_told_not_to(self):
        for balanced, expected in ((True, [1, 1, 2, 2, 2]), (False, [1.6] * 5)):
            method, _ = build("gdro", self.LABELS, self.GROUPS, gdro_balanced=balanced)
            drawn = np.bincount(draw(method, 4000, 8).ravel()) / 4000
            assert drawn.tolist() == pytest.approx(expected, abs=0.06)

    @pytest.mark.parametrize(("rows", "most"), [(100, 0.011), (4000, 0.006)])
    def test_a_cell_of_one_row_does_not_fill_the_batches(self, rows, most):
        others = np.arange(rows)
        method, _ = build("gdro", [1, *others % 2], [2, *others // 2 % 2])
        assert 0 < (draw(method, 1000, 100) == 0).mean() < most

    def test_a_row_in_no_group_still_trains(self):
        method, batch = build("gdro", [*self.LABELS, 1], [*self.GROUPS, -1])
        logits = torch.zeros(6, 1, requires_grad=True)
        method.loss(logits, None, batch)["total"].backward()
        assert logits.grad[5] < 0
        assert 5 in draw(method, 50, 8)


class TestJtt:
    def test_weights_exactly_the_first_stages_errors(self):
        method, _ = build(
            "jtt", [[1, 0], [1, 1], [0, math.nan], [0, 0]], [0, 0, 1, 1], jtt_weight=3
        )
        first = torch.tensor([[2.0, 1], [-0.1, 3], [0.1, 5], [-2, -1]])
        method.end_epoch(-1, lambda: -first)
        assert (method.weights == 1).all()
        method.end_epoch(0, lambda: first)
        method.end_epoch(1, lambda: -first)
        assert method.weights.tolist() == [[1, 3], [3, 1], [3, 1], [1, 1]]

    def test_equals_repeating_the_errors(self):
        method, batch = build("jtt", [1, 1, 0], [0, 0, 1], jtt_weight=4)
        method.end_epoch(0, lambda: torch.tensor([[1.0], [-1], [-1]]))
        total = method.loss(logits_with_loss([1, 2, 3], batch), None, batch)["total"]
        assert total.item() == pytest.approx(np.mean([1, 2, 2, 2, 2, 3]))

    @pytest.mark.parametrize(("epochs", "first"), [(30, 3), (25, 3), (10, 1), (2, 1)])
    def test_the_first_stage_is_a_tenth_of_the_epochs(self, epochs, first):
        assert build("jtt", [0, 1], [0, 1], epochs=epochs)[0].first_stage_epochs == first


class TestFairBatch:
    # Negatives: 40 of group 0 and 20 of group 1. Positives: 10 and 30.
    SIZES = (40, 20, 10, 30)
    CELLS = np.repeat(np.arange(4), SIZES)

    def moved(self, losses, epochs_run=1, **settings):
        settings["fairbatch_alpha"] = 0.005  # as published
        method, batch = build("fairbatch", self.CELLS // 2, self.CELLS % 2, **settings)
        for _ in range(epochs_run):
            method.end_epoch(1, lambda: logits_with_loss(np.array(losses)[self.CELLS], batch))
        return method

    @pytest.mark.parametrize(
        ("losses", "shares"),
        [
            ((1, 1, 1, 1), (2 / 3, 1 / 3, 0.25, 0.75)),
            ((1, 2, 4, 1), (2 / 3, 1 / 3, 0.255, 0.745)),
            ((1, 3, 2, 1), (2 / 3 - 0.005, 1 / 3 + 0.005, 0.25, 0.75)),
        ],
    )
    def test_moves_alpha_to_the_worse_group_across_the_larger_gap(self, losses, shares):
        assert self.moved(losses, epochs=400).shares.flatten().tolist() == pytest.approx(shares)

    def test_every_batch_holds_the_new_shares(self):
        method = self.moved((1, 1, 2, 1), epochs=8)  # α = 0.005 · 400 / 8 = 0.25
        for rows in draw(method, 7, 30):
            assert np.bincount(self.CELLS[rows]).tolist() == [12, 6, 6, 6]

    def test_starts_by_drawing_each_row_once(self):
        assert sorted(draw(self.moved((), 0), 10, 10).ravel()) == list(range(100))

    def test_no_cell_starves(self):
        shares = self.moved((1, 1, 2, 1), epochs_run=9, epochs=8).shares
        assert shares[0, 1].tolist() == pytest.approx([0.925, 0.075])

    def test_takes_the_widest_gap_of_any_attribute_and_keeps_prevalence(self):
        labels = [0, 0, 0, 0, 1, 1, 1, 1, 1]
        first, second = [0, 0, 1, 1, 0, 0, 1, 1, -1], [0, 1, 0, 1, 0, 1, 0, 1, -1]
        method, batch = build("fairbatch", labels, first, second, epochs=20, fairbatch_alpha=0.005)
        method.end_epoch(1, lambda: logits_with_loss([1, 1, 1, 1, 1, 3, 2, 4, 9], batch))
        assert method.shares[0, 1].tolist() == pytest.approx([0.5, 0.5, 0.4, 0.6])
        assert method.row_weights().tolist() == pytest.approx([1, 1, 1, 1, 0.8, 1.2, 0.8, 1.2, 1])


class TestAdversary:
    def test_reversal_keeps_values_and_flips_gradients(self):
        values = torch.tensor([0.1, -7.0], requires_grad=True)
        passed = reverse_gradient(values, 0.25)
        assert torch.equal(passed, values)
        passed.backward(torch.tensor([4.0, 8.0]))
        assert values.grad.tolist() == [-1, -2]

    def test_strength_follows_ganins_schedule(self):
        method, _ = build("adv", [0, 1], [0, 1])
        strengths = [method.strength(progress) for progress in (0, 0.1, 1)]
        assert strengths == pytest.approx([0, 0.23106, 0.49995], abs=1e-5)

    def test_the_adversary_descends_and_the_features_ascend(self):
        attributes = [0, 1, 2, -1], [1, -1, 0, 0]
        method, batch = build("adv", [0, 1, 0, 1], *attributes)
        features = torch.randn(4, 2, requires_grad=True)
        plain = sum(
            torch.nn.functional.cross_entropy(head(features), torch.tensor(g), ignore_index=-1)
            for head, g in zip(method.heads, attributes, strict=True)
        )
        total = method.loss(torch.zeros(4, 1), features, batch)["total"]
        leaves = [features, *method.parameters()]
        expected, found = torch.autograd.grad(plain, leaves), torch.autograd.grad(total, leaves)
        torch.testing.assert_close(found[0], -0.5 * math.tanh(5) * expected[0])
        torch.testing.assert_close(found[1:], expected[1:])

    def test_it_can_see_logits_and_labels_instead(self):
        method, batch = build("adv", [0, 1, math.nan], [0, 1, 1], adv_input="logits")
        logits = torch.ones(3, 1, requires_grad=True)
        method.loss(logits, None, batch)["adversary"].backward()
        assert (logits.grad != 0).flatten().tolist() == [True, True, False]


class TestFami:
    def test_recovers_a_gaussians_score_from_its_moments(self):
        # Mean 1 and variance 4: the score is −(v − 1) / 4.
        moments = torch.tensor([1.0, 1, 5, 13, 73, 281, 1741])
        assert score_coefficients(moments).tolist() == pytest.approx([-0.25, 0.25, 0, 0], abs=2e-3)

    @staticmethod
    def gaussians(rows, deviations, means=(0, 0)):
        groups = np.arange(rows) % 2
        noise = np.random.default_rng(0).normal(size=rows)
        logits = torch.tensor(np.take(means, groups) + np.take(deviations, groups) * noise)
        return groups, logits.float()[:, None]

    @pytest.mark.parametrize(
        ("means", "deviations"), [((-4.5, -3.5), (2, 2)), ((0, 0), (1, 1.3))], ids=str
    )
    def test_the_gap_matches_the_closed_form_for_gaussians(self, means, deviations):
        groups, logits = self.gaussians(100_000, deviations, means)
        method, batch = build("fami", np.zeros(len(groups)), groups)
        at = logits.clone().requires_grad_()
        densities = torch.distributions.Normal(torch.tensor(means), torch.tensor(deviations))
        logs = densities.log_prob(at)
        ratio = logs[np.arange(len(groups)), groups] - logs.logsumexp(1)
        (exact,) = torch.autograd.grad(ratio.sum(), at)
        error = method.score_gap(logits, batch.membership) - exact
        assert error.abs().mean() < 0.08 * exact.abs().mean()

    def test_the_surrogates_gradient_is_mu_times_the_gap_summed_over_attributes(self):
        groups, logits = self.gaussians(200, (1, 1), (0, 1))
        alone, batch = build("fami", np.zeros(200), groups)
        gap = alone.score_gap(logits, batch.membership)
        twice, batch = build("fami", np.zeros(200), groups, 1 - groups, fami_mu=0.3)
        terms = twice.loss(logits.requires_grad_(), None, batch)
        (gradient,) = torch.autograd.grad(terms["total"] - terms["bce"], logits)
        torch.testing.assert_close(gradient, 0.3 * 2 * gap / 200, atol=1e-6, rtol=1e-3)

    def test_running_moments_find_the_shift_from_three_rows_a_batch(self):
        groups = np.tile([1] * 3 + [0] * 60 + [-1], 200)
        logits = torch.randn(len(groups), 1, generator=torch.Generator().manual_seed(0))
        logits[groups == 1] += 1
        method, batch = build("fami", np.zeros(len(groups)), groups)
        pairs = zip(logits.split(64), batch.membership.split(64), strict=True)
        gaps = torch.cat([method.score_gap(*pair) for pair in pairs])
        assert gaps[groups == 1].mean().item() == pytest.approx(0.95, abs=0.3)
        assert (gaps[groups == -1] == 0).all()

    def test_constant_logits_give_no_push(self):
        method, batch = build("fami", [0, 1, 0, 1], [0, 1, 1, 1])
        assert method.score_gap(torch.full((4, 1), 3.0), batch.membership).abs().max() < 1e-6
