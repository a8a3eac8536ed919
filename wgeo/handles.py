"""Runs and studies. A handle holds only a name, so it always shows the store as it is now."""

import sys
import time
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self, cast

import pandas as pd

from studies.exports import export as exporting
from studies.exports.descriptions import run_json, run_summary
from studies.exports.of_run import OfRun
from studies.plans.requests import PLACEMENT, parsed
from studies.queue import control
from studies.queue.derived import submit_evaluation, submit_repair
from studies.queue.following import follow, name_of
from studies.queue.progress import tally
from studies.queue.submit import Submitted
from studies.results.mistakes import Kind, Mistake, mistakes
from studies.store import records
from studies.store.store import Store
from trainers.errors import InputError, WgeoError
from wgeo import predictions
from wgeo.datasets import Dataset, as_file, in_users_words, take_keys
from wgeo.keywords import PathLike, as_export_options, as_flags, as_pairs, as_path, warn
from wgeo.reports import Report
from wgeo.showing import Page, Shown, as_json, flat

Split = Literal["validation", "test"]

_COLUMNS = ["name", "seeds", "auc", "delta_auc", "eodds", "eodds_measurable", "eom", "chance"]
_COLUMNS += ["matched"]


class _Work(Shown):
    def __init__(self, store: Store, key: str, view: Mapping[str, Any] | None = None) -> None:
        """`view` holds the flags that were given for reading the result."""
        self._store, self._key, self._view = store, key, dict(view or {})

    @abstractmethod
    def _record(self) -> records.Run | records.Study: ...

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and hash(self) == hash(other)

    def __hash__(self) -> int:
        return hash((self._store.path, self._key))

    def wait(self, timeout: float | None = None) -> Self:
        """Until it ends; a failure is raised. Interrupting the wait does not stop the work."""
        target, started, said = self._record(), time.monotonic(), ""
        watched = sys.stderr.isatty() or "ipykernel" in sys.modules
        for standing in follow(self._store, [target]):
            counted = tally(standing.runs, standing.planned)
            line = f"{counted.fraction:.0%}: {counted}" if standing.active and watched else ""
            if line != said:
                print(f"\r{line:{len(said)}}\r", end="", file=sys.stderr, flush=True)
                said = line
            if standing.active and timeout is not None and time.monotonic() - started > timeout:
                raise TimeoutError(f"{name_of(target)} is still under way, and goes on.")
        for line in (*standing.faults.values(), *standing.failed_trials):
            warn(line)
        if standing.problems:
            raise WgeoError("\n".join(standing.problems))
        return self

    def stop(self) -> Self:
        """Running work saves a checkpoint, from which `resume` goes on."""
        control.wait_until_stopped(self._store, control.stop(self._store, [self._record()]))
        return self

    def resume(self, *, trust_code: bool = False, **flags: Any) -> Self:
        """From the last checkpoint. Flags such as `device` or `memory` change where."""
        where = parsed("resume", PLACEMENT, as_flags(flags))
        control.resume(self._store, [self._record()], where, trust_code=trust_code, warn=warn)
        return self

    def errors(
        self,
        *,
        group: object = None,
        label: str | None = None,
        kind: Kind | None = None,
        split: Split | None = None,
        method: str | None = None,
        operating_point: str | None = None,
        limit: int | None = None,
    ) -> pd.DataFrame:
        """The rows that it gets wrong, worst first. `group` is `"sex=F"` or `{"sex": "F"}`."""
        options = self._options(split=split, operating_point=operating_point)
        found = mistakes(
            self._store,
            self._record(),
            groups=as_pairs(group),
            label=label,
            kind=kind,
            split=options.split,
            method=method,
            operating_point=options.point,
        )
        frame = pd.DataFrame(
            as_json(found.rows[: limit or None]), columns=Mistake.__struct_fields__
        )
        groups = pd.DataFrame(frame.pop("groups").tolist())
        frame = frame.drop(columns="index")
        return frame.join(groups.rename(columns={name: f"{name}_" for name in frame.columns}))

    def export(
        self, output: PathLike | None = None, format: str | None = None, **flags: Any
    ) -> str | bytes | None:
        """Write a file, as `wgeo export` does. With no file, return the text or the figure."""
        options = self._options(**flags)
        if output is None:
            return exporting.export(self._store, [self._key], format or "terminal", options)
        exporting.export_to(as_path(output), self._store, [self._key], format, options)
        return None

    def evaluate(
        self, dataset: Dataset, *, trust_code: bool = False, **flags: Any
    ) -> "Run | Study":
        """Queue an external validation at the frozen thresholds. With a `name` it is a study."""
        submit = partial(submit_evaluation, self._store, self._record(), trust_code=trust_code)
        return queued(self._store, submit, dataset, flags)

    def verdict(self, **flags: Any) -> str:
        """In plain words: whom it fails, and what a method or a repair gains and costs."""
        return self._subject(flags).verdicts()[self._key].text

    def to_dict(self, **flags: Any) -> dict[str, Any]:
        """What `--json` prints."""
        return dict(as_json(self._subject(flags).json()))

    def _subject(self, flags: dict[str, Any]) -> exporting.Subject:
        return exporting.subject(self._store, [self._key], self._options(**flags))

    def _options(self, **flags: Any) -> exporting.ExportOptions:
        return as_export_options(self._view | {k: v for k, v in flags.items() if v is not None})

    def _findings(self, state: str, **flags: Any) -> Page:
        found = self._subject(flags)
        return [state, *found.verdicts()[self._key].paragraphs], found.tables()


