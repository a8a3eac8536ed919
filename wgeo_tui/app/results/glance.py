"""A study at a glance: its verdict, a line for each method, and what one does to each group."""

from collections.abc import Iterator

from msgspec.structs import replace
from rich.console import RenderableType
from rich.text import Text

from studies.exports.tables.table import UNDEFINED, decimal
from studies.results.arms import READS_ATTRIBUTES, Arm, Results
from studies.results.verdict import Verdict, whom_it_fails
from trainers.metrics.reading import SYNTHETIC
from wgeo_tui.app.results.summary import Summary
from wgeo_tui.app.widgets.choice_page import Choice
from wgeo_tui.app.widgets.lettering import beside, fit, plain
from wgeo_tui.app.widgets.verdict import verdict_lines, with_keys

_RATES = {"tpr": "missed", "fpr": "flagged"}
_WIDEST = 130


def summary_lines(
    summary: Summary, method: str | None, label: str, width: int
) -> Iterator[RenderableType]:
    """A method's line is a Choice of its name, and a group's of its attribute and name."""
    results, verdict, width = summary.results, summary.verdict, min(width, _WIDEST)
    if verdict:
        verdict = with_keys(verdict)
        yield verdict_lines(verdict, brief=width < _WIDEST)
    else:
        yield verdict_lines(_meanwhile(results), brief=True)
    yield from (Text(), *_methods(summary, summary.arm(method), width))
    if results.any_report and verdict:
        yield from (Text(), *_groups(summary, summary.arm(method), summary.label(label)))
    yield Text()
    notes = [
        "Gap: Joint EOdds over the groups large enough to measure; 0 is equal rates. Matched: at "
        "the baseline's rate of false alarms, so that a moved threshold does not count. ★ "
        "recommended. ΔAUC is from the baseline, whose own is in brackets. * distinguishable "
        "from the baseline. ! harmed.",
        *["† reads a patient's attributes when it decides. Press a to rule it out."]
        * any(arm.reads_attributes for arm in results.arms),
        *(verdict.caveats if verdict else ()),
        *[SYNTHETIC] * results.study.cohort.synthetic,
    ]
    yield from (plain(note, "dim") for note in dict.fromkeys(notes))


def _meanwhile(results: Results) -> Verdict:
    """Whom the baseline fails needs no scores, and so comes at once."""
    reports = [run.report for run in results.baseline.finished.values()] if results.baseline else []
    ready = reports and all(report.current for report in reports)
    fails = whom_it_fails(reports, "the baseline", f"on {results.split}") if ready else ()
    return Verdict(advice=("Weighing the methods…",), fails=fails)


def _methods(summary: Summary, shown: Arm, width: int) -> Iterator[Text | Choice]:
    results, verdict = summary.results, summary.verdict

    def marked(value: float | None, arm: Arm, figure: str, *, signed: bool = False) -> Text:
        """`…` holds the place of a mark that is still to come."""
        if arm is results.baseline or results.baseline is None or value is None:
            return plain(decimal(value) + " ")
        change = getattr((summary.changes or {}).get(arm.name), figure, None)
        mark = "…" if summary.changes is None else "*" if change and change.distinguishable else " "
        return plain(decimal(value, signed=signed)) + plain(mark, "dim" * (mark == "…"))

    def cells(arm: Arm) -> list[Text]:
        chosen = verdict is not None and verdict.recommended == arm.name
        name = plain("★ " if chosen else "  ", "green") + plain(_name(arm), "green" * chosen)
        seeds = plain(str(len(arm.finished)))
        if arm.unfinished:
            failed = any(run.status == "failed" for run in arm.unfinished)
            seeds = plain(f"{'✗' * failed}{seeds}/{arm.planned}", "red" if failed else "yellow")
        matched = arm.at_matched.joint_eodds().mean if arm.at_matched else None
        paired = results.baseline is not None and arm is not results.baseline
        auc = plain(f"({decimal(arm.auc().mean)})" if arm.finished else "– ")
        if paired:
            auc = marked(results.delta_auc(arm).mean, arm, "auc", signed=True)
        harmed = dict.fromkeys(f"{h.attribute} {h.group}" for h in summary.harmed.get(arm.name, ()))
        harms = "gives one answer" if arm.constant_seeds else ", ".join(harmed)
        if len(harms) > width - 58 and len(harmed) > 1:
            harms = f"{next(iter(harmed))}, {len(harmed) - 1} more"
        return [
            name,
            seeds,
            plain(decimal(arm.joint_eodds().mean)),
            marked(matched, arm, "matched_eodds") if verdict else plain("… ", "dim"),
            auc,
            plain(harms, "yellow"),
        ]

    heads = [
        "  All labels" if len(results.groups) > 1 else "",
        "Seeds",
        "Gap",
        "Matched ",
        "ΔAUC ",
        "Harms",
    ]
    rows = [[plain(head, "dim") for head in heads], *map(cells, results.arms)]
    head, *lines = (fit(line, width) for line in _aligned(rows, left=(0, 5)))
    yield head
    for arm, line in zip(results.arms, lines, strict=True):
        yield Choice(arm.name, line, first=arm is shown)


def _groups(summary: Summary, arm: Arm, label: str) -> Iterator[Text | Choice]:
    results = summary.results
    base = results.baseline if results.baseline is not arm else None
    before, after = None, arm
    if base and arm.at_matched and (seeds := arm.at_matched.shared_seeds(base)):
        before, after = (
            replace(of, finished={seed: of.finished[seed] for seed in seeds})
            for of in (base, arm.at_matched)
        )
    harmed = {
        (h.attribute, h.group, h.rate) for h in summary.harmed.get(arm.name, ()) if h.label == label
    }

    def errors(of: Arm, index: int, rate: str) -> str:
        value = of.group(label, index, rate).mean
        return (
            UNDEFINED if value is None else f"{100 * (1 - value if rate == 'tpr' else value):.1f}"
        )

    def cell(index: int, key: tuple[str, str], rate: str) -> Text:
        move = f"{errors(before, index, rate)} → " if before else ""
        harm = (*key, rate) in harmed
        return plain(
            f"{move}{errors(after, index, rate):>4} {'!' if harm else ' '}", "yellow" * harm
        )

    keys = [(group.attribute, group.group) for group in results.groups[label]]
    rows = [
        [plain(head, "dim") for head in ("  Of 100", "with it: missed  ", "without: flagged  ")]
    ]
    rows += [
        [plain(f"  {' '.join(key)}"), *(cell(index, key, rate) for rate in _RATES)]
        for index, key in enumerate(keys)
    ]
    head, *lines = _aligned(rows, left=(0,))
    subject = f"{_name(before)} → {_name(arm)}, matched" if before else _name(arm)
    yield from (plain(f"   {label}: {subject}"), head)
    yield from map(Choice, keys, lines)


def _name(arm: Arm) -> str:
    return arm.title.replace(READS_ATTRIBUTES, "†")


def _aligned(rows: list[list[Text]], left: tuple[int, ...]) -> list[Text]:
    widths = [min(max(cell.cell_len for cell in column), 60) for column in zip(*rows, strict=True)]
    widths[0] = min(widths[0], 28)
    blocks = [
        [fit(cell, widths[index], "left" if index in left else "right") for cell in column]
        for index, column in enumerate(zip(*rows, strict=True))
    ]
    lines = [Text(" ") + line for line in beside(blocks, widths)]
    for line in lines:
        line.rstrip()
    return lines
