"""A study's results, completed from its runs' stored scores and events. It writes nothing."""

from collections.abc import Iterator

from msgspec.structs import replace

from studies.results.arms import Arm, ReportedSplit, Results, arranged, gather
from studies.results.matching import with_matched
from studies.results.provenance import Provenance
from studies.results.reports import current_report
from studies.results.scores import Scored, stored_scores
from studies.store import event_log
from studies.store.records import Run, Study
from studies.store.store import Store
from trainers.errors import InputError, did_you_mean
from trainers.events import Started
from trainers.metrics.operating_point import YOUDEN, OperatingPoint
from trainers.metrics.report import Report


def examine(
    store: Store,
    study: Study,
    split: ReportedSplit = "test",
    *,
    operating_point: OperatingPoint = YOUDEN,
    against: str | None = None,
) -> Results:
    """`gather`, with current reports, matched figures and provenance.

    At Youden's point, whatever needs scores that are gone is left out.
    """
    if against is not None and against not in study.arms:
        raise InputError(
            f"'{study.name}' has no row '{against}'.{did_you_mean(against, list(study.arms))} "
            f"--against takes {', '.join(study.arms)}."
        )
    runs = store.study_runs(study)

    def report_of(run: Run) -> Report | None:
        return current_report(store, run, split, operating_point, held_out=True, intervals=False)

    results = gather(store, study, split, report_of)
    arms = [
        replace(
            arm,
            provenance=Provenance.of(_starts(store, arm), _trials(study, arm)),
            held_out=split == "validation" and _held_out(store, arm, runs),
        )
        for arm in results.arms
    ]

    def scores_of(run_id: str) -> tuple[Scored, Scored]:
        fitted = stored_scores(store, runs[run_id], "validation", held_out=split == "validation")
        return fitted, stored_scores(store, runs[run_id], "test") if split == "test" else fitted

    arms = with_matched(arms, scores_of)
    return replace(arranged(study, split, arms), operating_point=operating_point, against=against)


def _starts(store: Store, arm: Arm) -> Iterator[Started]:
    for run in arm.finished.values():
        events = event_log.read(store.folder(run.run).events)
        yield from (event for _, event in events if isinstance(event, Started))


def _trials(study: Study, arm: Arm) -> int:
    """A sweep's strengths were given, not tuned."""
    return 0 if arm.name.startswith("λ=") else study.tuned.get(arm.config.method, 0)


def _held_out(store: Store, arm: Arm, runs: dict[str, Run]) -> bool:
    own = (runs[run.run] for run in arm.finished.values())
    fitted = (run.config.parent or "" if run.config.external else run.id for run in own)
    return all(store.folder(run_id).held_out_scores.exists() for run_id in fitted)
