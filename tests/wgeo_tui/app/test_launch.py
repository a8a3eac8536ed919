import shlex

from msgspec.structs import replace
from typer.testing import CliRunner

from studies.plans.requests import KIND_OPTIONS, options_of
from tests.wgeo_tui.app.driver import LARGE, opened
from wgeo_tui.app.launch.draft import Draft
from wgeo_tui.cli.main import app as wgeo


def test_every_option_has_a_field():
    for kind in KIND_OPTIONS:
        drafts = (
            Draft(
                {"kind": kind, "on": "slurm", "method": method, "methods": "all", "more": "shown"}
            )
            for method in options_of("train")["method"].choices
        )
        own = Draft({"kind": kind, "method": "mine.py:Mine", "methods": "mine.py:Mine"})
        offered = {field.name for draft in (*drafts, own) for field in draft.fields({})}
        # An ablation trains only wgeo, so the other methods' options would have no effect.
        missing = set(options_of(kind)) - offered
        assert not missing or (kind == "ablate" and not any("lambda" in name for name in missing))


async def test_the_form_asks_first_for_what_a_newcomer_must_decide(stage):
    async with opened(stage.store) as user:
        await user.press("n", "right")
        for asked in ("dataset", "name", "methods", "seeds", "model", "epochs", "[folded]"):
            assert asked in user.screen
        assert "lambda pos" not in user.screen
        await user.fill(lambda_pos=2)
        await user.go_to_field("more")
        await user.press("enter")
        assert "lambda pos" in user.screen  # a changed value is never hidden
        assert "lambda neg" not in user.screen


async def test_a_choice_that_allows_own_code_takes_typed_text(stage):
    async with opened(stage.store) as user:
        await user.press("n")
        form = user.app.screen.form
        await user.go_to_field("method")
        await user.press("left")
        assert form.values["method"] == "fami"
        await user.type("wgeo_mine.py:Mine")
        await user.press("down", "up", "left")
        assert form.values["method"] == "wgeo_mine.py:Mine"
        assert "wgeo_mine.py:Mine" in user.line("❯")
        await user.press("end", "ctrl+u", "left")
        assert form.values["method"] == "fami"


async def test_launches_a_benchmark_that_its_command_line_would_launch_too(stage, supervisors):
    async with opened(stage.store) as user:
        await user.press("n", "right")
        assert "needs --name" in user.screen
        await user.press("down", "down")
        await user.type("R&D [v2]")
        await user.fill(methods="baseline,jtt", seeds=3, jtt_weight=5)
        assert "6 runs of toy (synthetic), on cpu" in user.screen
        assert "gdro eta" not in user.screen
        await user.press("ctrl+y", "ctrl+s")
        await user.sees("▾ R&D [v2]")
        study = stage.store.study("R&D [v2]")
        assert study.arms["jtt"] == stage.config("jtt", jtt_weight=5)
        assert user.row.key[0] == study.name
        assert supervisors
        words = shlex.split(user.app.clipboard)
    result = CliRunner().invoke(wgeo, [*words[1:], "--store", "other", "--detach"])
    assert result.exit_code == 0, result.output
    assert (
        type(stage.store)(stage.dataset.parents[1] / "other").study(study.name).members
        == study.members
    )


async def test_checks_as_you_type(stage):
    count = len(stage.store.runs())
    async with opened(stage.store, LARGE) as user:
        await user.press("n")
        assert user.line("epochs").split()[1:3] == ["epochs", "4"]  # the dataset file's default
        await user.fill(epochs="0")
        assert "must be at least 1" in user.line("epochs")
        await user.press("ctrl+s")
        await user.fill(epochs="2", model="resnet43")
        assert "Did you mean 'resnet34'" in user.screen
        await user.fill(model="", dataset="~no-user/[/x].toml")
        assert "Cannot read the dataset file ~no-user/[/x].toml" in user.screen
        await user.press("ctrl+s")
        assert "Cannot read the dataset file" in user.screen
        await user.press("ctrl+o")
        await user.press("enter")
        assert "✓ 1 run" in user.screen
    assert len(stage.store.runs()) == count


async def test_slurm_fields_appear_and_are_given_only_on_slurm(stage):
    async with opened(stage.store, LARGE) as user:
        await user.press("n")
        assert "partition" not in user.screen
        await user.go_to_field("on")
        await user.press("right")
        await user.fill(partition="gpu")
        assert "--on slurm --partition gpu" in user.screen
        await user.go_to_field("on")
        await user.press("left")
        assert "partition" not in user.screen


async def test_a_clone_differs_only_by_its_changes(stage):
    original = stage.store.run(stage.single("gdro", 3, lr=0.01, gdro_balanced=False, select="fair"))
    async with opened(stage.store) as user:
        await user.press("N")
        await user.fill(batch_size=32)
        await user.press("ctrl+s")
        await user.until(lambda: user.row.run.id != original.id)
        assert user.row.run.config == replace(original.config, batch_size=32)


async def test_a_key_repairs_a_run_or_adds_the_repairs_to_a_benchmark(stage):
    parent = stage.store.study("paper").run_ids[2]
    stage.store.folder(parent).best.touch()
    async with opened(stage.store) as user:
        await user.go_to("paper", parent)
        await user.press("R")
        assert "laws forbid" in user.words
        await user.press("right")
        await user.fill(max_auc_drop="0.02")
        await user.press("ctrl+s")
        await user.until(lambda: user.row.run.id != parent)
        config = user.row.run.config
        assert (config.method, config.parent) == ("refit", parent)
        assert config.options == {"max_auc_drop": 0.02}

        before = stage.store.study("paper")
        await user.press("3", "R", "ctrl+s")
        after = stage.store.study("paper")
        assert list(after.arms) == [*before.arms, "thresholds", "refit"]
        assert len(after.members) == len(before.members) + 4


async def test_the_cursor_follows_the_recommendation_and_a_key_confirms_it(stage):
    better = stage.tuning("more", [(0.1, 0.1), (2, 2)])[2]
    async with opened(stage.store) as user:
        await user.press("2")
        assert "❯★    0" in user.screen
        stage.finish(better)
        await user.sees("❯★    2")
        assert "edge" in user.words
        await user.press("c", "y")
        assert stage.store.study("more").plan.confirm


async def test_the_tune_tab_fills_in_and_starts_studies_from_a_trial(stage):
    ids = stage.store.study("search").run_ids
    async with opened(stage.store) as user:
        await user.press("2")
        assert "4 of 5 trials finished" in user.screen
        await user.press("end")
        stage.finish(ids[4])
        await user.sees("5 of 5 trials finished")
        assert f"{stage.store.run(ids[4]).joint_eodds:.3f}" in user.line("❯")

        await user.press("up", "up")
        for key, name in (("b", "search-trial2-benchmark"), ("a", "search-trial2-ablation")):
            await user.press("2", key)
            await user.fill(seeds=1)
            await user.press("ctrl+s")
            await user.until(lambda name=name: user.row.key[0] == name)
            arms = stage.store.study(name).arms
            assert arms["wgeo" if key == "b" else "both"] == stage.config(
                lambda_pos=2, lambda_neg=1
            )
        await user.press("2", "enter")
        assert user.row.key == ("search", ids[2])
