"""A cohort's check as text in an export format."""

from typing import cast, get_args

import msgspec

from studies.exports.tables.cohort import cohort_tables, counts_table
from studies.exports.tables.render import TableFormat, render
from trainers.cohorts.summary import CohortSummary
from trainers.errors import InputError


def export_cohort(summary: CohortSummary, format: str) -> str:
    """A CSV file holds one table, so it gets the counts alone."""
    if format == "json":
        return msgspec.json.format(msgspec.json.encode(summary)).decode() + "\n"
    if format not in get_args(TableFormat):
        raise InputError(f"A cohort's counts export as latex, markdown, csv or json, not {format}.")
    tables = counts_table(summary) if format == "csv" else cohort_tables(summary)
    return render(tables, cast(TableFormat, format))
