import os
import re
import shlex
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import msgspec
import numpy as np
import pytest

from studies.exports.commands import run_commands, study_commands
from studies.exports.export import ExportOptions, export, export_json
from studies.exports.html.checklists import CLAIM, TRIPOD
from studies.exports.html.discretion import WITHHELD, Discretion
from studies.store.store import Store
from tests.studies.exports.finished import BENCHMARK, add_study, make_cohort
from tests.trainers.metrics.simulated import truth_of
from trainers.cohorts.summary import Filter
from trainers.errors import InputError
from trainers.metrics.truth import Attribute

MARKUP = ("<script>alert(1)</script>", '"><img src=x>', "</svg></style>&amp;", "<a href=x>")
TAGS = (
    "html head meta title style body header main section nav a h1 h2 p strong ul li pre span div "
    "table caption thead tbody tr th td b u small figure figcaption "
    "svg defs g path use text tspan clippath rect pattern"
)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.pieces = set(), set(), []
        self.feed(html)
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links |= {value for name, value in attributes if name.endswith(("href", "src"))}

    def handle_data(self, data):
        self.pieces.append(data)


@pytest.fixture(scope="module")
def hospital(tmp_path_factory):
    """Markup for names, and patients' ids and files wherever a message could carry them."""
    attributes = (Attribute(MARKUP[0], MARKUP[1:3]), Attribute("sex", ("F", "M")))
    cohort = make_cohort("ward", (MARKUP[3],), attributes)
    summary = msgspec.structs.replace(
        cohort.summary,
        filters=(Filter("mrn is MRN9001 or MRN9002", 4), Filter("view is not PA or AP", 70)),
        warnings=("2 images in more than one row: 'MRN7/a b.png', 'MRN8/a.png'.",),
    )
    ids = np.char.add("MRN", cohort.patient_ids)
    cohort = replace(cohort, patient_ids=ids, row_ids=np.char.add(ids, "/a.png"), summary=summary)
    store = Store(tmp_path_factory.mktemp("html") / "store")
    fates = {("gdro", 1): "Cannot decode /scans/Ann MRN5/a.png."}
    add_study(store, "main", BENCHMARK, seeds=2, cohort=cohort, fates=fates)
    return store, export(store, ["main"], "html")


def test_it_opens_with_the_verdict_and_has_every_part(hospital):
    store, html = hospital
    text = Page(html).text
    assert f"Verdict {export_json(store, ['main'])['verdict']['text']}" in text
    for part in (
        "Patients by split and group", "view is not PA or AP 70", "Sensitivity Specificity PPV NPV",
        "Calibration", "Fairness and AUC", "λ+ = 0.5", "highest TPR − FPR", "Limits",
        "wgeo benchmark dataset.toml", "For TRIPOD+AI, the author must", "For CLAIM, the author",
        "Synthetic cohort",
    ):  # fmt: skip
        assert part in text
    assert html.count("<svg") == 3


def test_it_names_no_patient_and_no_file(hospital):
    _, html = hospital
    assert not re.findall(r"MRN\d|\.png|/scans|Ann\b", html)
    assert "2 images in more than one row" in html


def test_users_text_stays_text_and_nothing_is_fetched(hospital):
    page = Page(hospital[1])
    assert page.tags <= set(TAGS.split())
    assert all(link.startswith("#") for link in page.links)
    assert "://" not in hospital[1]
    assert all(name in page.text for name in MARKUP)


def test_a_run_s_figures_are_those_of_its_json(hospital):
    store, _ = hospital
    run = store.study("main").run_ids[0]
    options = ExportOptions(operating_point="sensitivity=0.9")
    group = export_json(store, [run], options)["test"].labels[MARKUP[3]].groups[-1]
    assert 0.85 < group.tpr < 0.95
    shares = [
        (group.tpr, *group.tpr_interval),
        (1 - group.fpr, *(1 - b for b in group.fpr_interval[::-1])),
    ]
    shares += [(group.ppv, *group.ppv_interval), (group.npv, *group.npv_interval)]
    cells = " ".join("{:.1f} ({:.1f}–{:.1f})".format(*(100 * s for s in each)) for each in shares)
    text = Page(export(store, [run], "html", options)).text
    assert f"sex M {group.tp + group.fn} {group.fp + group.tn} {cells}" in text
    assert "for 90% sensitivity" in text


def test_a_tuning_study_reports_on_validation_alone(studied):
    text = Page(export(studied, ["tune"], "html")).text
    assert "test has not been consulted" in text
    assert "The random sampler searched lambda_pos from 0 to 2" in text
    assert "internal testing (32)" in text
    with pytest.raises(InputError, match="one study"):
        export(studied, ["bench", "abl"], "html")


