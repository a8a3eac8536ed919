import math
import re
import sqlite3
from contextlib import closing

from studies.devices.machine import Gpu, Gpus
from studies.results.verdict import report_verdict
from studies.store.store import Store
from tests.wgeo_tui.app.driver import LARGE, opened
from tests.wgeo_tui.app.stores import Stage
from trainers.metrics.reading import standings
from wgeo_tui.app.machine_strip import Load


def assert_shows(user, label):
    """Every group's counts, rates and mark, and every gap in view, are those of the report."""
    for standing in standings(label):
        g = standing.group
        line = user.line(f" {g.tp + g.fn}/{g.fp + g.tn} ")
        tpr, fpr = re.findall(r"(?<=[·█▏▎▍▌▋▊▉] )(\.\d+|1\.0+)", line.partition(g.group)[2])
        digits = len(tpr) - 1
        assert (float(tpr), float(fpr)) == (round(g.tpr, digits), round(g.fpr, digits))
        assert standing.mark in line
        assert ("↓" in line) == ("lowest" in (standing.tpr, standing.fpr))
    assert f"Joint EOdds {label.eodds['joint']:.3f}" in user.screen
    if user.app.size == LARGE:
        for key in label.eodds:
            figures = (label.eom[key], label.eodds[key], label.chance[key])
            pattern = " +".join((key.replace("joint", "Joint"), *(f"{x:.3f}" for x in figures)))
            assert re.search(pattern, user.screen)
        assert f"threshold {1 / (1 + math.exp(-label.threshold)):.1%}" in user.screen


async def test_a_small_screen_has_the_answer_first_and_one_eodds(stage):
    run_id = stage.store.study("paper").run_ids[0]
    async with opened(stage.store) as user:
        assert user.screen.count("EOdds") == 1
        await user.go_to("paper", run_id)
        assert user.screen.count("EOdds") == 1
        assert " ".join(report_verdict(stage.store.reports(run_id).test).fails) in user.words


async def test_a_run_of_an_earlier_release_gains_the_new_marks(stage):
    run_id = stage.store.study("paper").run_ids[0]
    report = stage.store.reports(run_id).test
    with closing(sqlite3.connect(stage.store.database)) as db, db:
        by_label = ", ".join(f"'$.labels.{name}.eodds_measurable'" for name in report.labels)
        old = f"json_remove(record, '$.eodds_measurable', '$.disparity_p', {by_label})"
        db.execute(f"UPDATE reports SET record = {old} WHERE run = ?", [run_id])
    async with opened(stage.store) as user:
        await user.go_to("paper", run_id)
        assert user.app.main.runs.detail.shown.report == report


async def test_opens_on_the_newest_run_and_follows_it_to_its_test_report(stage):
    run_id = stage.store.runs()[-1].id
    async with opened(stage.store) as user:
        assert user.row.run.id == run_id
        await user.look_at("glaucoma")
        assert user.titled("validation", "epoch 2/4")
        assert "synthetic" in user.screen
        assert_shows(user, stage.store.epochs(run_id)[1].validation.labels["glaucoma"])

        stage.train(run_id, until=3)
        await user.until(lambda: user.titled("validation", "epoch 3/4"))
        assert_shows(user, stage.store.epochs(run_id)[2].validation.labels["glaucoma"])

        stage.finish(run_id, kept=3)
        await user.until(lambda: user.titled("test", "epoch 3/4 kept"))
        assert_shows(user, stage.store.reports(run_id).test.labels["glaucoma"])


async def test_switches_split_epoch_and_label(stage):
    run_id = stage.store.study("paper").run_ids[2]
    reports, epochs = stage.store.reports(run_id), stage.store.epochs(run_id)
    async with opened(stage.store, LARGE) as user:
        await user.go_to("paper", run_id)
        await user.look_at("cataract")
        assert_shows(user, reports.test.labels["cataract"])
        await user.press("v")
        assert user.titled("validation", "epoch 3/4 kept")
        assert_shows(user, reports.validation.labels["cataract"])
        await user.press("v", "left", "left", "left")
        assert user.titled("validation", "epoch 1/4")
        assert_shows(user, epochs[0].validation.labels["cataract"])
        for curve in (
            "AUC",
            "Joint EOdds",
            "EO+",
            "TPR by group",
            "FPR by group",
            "Picked as worst",
        ):
            assert curve in user.screen.partition("by epoch")[2]


async def test_a_chosen_epoch_stays_while_training_goes_on(stage):
    async with opened(stage.store) as user:
        await user.press("left")
        stage.train(user.row.run.id, until=3)
        await user.refreshed()
        assert user.titled("validation", "epoch 1/4")


async def test_a_trial_shows_no_test_report_though_a_benchmark_tested_its_run(stage):
    shared = stage.store.study("search").run_ids[0]
    assert stage.store.reports(shared).test
    async with opened(stage.store) as user:
        await user.go_to("paper", shared)
        assert user.titled("test", "epoch")
        await user.go_to("search", shared)
        await user.press("v")
        assert user.titled("validation", "epoch")
        assert "never shows test" in user.notices


