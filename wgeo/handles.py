"""Runs and studies. A handle holds only a name, so it always shows the store as it is now."""

import sys
import time
from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, Literal, Self

import pandas as pd

from studies.exports import export as exporting
from studies.exports.descriptions import run_json, run_summary
from studies.exports.of_run import OfRun
from studies.queue import control
from studies.queue.derived import submit_evaluation, submit_repair
from studies.queue.following import follow, name_of
from studies.queue.progress import tally
from studies.queue.submit import Submitted
from studies.results.mistakes import Kind, Mistake, mistakes
from studies.store import records
from studies.store.store import Store
from trainers.errors import InputError, WgeoError
from trainers.metrics.operating_point import OperatingPoint
from wgeo import predictions
from wgeo.datasets import Dataset, in_store, in_users_words, take_keys
from wgeo.keywords import PathLike, as_export_options, as_flags, as_pairs, as_path, warn
from wgeo.reports import Report
from wgeo.showing import Page, Shown, as_json, flat

Split = Literal["validation", "test"]

_FIGURES = ("auc", "delta_auc", "eodds", "eodds_measurable", "eom", "chance", "matched")


class _Work(Shown):
    def __init__(self, store: Store, key: str) -> None:
        self._store, self._key = store, key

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
        if standing.problems:
            raise WgeoError("\n".join(standing.problems))
        return self

    def stop(self) -> Self:
        """Running work saves a checkpoint, from which `resume` goes on."""
        control.wait_until_stopped(self._store, control.stop(self._store, [self._record()]))
        return self

    def resume(self) -> Self:
        control.resume(self._store, [self._record()])
        return self

    def errors(
        self,
        *,
        group: object = None,
        label: str | None = None,
        kind: Kind | None = None,
        split: Split | None = None,
        method: str | None = None,
        operating_point: str = "youden",
    ) -> pd.DataFrame:
        """The rows that it gets wrong, worst first. `group` is `"sex=F"` or `{"sex": "F"}`."""
        found = mistakes(
            self._store,
            self._record(),
            groups=as_pairs(group),
            label=label,
            kind=kind,
            split=_checked(split),
            method=method,
            operating_point=OperatingPoint.parse(operating_point),
        )
        frame = pd.DataFrame(as_json(found.rows), columns=list(Mistake.__struct_fields__))
        groups = pd.DataFrame(frame.pop("groups").tolist())
        return frame.drop(columns="index").join(groups, rsuffix="_")

    def export(
        self, output: PathLike | None = None, format: str | None = None, **flags: Any
    ) -> str | bytes | None:
        """Write a file, as `wgeo export` does. With no file, return the text or the figure."""
        options = as_export_options(flags)
        if output is None:
            return exporting.export(self._store, [self._key], format or "terminal", options)
        exporting.export_to(as_path(output), self._store, [self._key], format, options)
        return None

    def evaluate(
        self, dataset: Dataset, *, trust_code: bool = False, **flags: Any
    ) -> "Run | Study":
        """Queue an external validation at the frozen thresholds. With a `name` it is a study."""
        with in_store(self._store, dataset, take_keys(flags)) as path:
            submitted = submit_evaluation(
                self._store, self._record(), path, as_flags(flags), trust_code=trust_code
            )
        warn(in_users_words(warning, path) for warning in submitted.warnings)
        return handle(self._store, submitted)

    def verdict(self, **flags: Any) -> str:
        """In plain words: whom it fails, and what a method or a repair gains and costs."""
        return self._subject(flags).verdicts()[self._key].text

    def to_dict(self, **flags: Any) -> dict[str, Any]:
        """What `--json` prints."""
        return dict(as_json(self._subject(flags).json()))

    def _subject(self, flags: dict[str, Any]) -> exporting.Subject:
        return exporting.subject(self._store, [self._key], as_export_options(flags))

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

    def report(self, split: Split | None = None, *, operating_point: str = "youden") -> Report:
        """Of the selected epoch: on test once it has been tested, else on validation."""
        options = as_export_options(
            {"split": self._split(split), "operating_point": operating_point}
        )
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
        operating_point: str = "youden",
        trust_code: bool = False,
        **keys: Any,
    ) -> pd.DataFrame:
        """Score another cohort here and now, as `wgeo predict` does. This loads torch."""
        point = OperatingPoint.parse(operating_point)
        return predictions.made(
            self._store, self._record(), dataset, keys, output, device, point, trust_code
        )

    def repair(self, *, trust_code: bool = False, **flags: Any) -> "Run":
        """Queue a fairer run from this one, `using` thresholds or refit, without training."""
        made = submit_repair(self._store, self._record(), as_flags(flags), trust_code=trust_code)
        warn(made.warnings)
        return Run(self._store, made.runs[0].id)

    def _record(self) -> records.Run:
        return self._store.run(self._key)

    def _split(self, split: Split | None) -> Split:
        run = self._record()
        if run.selected_epoch is None or (run.active and split != "validation"):
            fix = "wait()" if run.active else "resume().wait()"
            raise InputError(f"Run {run.id} has not finished: it is {run.status}. Call .{fix}.")
        if split == "test" and not run.tested:
            raise InputError(f"Run {run.id} has not been evaluated on test. Use 'validation'.")
        return _checked(split) or ("test" if run.tested else "validation")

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
            flat(
                {key: row[key] for key in ("name", "seeds", *_FIGURES) if row.get(key) is not None}
            )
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


def handle(store: Store, submitted: Submitted) -> Run | Study:
    study = submitted.study
    return Study(store, study.name) if study else Run(store, submitted.runs[0].id)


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


def _checked(split: Split | None) -> Split | None:
    if split not in (None, "validation", "test"):
        raise InputError(f"--split takes validation or test, not {split!r}.")
    return split
