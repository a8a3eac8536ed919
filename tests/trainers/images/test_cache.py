import errno
import fcntl
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.layouts import write_csv, write_picture
from trainers.cohorts.load import load_cohort
from trainers.errors import InputError, WgeoError
from trainers.images import cache, survey, upkeep
from trainers.images.cache import open_images

ROWS = 60
DATASET = """\
table = "rows.csv"
image = "images/{id}.png"
patient = "id"
split = "split"
labels = ["ill"]
attributes = ["sex"]
"""
BUILDER = """
import os, sys, time
from pathlib import Path
from trainers.cohorts.load import load_cohort
from trainers.images import cache

read, cache._SAVE_SECONDS, count = cache._Entry._read, 0, 0

def slowly(entry, row):
    global count
    count += 1
    if count == int(sys.argv[2]):
        os.kill(os.getpid(), 9)
    time.sleep(0.005)
    return read(entry, row)

cache._Entry._read = slowly
cache.open_images(load_cohort(Path(sys.argv[1])).images, 16)
print(count)
"""


@pytest.fixture
def dataset(tmp_path, monkeypatch):
    monkeypatch.setenv("WGEO_CACHE", str(tmp_path / "cache"))
    rows = [(i, ("train", "val", "test")[i % 3], i % 2, "FM"[i // 2 % 2]) for i in range(ROWS)]
    write_csv(tmp_path / "rows.csv", ("id", "split", "ill", "sex"), rows)
    for row in range(ROWS):
        write_picture(tmp_path / f"images/{row}.png", row)
    (tmp_path / "dataset.toml").write_text(DATASET)
    return tmp_path / "dataset.toml"


def image(dataset, row):
    return dataset.parent / f"images/{row}.png"


def pixel_file(dataset):
    (path,) = dataset.parent.rglob("pixels.u8")
    return path


def assert_whole(dataset, workers=1):
    images = load_cohort(dataset).images
    assert_shows_its_images(dataset, open_images(images, 16, workers=workers))


def assert_shows_its_images(dataset, cached):
    for row in range(ROWS):
        expected = Image.open(image(dataset, row)).convert("RGB").resize((16, 16), Image.BILINEAR)
        assert (cached[row] == np.asarray(expected)).all()


def builder(dataset, dies_at=0):
    command = [sys.executable, "-c", BUILDER, dataset, str(dies_at)]
    return subprocess.Popen(command, stdout=subprocess.PIPE)


def test_mixed_sizes_and_a_late_colour_image(dataset):
    Image.new("RGB", (40, 25), (200, 10, 10)).save(image(dataset, ROWS - 1))
    assert_whole(dataset, workers=2)


def test_faulty_images_are_named_and_left_out_only_on_request(dataset):
    image(dataset, 1).unlink()
    image(dataset, 2).write_bytes(image(dataset, 2).read_bytes()[:90])
    image(dataset, 3).write_text("not an image")
    with pytest.raises(InputError, match=r"(?s)3 images.*1.png does not.*2.png is trunc.*3.png"):
        load_cohort(dataset)
    dataset.write_text(DATASET + "skip_bad_images = true")
    assert [rule.removed for rule in load_cohort(dataset).summary.filters] == [1, 2]


@pytest.mark.parametrize("read_files", [survey.READ_FILES, 0], ids=["small", "large"])
def test_a_changed_image_is_noticed(dataset, monkeypatch, read_files):
    monkeypatch.setattr(survey, "READ_FILES", read_files)
    before = load_cohort(dataset)
    assert_whole(dataset)
    write_picture(image(dataset, 7), seed=1000)
    os.utime(image(dataset, 7), (1, 1))
    assert load_cohort(dataset).fingerprint != before.fingerprint
    assert_whole(dataset)
    with pytest.raises(InputError, match=r"7\.png has changed"):
        open_images(before.images, 8)


def test_a_copied_cohort_keeps_its_fingerprint(dataset, tmp_path_factory):
    copy = tmp_path_factory.mktemp("copy") / "cohort"
    shutil.copytree(dataset.parent, copy, copy_function=shutil.copy)
    assert load_cohort(copy).fingerprint == load_cohort(dataset).fingerprint


def test_a_killed_build_goes_on_from_where_it_was(dataset):
    assert builder(dataset, dies_at=60).wait() == -signal.SIGKILL
    assert 0 < int(builder(dataset).communicate()[0]) < ROWS / 2
    assert_whole(dataset)


def test_it_is_built_once_when_many_ask(dataset):
    builders = [builder(dataset) for _ in range(4)]
    assert sorted(int(each.communicate()[0]) > 0 for each in builders) == [False] * 3 + [True]
    assert_whole(dataset)


@pytest.mark.parametrize("colour", [False, True], ids=["grey", "late colour"])
@pytest.mark.parametrize("meeting", [1, 25, ROWS])
@pytest.mark.parametrize("other", ["finishes", "dies", "clears", "clears and dies"])
def test_a_lock_that_excludes_nobody_does_no_harm(dataset, monkeypatch, other, meeting, colour):
    monkeypatch.setattr(cache, "taking_turn", lambda *_: nullcontext())
    monkeypatch.setattr(cache, "_SAVE_SECONDS", 0 if meeting == 1 else 1000)
    monkeypatch.setattr(cache, "_REPORT_SECONDS", -1)
    if colour:
        Image.new("RGB", (40, 25), (200, 10, 10)).save(image(dataset, ROWS - 1))
    images, met = load_cohort(dataset).images, []

    def mortal(done, total):
        if "dies" in other and done == 10:
            raise InterruptedError

    def another_node_comes(done, total):
        if done == meeting and not met:
            met.append(done)
            if "clears" in other:
                upkeep.clear_cache()
            if other != "clears":
                with suppress(InterruptedError):
                    open_images(images, 16, mortal)

    cached = open_images(images, 16, another_node_comes)
    assert met
    assert_shows_its_images(dataset, cached)
    assert sorted(path.name for path in pixel_file(dataset).parent.iterdir()) == [
        "pixels.u8",
        "state.json",
    ]
    assert pixel_file(dataset).stat().st_size == ROWS * 16 * 16 * (3 if colour else 1)


def test_a_disk_without_locks_is_named_and_still_works(dataset, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert_whole(dataset)
    assert "has no file locks" in caplog.text
    assert upkeep.clear_cache().bytes >= ROWS * 16 * 16


DAMAGE = {
    "too long": lambda pixels: pixels + pixels[:256],
    "thrice as long": lambda pixels: pixels * 3,
    "too short": lambda pixels: pixels[:-256],
    "rows shifted": lambda pixels: pixels[:2560] + pixels[2304:5120] + pixels[5376:],
}


@pytest.mark.parametrize("released", [False, True], ids=["ours", "without a checksum"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_named_and_built_again(dataset, damage, released, caplog):
    assert_whole(dataset)
    path = pixel_file(dataset)
    if released:
        path.with_name("state.json").write_text(json.dumps({"done": ROWS, "channels": 1}))
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert_whole(dataset)
    assert "was damaged" in caplog.text


def test_a_sound_cache_without_a_checksum_is_kept(dataset, caplog):
    images = load_cohort(dataset).images
    before, path = np.array(open_images(images, 16)), pixel_file(dataset)
    path.with_name("state.json").write_text(json.dumps({"done": ROWS, "channels": 1}))
    image(dataset, 3).unlink()  # So it could not be built again.
    assert (open_images(images, 16) == before).all()
    assert not caplog.text


def test_disk_space_is_checked_first(dataset, monkeypatch):
    monkeypatch.setattr(cache, "_SPARE_BYTES", 10**18)
    with pytest.raises(WgeoError, match="wgeo cache move"):
        open_images(load_cohort(dataset).images, 16)
    assert not list(dataset.parent.rglob("*.u8"))


def test_it_can_be_measured_moved_and_cleared(dataset, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    assert_whole(dataset)
    assert upkeep.cache_usage().kinds["images"].bytes >= ROWS * 16 * 16
    upkeep.move_cache(tmp_path / "scratch")
    monkeypatch.delenv("WGEO_CACHE")
    usage = upkeep.cache_usage()
    assert (Path(usage.folder).name, usage.kinds["images"].entries) == ("scratch", 1)
    (tmp_path / "scratch/images/mine.png").write_text("the user's own")
    assert upkeep.clear_cache().bytes == usage.bytes
    assert upkeep.cache_usage().bytes == 0
    assert (tmp_path / "scratch/images/mine.png").exists()


@pytest.mark.parametrize("saved_again", [False, True])
def test_one_picture_in_two_splits_is_counted_and_named(dataset, saved_again):
    shutil.copy(image(dataset, 0), image(dataset, 3))  # both train
    assert "another split" not in " ".join(load_cohort(dataset).summary.warnings)
    Image.open(image(dataset, 1)).save(image(dataset, 2), "BMP" if saved_again else "PNG")
    (warning,) = (w for w in load_cohort(dataset).summary.warnings if "another split" in w)
    assert "1.png' in validation" in warning
    assert "2.png' in test" in warning