async def test_a_queued_study_opens_on_the_run_that_will_train_first(tmp_path):
    stage = Stage(tmp_path)
    first = stage.benchmark("paper")[0]
    async with opened(stage.store) as user:
        assert user.row.run.id == first


async def test_filters_sorts_and_folds(stage):
    async with opened(stage.store) as user:
        runs = user.app.main.runs.list
        await user.press("slash")
        await user.type("gdro s1")
        await user.press("enter")
        assert [row.key[0] for row in runs.rows] == ["paper", "paper"]
        assert "failed: The loss became NaN" in user.screen
        await user.press("escape", "o", "o", "o")
        assert "runs by AUC" in user.screen
        aucs = [row.run.auc for row in runs.rows if row.key[0] == "paper" and row.key[1]]
        assert aucs == [*sorted(filter(None, aucs), reverse=True), None, None]
        await user.go_to("paper")
        await user.press("enter")
        assert "▸ paper" in user.screen
        await user.press("f")
        assert len(runs.rows) == 3


async def test_a_refresh_moves_neither_cursor_nor_view(stage):
    stage.benchmark("long", seeds=10)
    async with opened(stage.store) as user:
        await user.press("end", "up", "up", "up", "up", "tab", "down", "down")

        def view():
            return user.row.key, user.screen.splitlines()[1:]

        before = view()
        stage.single(seed=8)
        stage.single(seed=9)
        await user.refreshed()
        assert view()[0] == before[0]
        # Only the list's scroll bar may differ.
        for old, new in zip(before[1], view()[1], strict=True):
            assert (old[:25], old[27:]) == (new[:25], new[27:])


async def test_stops_resumes_and_deletes_while_a_second_app_watches(stage, supervisors):
    queued = stage.store.study("paper").run_ids[5]
    async with opened(stage.store) as watcher, opened(stage.store) as user:
        await user.go_to("paper", queued)
        await user.press("s")
        assert stage.store.run(queued).status == "stopped"
        await watcher.sees("stopped")
        await user.press("r")
        assert stage.store.run(queued).status == "queued"
        assert supervisors

        await user.press("d")
        assert "The tables of paper will change" in " ".join(re.findall(r"[\w.]+", user.screen))
        await user.press("enter", "n")
        assert stage.store.runs([queued])
        await user.press("d")
        await user.press("y")
        assert not stage.store.runs([queued])
        await watcher.until(lambda: queued not in watcher.app.live.snapshot.runs)


async def test_deleting_a_study_spares_the_runs_of_another(stage):
    kept = stage.store.study("search").run_ids
    async with opened(stage.store) as user:
        await user.go_to("paper")
        await user.press("d")
        assert "removes 4 runs" in user.screen
        await user.press("y")
        assert "paper" not in user.screen
        assert len(stage.store.runs(kept)) == len(kept)


async def test_follows_the_log_unless_scrolled_up(stage):
    async with opened(stage.store) as user:
        log = stage.store.folder(user.row.run.id).log
        log.write_text("".join(f"line {n}\n" for n in range(100)))
        await user.press("l")
        await user.sees("line 99")
        with log.open("a", buffering=1) as file:
            file.write("10%\r[/x] \x1b[2J\n")
            await user.sees(r"[/x] \x1b[2J")
            await user.press("home")
            file.write("more\n")
            await user.until(lambda: "more" in user.app.screen._text)
        assert "line 0" in user.screen


async def test_the_strip_shows_each_gpu_with_its_run(stage):
    gpus = tuple(Gpu(i, f"GPU-{i}", "card", 87 * i, 9 * 2**30, 24 * 2**30) for i in range(3))
    stage.train(stage.store.runs()[-1].id, until=2, slot=gpus[1].slot)
    async with opened(stage.store, load=Load(10, 1, 2**30, Gpus(gpus))) as user:
        await user.sees("gpu2")
        assert re.search(r"gpu1 \S+ 87% 9.0/24G wgeo s7", user.screen)
        assert "wgeo" not in user.line("gpu2")


async def test_the_strip_says_that_nvml_failed(stage):
    load = Load(10, 2**30, 2**32, Gpus(problem="NVML: Driver Not Loaded"))
    async with opened(stage.store, LARGE, load) as user:
        await user.sees("Driver Not Loaded")
        assert "10% mem 1.0/4G" in user.screen


async def test_a_message_covers_nothing(stage):
    async with opened(stage.store) as user:
        table = [line[30:] for line in user.screen.splitlines()[3:14]]
        await user.press("c")
        assert user.screen.splitlines()[-2].startswith(" › Mark 2 to 8 runs")
        assert [line[30:-2] for line in user.screen.splitlines()[3:14]] == [t[:-2] for t in table]


async def test_an_empty_store_offers_the_demo(tmp_path, supervisors):
    store = Store(tmp_path / "new")
    async with opened(store) as user:
        assert "Run the demo" in user.screen
        await user.press("s", "2", "b", "3", "e", "4", "1")
        assert not store.path.exists()
        await user.press("d")
        await user.sees("synthetic")
        assert user.row.key == ("demo", store.study("demo").run_ids[0])
        assert supervisors
        assert "Training goes on" in user.app.farewell
