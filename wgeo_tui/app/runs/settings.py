"""A run's settings, and the command that asks for it."""

import shlex

from rich.text import Text

from studies.exports.tables.table import Table
from studies.exports.tables.terminal import TerminalTable
from studies.store.records import Run
from studies.store.store import Store
from trainers.settings.catalogue import MAX_AUC_DROP
from wgeo_tui.app.dialogs.sheet import Sheet
from wgeo_tui.app.launch.draft import clone_of
from wgeo_tui.app.widgets.lettering import plain


def settings_screen(store: Store, run: Run) -> Sheet:
    placement = run.order.placement
    facts = {
        "id": run.id,
        "status": f"{run.status}: {run.note}" if run.note else run.status,
        "cohort": run.cohort.title,
        "dataset file": run.cohort.dataset,
        "folder": store.folder(run.id).path,
        "queued on": placement.host,
        "devices": run.slot or ", ".join(placement.devices),
        "Slurm job": run.job,
        **run.config.flat(),
    }
    rows = ([name, str(value)] for name, value in facts.items() if value is not None)
    content = (
        TerminalTable(Table.of("", ("Setting", "Value"), rows)),
        Text(),
        plain(_command(run), "cyan"),
    )
    return Sheet(f"settings of {run.title}", lambda _: content)


def _command(run: Run) -> str:
    config = run.config
    if config.parent is None:
        return clone_of(run).request().command_line
    if config.external:
        return shlex.join(["wgeo", "evaluate", config.parent, run.cohort.dataset])
    budget = f"{MAX_AUC_DROP.flag} {config.number(MAX_AUC_DROP.name):g}"
    return f"wgeo repair {config.parent} --using {config.method} {budget}"