class Run(_Work):
    def __repr__(self) -> str:
        run = self._record()
        return f"<wgeo.Run {run.id} {run.title!r}: {run.status}>"

    @property
    def id(self) -> str:
        return self._key

    @property
    def status(self) -> str:
        """queued, running, done, failed, stopped or interrupted."""
        return self._record().status

    @property
    def config(self) -> dict[str, Any]:
        return dict(as_json(self._record().config.flat()))

    def report(self, split: Split | None = None, *, operating_point: str | None = None) -> Report:
        """Of the selected epoch: on test once it has been tested, else on validation."""
        options = self._options(split=self._split(split), operating_point=operating_point)
        found = OfRun(self._store, self._record(), options)
        return Report(found.report, found.verdicts()[self.id], found.tables())

    def history(self) -> pd.DataFrame:
        """A row for each epoch so far, with its losses and validation figures."""
        epochs = run_json(self._store, self._record())["history"]
        return pd.DataFrame(flat({k: v for k, v in e.items() if k != "picked"}) for e in epochs)

    def predictions(self, split: Split | None = None) -> pd.DataFrame:
        """Each row's label, logit, decision and groups, as in the run's `test.csv`."""
        return predictions.stored(self._store, self._record(), self._split(split))

    def predict(
        self,
        dataset: Dataset,
        *,
        output: PathLike | None = None,
        device: str = "auto",
        operating_point: str | None = None,
        trust_code: bool = False,
        **keys: Any,
    ) -> pd.DataFrame:
        """Score another cohort here and now, as `wgeo predict` does. This loads torch."""
        point = self._options(operating_point=operating_point).point
        return predictions.made(
            self._store, self._record(), dataset, keys, output, device, point, trust_code
        )

    def repair(self, *, trust_code: bool = False, **flags: Any) -> "Run":
        """Queue a fairer run from this one, `using` thresholds or refit, without training."""
        run = self._record()
        submit = partial(submit_repair, self._store, run, trust_code=trust_code)
        if keys := take_keys(flags):
            raise InputError(f"repair has no option '{next(iter(keys))}'.")
        return cast(Run, queued(self._store, lambda _, f: submit(f), run.cohort.dataset, flags))

    def _record(self) -> records.Run:
        return self._store.run(self._key)

    def _split(self, split: Split | None) -> Split:
        run = self._record()
        if run.selected_epoch is None or (run.active and split != "validation"):
            fix = "wait()" if run.active else "resume().wait()"
            raise InputError(f"Run {run.id} has not finished: it is {run.status}. Call .{fix}.")
        if split == "test" and not run.tested:
            raise InputError(f"Run {run.id} has not been evaluated on test. Use 'validation'.")
        return self._options(split=split).split or ("test" if run.tested else "validation")

    def _page(self) -> Page:
        run = self._record()
        state = f"{name_of(run)} on {run.cohort.title}: {run.status}. {run.note}".strip()
        return self._findings(state) if run.status == "done" else ([state], [])