@pytest.mark.parametrize(
    ("said", "kept"),
    [
        (
            "Left out 2 rows: 'O'Hara', 'p 7' and 3 more.",
            f"Left out 2 rows: {WITHHELD} and 3 more.",
        ),
        ("No score for 2 rows (first: row 17), in 'y0'.", "No score for 2 rows, in 'y0'."),
        ("Found in /data/ann/x, and A-17 too.", f"Found in {WITHHELD}, and {WITHHELD} too."),
        ("17 of the baseline's 5/6 seeds don't differ.", None),
    ],
)
def test_only_what_points_to_a_patient_is_withheld(said, kept):
    assert Discretion(truth_of([0, 1]), ["17", "A-17"])(said) == (kept or said)


@pytest.mark.parametrize(
    ("rule", "removed", "shown"),
    [
        ("patient is 7", 300, False),
        ("who is smith", 3, False),
        ("who is not ann or bob", 900, False),
        ("scanner is portable", 900, True),
        ("age is under 18 or missing", 2, True),
        ("patient is not in MIMIC-IV", 2, True),
    ],
)
def test_an_exclusion_lists_no_patient(rule, removed, shown):
    assert (Discretion(truth_of([0, 1]), ["ann"]).exclusion(rule, removed) == rule) == shown


@pytest.mark.parametrize(("items", "last"), [(TRIPOD, 27), (CLAIM, 44)])
def test_no_checklist_item_is_forgotten(items, last):
    spans = (re.findall(r"\d+", part) for item in items for part in item.number.split(","))
    numbers = {n for span in spans for n in range(int(span[0]), int(span[-1]) + 1)}
    assert numbers == set(range(1, last + 1))


def test_the_commands_ask_for_the_same_runs(idle, monkeypatch):
    from typer.testing import CliRunner

    from wgeo_tui.cli.main import app

    store, ask = idle
    studies = [
        ask("benchmark", name="a b", methods="gdro,refit", seeds=2, epochs=30, gdro_balanced=False),
        ask("ablate", name="abl", seeds=1, lambdas="0.1,2", lambda_pos=0.3, average=True),
        ask("tune", name="tune", trials=4, sampler="random", ranges="lambda_pos=0:1", confirm=True),
    ]
    run = ask("train", method="jtt", seed=3, select="fair", select_auc_drop=0.03).runs[0]
    before = [each.id for each in store.runs()], store.studies()
    monkeypatch.chdir(ask.dataset.parent)
    lines = [line for each in studies for line in study_commands(store, each.study)]
    for line in (*lines, *run_commands(store, run)):
        words = [*shlex.split(line)[1:], "--detach", "--device", "cpu", "--store", str(store.path)]
        assert CliRunner().invoke(app, words, catch_exceptions=False).exit_code == 0, line
    assert sorted(each.id for each in store.runs()) == sorted(before[0])
    assert [(s.arms, s.members, s.plan) for s in store.studies()] == [
        (s.arms, s.members, s.plan) for s in before[1]
    ]


@pytest.mark.slow
@pytest.mark.skipif(
    not all(map(shutil.which, ("chromium", "pdftohtml"))), reason="needs Chromium and poppler"
)
def test_chromium_shows_it_offline_and_prints_it_whole(hospital, tmp_path):
    (path := tmp_path / "report.html").write_text(hospital[1], "utf-8")
    quiet = "gpu quic background-networking component-update sync"
    command = [
        "chromium", "--headless", "--no-first-run", *(f"--disable-{x}" for x in quiet.split()),
        *["--no-sandbox"] * (os.geteuid() == 0), f"--user-data-dir={tmp_path / 'profile'}",
        "--enable-logging=stderr", "--no-pdf-header-footer", "--dump-dom",
        f"--print-to-pdf={tmp_path / 'report.pdf'}", path.as_uri(),
    ]  # fmt: skip
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, check=True)
    shown = Page(done.stdout)
    assert shown.tags <= set(TAGS.split())
    assert all(name in shown.text for name in MARKUP)
    # The page's policy forbids every request, and Chromium logs each one that it refuses.
    assert "default-src 'none'" in done.stdout
    assert "CONSOLE" not in done.stderr

    command = ["pdftohtml", "-xml", "-zoom", "3", "-i", "-q", "report.pdf", "printed"]
    subprocess.run(command, cwd=tmp_path, check=True)
    printed = ElementTree.parse(tmp_path / "printed.xml")
    for sheet in printed.iter("page"):
        ends = [int(text.get("left")) + int(text.get("width")) for text in sheet.iter("text")]
        assert max(ends) < int(sheet.get("width")) - 3 * 36
    # A table that is too wide makes Chromium shrink every page.
    assert max(int(font.get("size")) for font in printed.iter("fontspec")) == 3 * 17
    words = "".join(printed.getroot().itertext())
    assert all(word in words for word in ("Verdict", "ΔAUC", "NPV", "CLAIM"))
