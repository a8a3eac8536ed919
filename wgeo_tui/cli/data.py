"""`wgeo data check` and `wgeo data init`."""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import typer

from trainers.errors import InputError
from wgeo_tui.cli.output import JsonFlag, print_json, say, warn
from wgeo_tui.cli.tables import print_tables

app = typer.Typer(help="Draft a dataset file, and check its cohort.", no_args_is_help=True)

OutputFlag = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to a file.")
]


@app.command()
def check(
    dataset: Annotated[Path, typer.Argument(help="A dataset file.")],
    format: Annotated[
        Literal["terminal", "latex", "markdown", "csv", "json"] | None,
        typer.Option(case_sensitive=False, help="By default, that of the output file's suffix."),
    ] = None,
    output: OutputFlag = None,
    decode: Annotated[
        bool, typer.Option("--decode", help="Decode every image, even in a large cohort.")
    ] = False,
    no_images: Annotated[
        bool, typer.Option("--no-images", help="Count the table without looking for its images.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Count a cohort by split, label and group, and say what was left out and why."""
    from studies.exports.cohort_export import export_cohort
    from studies.exports.export import format_of, write_file
    from studies.exports.tables.cohort import cohort_tables
    from studies.store.outputs import check_output
    from trainers.cohorts.load import load_cohort

    if as_json and format not in (None, "json"):
        raise InputError(f"--json and --format {format} disagree. Give one of them.")
    if decode and no_images:
        raise InputError("--decode and --no-images disagree. Give one of them.")
    if output:
        check_output(output, datasets=[dataset])
    chosen = "json" if as_json else format or (format_of(output) if output else "terminal")
    with checking_bar() as progress:
        summary = load_cohort(
            dataset,
            progress=progress,
            check="none" if no_images else "decode" if decode else "usual",
        ).summary
    if output:
        write_file(output, export_cohort(summary, chosen))
        say(f"Wrote {output}.")
    elif chosen == "json":
        print_json(summary)
    elif chosen == "terminal":
        print_tables(cohort_tables(summary))
    else:
        sys.stdout.write(export_cohort(summary, chosen))
    sys.stdout.flush()
    for warning in summary.warnings:
        warn(warning)


@app.command()
def init(
    path: Annotated[Path, typer.Argument(help="A table, or the folder of a downloaded cohort.")],
    output: OutputFlag = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace an existing dataset file.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Draft a commented dataset file from a table or a downloaded cohort."""
    from studies.exports.export import write_file
    from studies.store.outputs import check_output
    from trainers.cohorts.drafting.draft import draft_dataset_file, is_dataset_file

    if output:
        check_output(output, inputs=[path], redraft=True)
    if output and output.is_file():
        if not is_dataset_file(output):
            raise InputError(
                f"{output} is no dataset file, and may be one of the cohort's own, so it is not "
                "written. Try -o dataset.toml."
            )
        if not force:
            raise InputError(f"{output} exists. Name another file, or add --force to replace it.")
    draft = draft_dataset_file(path, output.parent if output else None)
    if output:
        write_file(output, draft.text)
    if as_json:
        print_json(draft)
    elif not output:
        sys.stdout.write(draft.text)
    sys.stdout.flush()
    for warning in draft.warnings:
        warn(warning)
    if output:
        say(f"Wrote {output}. Read it, then run `wgeo data check {shlex.quote(str(output))}`.")
    elif sys.stdout.isatty():
        say("Add -o dataset.toml to save this draft.")


@contextmanager
def checking_bar(title: str = "checking images") -> Iterator[Callable[[int, int], None] | None]:
    """A bar on a terminal, which appears only once there is progress to show."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, visible=False)
        yield lambda done, total: bar.update(task, completed=done, total=total, visible=True)
