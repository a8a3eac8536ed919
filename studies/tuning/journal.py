"""Keeps each tuning study's Optuna journal in step with its trials.

The runs are the truth and the journal follows them, so no crash can leave the two at odds.
"""

from pathlib import Path

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.storages.journal._file import BaseJournalFileLock
from optuna.trial import FrozenTrial, TrialState, create_trial

from studies.store.layout import Layout
from studies.tuning.outcome import Outcome, Trial
from studies.tuning.sampling import DIRECTIONS


class _AlreadyLocked(BaseJournalFileLock):
    """The only writer holds the study's lock. Optuna's own would outlive a killed process."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


def journal_path(layout: Layout, name: str) -> Path:
    return layout.study_folder(name) / "optuna.log"


def mirror(layout: Layout, result: Outcome) -> None:
    path = journal_path(layout, result.study.name)
    try:
        _append(path, result)
    except (ValueError, KeyError):
        # A torn line, or a finished trial that was trained again, which Optuna cannot record.
        path.unlink()
        _append(path, result)


def _append(path: Path, result: Outcome) -> None:
    storage = JournalStorage(JournalFileBackend(str(path), _AlreadyLocked()))
    study = optuna.create_study(
        storage=storage, study_name=result.study.name, directions=DIRECTIONS, load_if_exists=True
    )
    study_id = storage.get_study_id_from_name(result.study.name)
    if "objectives" not in study.user_attrs:
        study.set_user_attr("objectives", ["validation Joint EOdds", "validation AUC"])
    known = study.get_trials(deepcopy=False)
    if len(known) > len(result.trials):
        raise ValueError("the journal has trials that the study does not")
    for trial in result.trials:
        wanted = _frozen(trial, result)
        if trial.number >= len(known):
            study.add_trial(wanted)
            continue
        have = known[trial.number]
        if (have.state, have.values, have.params) == (wanted.state, wanted.values, wanted.params):
            continue
        if have.state.is_finished() or have.params != wanted.params:
            raise ValueError("a finished trial changed")
        trial_id = storage.get_trial_id_from_study_id_trial_number(study_id, trial.number)
        storage.set_trial_state_values(trial_id, wanted.state, wanted.values)


def _frozen(trial: Trial, result: Outcome) -> FrozenTrial:
    distributions: dict[str, BaseDistribution] = {}
    for name, value in trial.params.items():
        # The baseline and the default may lie outside the range that is searched.
        search = result.plan.space[name]
        low, high = min(search.low, value), max(search.high, value)
        distributions[name] = FloatDistribution(low, high, log=search.log and low > 0)
    return create_trial(
        state=TrialState[trial.state.upper()],
        values=trial.objectives if trial.state == "complete" else None,
        params=trial.params,
        distributions=distributions,
        user_attrs={"runs": list(trial.runs)},
    )