class Study(_Work):
    def __repr__(self) -> str:
        return f"<wgeo.Study {self.name!r}: {self._progress()}>"

    @property
    def name(self) -> str:
        return self._key

    def table(self, **flags: Any) -> pd.DataFrame:
        """A row for each method, with means over seeds and `_se` columns; or for each trial.

        It takes the flags of `wgeo export`, such as `split` and `operating_point`.
        """
        whole = self.to_dict(**flags)
        if "trials" in whole:
            best = (whole["recommended"] or {}).get("number")
            return pd.DataFrame(
                flat(trial | {"recommended": trial["number"] == best}) for trial in whole["trials"]
            )
        return pd.DataFrame(
            flat({key: row[key] for key in _COLUMNS if row.get(key) is not None})
            for row in (*whole["rows"], *whole["sweep"])
        )

    def runs(self) -> pd.DataFrame:
        return runs_frame(self._store.runs(self._record().run_ids))

    def run(self, method: str, seed: int = 0) -> Run:
        """`method` names a row of the table, such as `baseline`, `eo+` or `trial 3`."""
        members = self._record().members
        for member in members:
            if (member.arm, member.seed) == (method, seed):
                return Run(self._store, self._store.run(member.run).id)
        names = ", ".join(dict.fromkeys(member.arm for member in members))
        raise InputError(f"'{self.name}' has no run of '{method}' at seed {seed}. It has: {names}.")

    def _record(self) -> records.Study:
        return self._store.study(self._key)

    def _progress(self) -> str:
        return str(tally(self._store.runs(self._record().run_ids)))

    def _page(self) -> Page:
        study = self._record()
        state = f"{name_of(study)} on {study.cohort.title}: {self._progress()}."
        runs = self._store.runs(study.run_ids)
        if not any(run.status == "done" for run in runs):
            return [state], []
        return self._findings(state, changes=not any(run.active for run in runs))


def queued(
    store: Store,
    submit: Callable[[Path, dict[str, object]], Submitted],
    dataset: Dataset,
    flags: dict[str, Any],
    reading: str = "operating_point",
) -> Run | Study:
    """Submit all the flags but `detach`, and the one that is for `reading` the result."""
    detach, view = flags.pop("detach", True), {reading: flags.pop(reading, None)}
    _ = as_export_options(view).point
    with as_file(dataset, take_keys(flags), store) as path:
        submitted = submit(path, as_flags(flags))
    for warning in submitted.warnings:
        warn(in_users_words(warning, path))
    study = submitted.study
    made = Study(store, study.name, view) if study else Run(store, submitted.runs[0].id, view)
    return made if detach else made.wait()


def runs_frame(runs: Iterable[records.Run]) -> pd.DataFrame:
    first = ["id", "status", "method", "seed", "cohort", "epoch"]
    first += ["validation_auc", "validation_eodds", "note"]
    rows = [
        flat(
            {key: value for key, value in run_summary(run).items() if key in first}
            | {"cohort": run.cohort.title}
            | {"validation_auc": run.auc, "validation_eodds": run.joint_eodds}
            | run.config.settings()
        )
        for run in runs
    ]
    return pd.DataFrame(rows, columns=[*dict.fromkeys((*first, *(k for r in rows for k in r)))])
