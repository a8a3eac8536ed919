"""The patients behind a rate, and their pictures."""

from dataclasses import replace

import numpy as np
from PIL import Image
from rich.console import Console

from tests.wgeo_tui.app.driver import opened
from trainers.images.image_set import ImageSet
from wgeo_tui.app.patients.evidence import read_row
from wgeo_tui.app.widgets.picture import picture


async def test_enter_on_a_group_lists_the_rows_that_it_counts(stage):
    run_id = stage.store.study("paper").run_ids[0]
    groups = stage.store.reports(run_id).test.labels["glaucoma"].groups
    async with opened(stage.store) as user:
        await user.go_to("paper", run_id)
        await user.look_at("glaucoma")
        await user.press("enter", *["up"] * 7, "down", "down", "down", "enter")
        black = groups[3]
        expected = {f"{black.fn} patients missed", f"{black.fp} patients falsely flagged"}
        for _ in range(2):
            expected -= {text for text in expected if f"race Black: {text}" in user.screen}
            rows = user.app.screen._list.rows
            assert {row.groups["race"] for row in rows} == {"Black"}
            assert f"{rows[0].wrong_seeds}/2" in user.line(f"❯{rows[0].patient} ")
            await user.press("m")
        assert not expected
        await user.press("escape", "escape", "down")
        assert user.row.run.id != run_id


async def test_a_studys_groups_lead_to_its_patients(stage):
    async with opened(stage.store) as user:
        await user.press("3", *["up"] * 3, "enter")
        assert "glaucoma: Baseline" in user.screen or "cataract: Baseline" in user.screen
        await user.press("enter")
        assert "baseline in paper" in user.screen
        assert {row.groups["age"] for row in user.app.screen._list.rows} == {"<60"}


def test_a_cell_holds_two_pixels_and_shades_stand_in_for_colour():
    pixels = np.zeros((4, 4, 3), np.uint8)
    pixels[0, :, 0] = pixels[3, :, 2] = 252
    top, bottom = picture(pixels, 4, 9, colour=True)
    assert top.plain == bottom.plain == "▀▀▀▀"
    upper, lower = (line.get_style_at_offset(Console(), 0) for line in (top, bottom))
    assert (upper.color.triplet, upper.bgcolor.triplet) == ((252, 0, 0), (0, 0, 0))
    assert (lower.color.triplet, lower.bgcolor.triplet) == ((0, 0, 0), (0, 0, 252))
    assert [line.plain for line in picture(pixels[..., :1], 4, 9, colour=False)] == ["████", "    "]
    assert picture(pixels, 1, 0, colour=True) == []


def test_a_picture_that_is_gone_or_damaged_gives_its_reason(stage, tmp_path):
    paths = [tmp_path / name for name in ("good.png", "gone.png", "empty.png")]
    Image.new("L", (40, 30), 200).save(paths[0])
    paths[2].touch()
    cohort = replace(stage.cohort, images=ImageSet(tuple(map(str, paths)), ""))
    good, gone, empty = (read_row(cohort, row, colour=True)(300, 10) for row in range(3))
    assert [line.plain.strip() for line in good] == ["▀" * 20] * 10
    assert "gone.png cannot be read: No such file" in gone[0].plain
    assert "empty.png is empty" in empty[0].plain
