"""Moves each tuning study on: starts trials, confirms the leaders, and ends the study."""

import logging
import time
from collections.abc import Iterable

from msgspec.structs import replace

from studies.plans.protocols import baseline_of, with_options
from studies.processes.queue_view import QueueView
from studies.processes.spawning import is_ours
from studies.store.layout import StoreError
from studies.store.records import FRESH_SEED, Member, Study
from studies.store.store import Store
from studies.tuning.outcome import Outcome, Trial, outcome, ranking, trial_arm
from trainers.disks.locks import holding
from trainers.settings.config import RunConfig

MAX_FAILURES = 3
"""Failed trials in a row."""

_log = logging.getLogger(__name__)


class Tuner:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._view = QueueView(store)
        self._mirrored: dict[str, tuple[Trial, ...]] = {}
        self._behind = False

    def step(self) -> None:
        self._behind |= self._view.refresh()
        if not self._behind:
            return
        searching = [study.name for study in self._view.studies if is_ours(study.placement)]
        # A stopped study is followed until its last trial has stopped too.
        seen = [self._advance(name) for name in dict.fromkeys((*searching, *self._mirrored))]
        self._behind = not all(seen)

    def close(self) -> None:
        pass

    def _advance(self, name: str) -> bool:
        with holding(self._store.lock(f"tuning-{name}"), 0) as lock:
            if lock is None:
                return False
            study = self._store.find_study(name)
            if study is None or study.plan is None:
                self._mirrored.pop(name, None)
                return True
            result = outcome(self._store, study)
            try:
                self._mirror(result)
                active = {run.id for run in self._store.study_runs(study).values() if run.active}
                # Reading the runs twice could see one end in between, and take it for stopped.
                if not study.searching or outcome(self._store, study) != result:
                    return True
                changed = next_state(result, active)
            except (StoreError, OSError):
                raise
            except Exception as error:
                _log.exception("tuning failed")
                changed = _ended(result, "failed", f"Optuna failed: {error}")
            self._save(study, changed)
            return True

    def _mirror(self, result: Outcome) -> None:
        name = result.study.name
        if result.trials and self._mirrored.get(name) != result.trials:
            from studies.tuning.journal import mirror

            mirror(self._store, result)
        self._mirrored[name] = result.trials
        if not result.study.searching and all(t.state != "running" for t in result.trials):
            del self._mirrored[name]

    def _save(self, old: Study, new: Study) -> None:
        from studies.plans.queueing import queue_members

        if new != old:
            with self._store.write() as ledger:
                if ledger.study(old.name) == old:
                    known = set(old.members)
                    queue_members(ledger, new, tuple(m for m in new.members if m not in known))


def next_state(result: Outcome, active: set[str]) -> Study:
    """The study after one more decision. `active` holds the ids of its runs that are under way."""
    study, plan, trials = result.study, result.plan, result.trials
    if problem := _fatal_problem(result):
        return study if active else _ended(result, "failed", problem)
    under_way = sum(not trial.finished and not active.isdisjoint(trial.runs) for trial in trials)
    timed_out = plan.deadline is not None and time.time() > plan.deadline
    if len(trials) < plan.trials:
        if timed_out:
            note = f"--timeout passed after {len(trials)} of {plan.trials} trials."
            return study if active else _ended(result, "timed out", note)
        if under_way >= plan.parallel:
            return study
        if config := _next_config(result):
            study = replace(study, arms={**study.arms, trial_arm(len(trials)): config})
            return _with_members(study, [len(trials)], range(plan.seeds_per_trial))
    if active:
        return study
    if not all(trial.finished for trial in trials):
        return replace(study, stopped=True)  # the user stopped or deleted a trial's run
    if plan.confirm:
        return _confirming(result)
    return _ended(result, "finished")


def _next_config(result: Outcome) -> RunConfig | None:
    """None when no untried options are left."""
    base = result.plan.base
    if not result.trials:
        return baseline_of(base)
    default = {name: base.number(name) for name in result.plan.space}
    if all(trial.params != default for trial in result.trials):
        return base
    from studies.tuning.sampling import suggest

    params = suggest(result.plan, result.trials)
    return with_options(base, params) if params else None


def _fatal_problem(result: Outcome) -> str | None:
    if result.trials and result.trials[0].finished and result.recommended is None:
        return result.verdict
    finished = [trial for trial in result.trials[result.plan.resumed_at :] if trial.finished]
    latest = finished[-MAX_FAILURES:]
    if len(latest) == MAX_FAILURES and all(trial.state == "fail" for trial in latest):
        return f"{MAX_FAILURES} trials failed in a row. The last: {latest[-1].note}"
    return None


def _confirming(result: Outcome) -> Study:
    """Called when none of the study's runs is under way."""
    study, plan, confirmation = result.study, result.plan, result.confirmation
    if confirmation is None:
        leaders = ranking(result.trials, plan.max_auc_drop)[: plan.confirm_candidates]
        numbers = sorted({0, *(trial.number for trial in leaders)})
        return _with_members(study, numbers, range(FRESH_SEED, FRESH_SEED + plan.confirm_seeds))
    if not all(trial.finished for trial in confirmation.candidates):
        return replace(study, stopped=True)
    if confirmation.chosen is None:
        note = f"The baseline failed on fresh seeds: {confirmation.candidates[0].note}"
        return _ended(result, "failed", note)
    if confirmation.test and confirmation.baseline_test:
        return _ended(result, "finished")
    arms = {trial_arm(0), trial_arm(confirmation.chosen)}
    members = tuple(
        replace(member, test=True) if member.arm in arms and member.seed >= FRESH_SEED else member
        for member in study.members
    )
    if members == study.members:
        return _ended(
            result, "failed", "The chosen runs were stopped or failed in their test step."
        )
    return replace(study, members=members)


def _with_members(study: Study, trials: list[int], seeds: Iterable[int]) -> Study:
    added = (study.member(trial_arm(n), seed, test=False) for seed in seeds for n in trials)
    members: tuple[Member, ...] = (*study.members, *added)
    return replace(study, members=members)


def _ended(result: Outcome, state: str, note: str = "") -> Study:
    return replace(result.study, plan=replace(result.plan, state=state, note=note))
