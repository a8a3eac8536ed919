"""An audit as a file: its report in any format, and its repaired scores."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

import msgspec
import numpy as np

from studies.audit import audit as auditing
from studies.audit.audit import Audit
from studies.audit.request import AuditRequest
from studies.exports.tables.render import TableFormat, render, render_verdict
from trainers.errors import InputError
from trainers.sheets.spelling import name_key
from trainers.sheets.table import read_table

if TYPE_CHECKING:
    from studies.audit.repairing import Repair

SUFFIXES = {
    ".html": "html",
    ".md": "markdown",
    ".tex": "latex",
    ".json": "json",
    ".csv": "csv",
    ".txt": "terminal",
}


def format_of(path: Path | None, format: str | None) -> str:
    """The one given, or else that of the file's suffix."""
    chosen = format or (SUFFIXES.get(path.suffix.lower()) if path else "terminal")
    if chosen is None:
        raise InputError(
            f"Cannot tell an audit's format from the name {path}. "
            f"End it in one of {', '.join(SUFFIXES)}, or give --format."
        )
    if chosen not in SUFFIXES.values():
        raise InputError(f"An audit's --format is one of {', '.join(SUFFIXES.values())}.")
    return chosen


def audit_to(
    request: AuditRequest, report: Path | None, format: str, scores: Path | None = None
) -> Audit:
    """Make the audit, and write whichever of these files are named."""
    if scores and not request.repair:
        raise InputError("--repaired-scores needs --repair. Add it.")
    if report and scores and report.resolve() == scores.resolve():
        raise InputError(f"-o and --repaired-scores both name {report}. Give each its own file.")
    if scores and scores.suffix.lower() != ".csv" and scores.is_file() == scores.exists():
        raise InputError(f"--repaired-scores writes CSV. End {scores} in .csv.")
    for path in filter(None, (report, scores)):
        _check(request, path)
    made = auditing.audit(request)
    if scores:
        write(made, scores, repaired_csv(made))
    if report:
        write(made, report, as_text(made, format))
    return made


def write(audit: Audit, path: Path, text: str) -> None:
    from studies.exports.export import write_file

    _check(audit.request, path)
    write_file(path, text)


def _check(request: AuditRequest, path: Path) -> None:
    # Imported here, so that an audit that writes nothing never looks for a store.
    from studies.store.outputs import check_output

    check_output(path, inputs=request.inputs)


def as_text(audit: Audit, format: str) -> str:
    if format == "json":
        return msgspec.json.format(msgspec.json.encode(audit.to_json())).decode() + "\n"
    if format == "html":
        return _page(audit)
    tables = audit.tables()
    text = render(tables[0] if format == "csv" else tables, cast(TableFormat, format), width=120)
    if format in ("latex", "csv"):
        return text
    return f"{render_verdict(audit.verdict(), format, 120)}\n{text}"


def _page(audit: Audit) -> str:
    from studies.exports.html.audit import audit_page

    given = audit.predictions
    scores, truth = given.take("test") if audit.split else (given.scores, given.truth)
    return audit_page(
        title=audit.request.title,
        report=audit.report,
        scores=scores,
        truth=truth,
        scale=audit.scale,
        split=audit.split,
        verdict=audit.verdict(),
        notes=audit.notes,
        command=list(audit.request.command()),
        validation=given.take("validation")[1] if audit.split else None,
        left_out=[(each.reason, each.removed) for each in audit.filters],
        repaired=audit.repair.report if audit.repair and audit.repair.offsets else None,
        extra=audit.repair_tables(),
    )


def repair_of(audit: Audit) -> "Repair":
    if audit.repair is None:
        raise InputError("There are no repaired scores without --repair. Add it.")
    return audit.repair


def repaired_columns(audit: Audit, taken: Sequence[str]) -> dict[str, list[float | None]]:
    """`repaired_SCORE` and `repaired_predicted_LABEL`, with None where there was no score."""
    repair, request = repair_of(audit), audit.request
    columns: dict[str, list[float | None]] = {}
    for index, threshold in enumerate(repair.report.thresholds):
        scores, blank = repair.scores[:, index], repair.predictions.blank[:, index]
        for name, values in (
            (f"repaired_{request.scores[index]}", scores),
            (f"repaired_predicted_{request.labels[index]}", (scores >= threshold).astype(int)),
        ):
            while name_key(name) in map(name_key, (*taken, *columns)):
                name += "2"
            columns[name] = np.where(blank, np.array(None), values).tolist()
    return columns


def repaired_csv(audit: Audit) -> str:
    """The audited rows with all their columns, those joined to them, and the repaired scores."""
    request = audit.request
    read = repair_of(audit).predictions.table
    whole = read_table(
        request.table,
        optional=[*request.columns, *request.scores],
        encoding=request.encoding,
        sheet=request.sheet,
    )
    whole = whole.take(np.searchsorted(whole.rows, read.rows))
    columns: dict[str, Sequence[object]] = {
        name: whole[name].text() for name in whole.header if name in whole.columns
    }
    columns |= {name: own.text() for name, own in read.columns.items() if name not in whole}
    columns |= {
        name: np.where(np.isnan(own), np.array(None), own).tolist()
        for name, own in read.floats.items()
        if name not in whole
    }
    columns |= repaired_columns(audit, list(columns))
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    writer.writerows(zip(*(map(_inert, cells) for cells in columns.values()), strict=True))
    return out.getvalue()


def _inert(cell: object) -> object:
    """Keep a spreadsheet from running text as a formula. A signed number is none."""
    if not isinstance(cell, str) or not cell.startswith(("=", "+", "-", "@")):
        return cell
    try:
        float(cell.replace(",", ".").strip("-") or 0)
    except ValueError:
        return f"'{cell}"
    return cell
