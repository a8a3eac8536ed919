"""The threshold explorer and the comparison."""

import re

import numpy as np

from tests.wgeo_tui.app.driver import LARGE, opened


def files(store):
    paths = (path for path in store.path.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path: path.read_bytes() for path in paths}


async def test_rates_follow_the_threshold_and_nothing_stored_changes(stage):
    before = files(stage.store)
    async with opened(stage.store, LARGE) as user:
        scores, truth = stage.scores(user.row.run.config, "validation", 2)
        await user.look_at("cataract")
        await user.press("t")
        stored = user.screen
        assert "as stored" in stored

        await user.press("up", "up", "left")
        assert "what if" in user.screen
        explorer = user.app.screen
        threshold = explorer._threshold
        assert f"threshold {1 / (1 + np.exp(-threshold)):.1%}" in user.screen
        for code, group in enumerate(truth.attributes[1].groups):
            members, said_yes = truth.groups[:, 1] == code, scores[:, 1] >= threshold
            rates = (said_yes[members & (truth.labels[:, 1] == y)].mean() for y in (1, 0))
            expected = [f"{rate:.3f}".removeprefix("0") for rate in rates]
            assert re.findall(r"\.\d{3}", user.line(f" {group} "))[:2] == expected

        await user.press(*["down"] * 12)
        assert "Everyone gets the same answer" in user.screen
        await user.press("0")
        assert user.screen == stored
    assert files(stage.store) == before


async def test_named_points_are_fitted_on_validation_and_frozen_for_test(stage):
    run = stage.store.run(stage.store.study("paper").run_ids[0])

    def missed(split, threshold):
        scores, truth = stage.scores(run.config, split, run.selected_epoch)
        return 100 * (scores[truth.labels[:, 0] == 1, 0] < threshold).mean()

    async with opened(stage.store) as user:
        await user.go_to("paper", run.id)
        await user.look_at("glaucoma")
        assert user.titled("test", "epoch 3")
        await user.press("t")
        assert user.titled("validation", "epoch 3")
        await user.press("o", "o")
        threshold = user.app.screen._threshold
        assert "--operating-point sensitivity=0.9 " in user.screen
        assert 9 < missed("validation", threshold) <= 10
        await user.press("v")
        assert "Never choose a threshold on test" in user.screen
        assert f"misses {missed('test', threshold):.0f} of 100 with glaucoma" in user.screen


async def test_missing_scores_give_a_message(stage):
    async with opened(stage.store) as user:
        stage.store.folder(user.row.run.id).validation_scores(2).unlink()
        await user.press("t")
        await user.press("right")
        assert "The scores in" in user.screen


async def test_compares_groups_and_settings(stage):
    ids = stage.store.study("paper").run_ids
    first, second = (stage.store.reports(i).test.labels["glaucoma"] for i in (ids[0], ids[2]))
    async with opened(stage.store, LARGE) as user:
        await user.press("c")
        assert "Mark 2" in user.notices
        await user.go_to("paper", ids[0])
        await user.look_at("glaucoma")
        await user.press("space", "down", "down", "c")
        assert "compare · test" in user.screen
        for a, b in zip(first.groups, second.groups, strict=True):
            change = f"{b.tpr:.3f} {b.tpr - a.tpr:+.3f}".replace("-", "−")
            assert change in user.line(f"{a.attribute} {a.group} ")
        await user.press("end")
        await user.until(lambda: re.search(r"lambda_pos +– +0.5", user.screen))
        assert "batch_size" not in user.screen


async def test_a_comparison_keeps_to_one_split_and_follows_training(stage):
    async with opened(stage.store, LARGE) as user:
        training = user.row.run.id
        await user.press("space")
        await user.go_to("paper", stage.store.study("paper").run_ids[0])
        await user.press("c")
        assert "compare · validation" in user.screen
        stage.train(training, until=3)
        await user.sees("seed 7 · epoch 3")
