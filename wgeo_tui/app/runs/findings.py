"""What one run found, on one split: the answer first, and then the figures behind it."""

from collections.abc import Iterator

from rich.console import RenderableType
from rich.text import Text

from studies.exports.tables.table import decimal
from studies.results.verdict import Verdict, report_verdict
from trainers.metrics.reading import SYNTHETIC, chance_sentence
from trainers.metrics.report import JOINT
from trainers.text import counted
from wgeo_tui.app.runs.history import History, Shown
from wgeo_tui.app.runs.subgroups import figures_line, legend, subgroup_table
from wgeo_tui.app.widgets.lettering import dotted, plain
from wgeo_tui.app.widgets.verdict import paragraph, verdict_lines

_DETAILED = 70
"""A narrower panel keeps to one label's groups, and one EOdds."""


def findings(history: History, shown: Shown, width: int) -> Iterator[RenderableType]:
    run, report, label = history.entry.run, shown.report, shown.label
    detailed, space = width >= _DETAILED, [Text()] * (width >= 84)
    verdict = report_verdict(report, shown.split)
    if not report.current:
        # Stored before each rate had a test of its own, so it can name no group.
        verdict = Verdict(fails=(chance_sentence(report),))
    mended = history.mended if shown.split == "test" else None
    if mended and mended.effects:
        yield verdict_lines(mended, brief=not detailed)
    elif history.repair and not history.repair.changed:
        yield from (plain(note, "cyan") for note in history.repair.notes[:1])
        yield paragraph(verdict.fails)
    elif run.active and not detailed:
        # The curves need the room, and the gaps change with every epoch.
        yield plain(verdict.headline)
    else:
        yield paragraph(verdict.fails)
    yield from space
    yield from subgroup_table(label, width, gaps=detailed)
    yield from space
    size = f"{counted(report.rows, 'row')} of {counted(report.patients, 'patient')}"
    yield dotted(figures_line(label, brief=not detailed), *(shown.threshold, size) * detailed)
    if detailed and len(report.labels) > 1:
        means = f"AUC {decimal(report.auc)}", f"Joint EOdds {decimal(report.eodds[JOINT])}"
        yield dotted(*means) + plain(f" as means of all {len(report.labels)} labels", "dim")
    yield from _against_parent(history, shown)
    yield from [paragraph(verdict.fails)] * bool(mended and mended.effects)
    yield legend(label, brief=not detailed)
    yield from (plain(f"! {warning}", "yellow") for warning in report.warnings)
    yield from (
        plain(note, "dim") for note in (*verdict.caveats, *[SYNTHETIC] * run.cohort.synthetic)
    )
    if history.repair and detailed:
        from studies.exports.tables.repair import repair_tables
        from wgeo_tui.app.widgets.tables import stacked

        yield from (Text(), *stacked(repair_tables(history.repair)))


def _against_parent(history: History, shown: Shown) -> Iterator[Text]:
    config, record = history.entry.run.config, history.repair
    own = history.parent.test if shown.split == "test" else None
    if own and (label := own.labels.get(shown.label_name)):
        yield figures_line(label) + plain(" on its own cohort's test", "dim")
    if record and record.changed and shown.split == "validation":
        yield plain("! The repair was fitted on these rows, which flatters it.", "yellow")
    if config.info.reads_attributes:
        yield plain("! It reads a patient's attributes when it decides.", "yellow")
