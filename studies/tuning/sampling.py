"""Chooses the next trial's options, as a pure function of the plan and the trials so far.

The sampler is seeded anew for each trial. So a resumed study goes on exactly as an unbroken one,
where one sampler reopened with its seed would repeat its first trials.
"""

import itertools
import math
import random
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence

import optuna
from optuna.distributions import BaseDistribution, FloatDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState, create_trial

from studies.store.records import TuningPlan
from studies.tuning.outcome import Trial
from studies.tuning.scale import place_of, value_at
from trainers.settings.options import Search

DIRECTIONS = (StudyDirection.MINIMIZE, StudyDirection.MAXIMIZE)
"""Of validation Joint EOdds and AUC."""

_STARTUP_TRIALS = 5
"""Optuna's 10 random trials would be a third of a usual study."""

optuna.logging.set_verbosity(optuna.logging.WARNING)
Params = dict[str, float]


def suggest(plan: TuningPlan, trials: Sequence[Trial]) -> Params | None:
    """Options that no trial has had, or None if none can be found."""
    tried = [trial.params for trial in trials]
    candidates = _grid(plan) if plan.sampler == "grid" else _samples(plan, trials)
    for candidate in candidates:
        params = {name: _rounded(value, plan.space[name]) for name, value in candidate.items()}
        if params not in tried:
            return params
    return None


def _rounded(value: float, search: Search) -> float:
    """To the digits that tables show, so that a printed value repeats the run exactly."""
    width = value if search.log or search.floor else search.high - search.low
    digits = 2 - math.floor(math.log10(width)) if width else 12
    return min(max(round(value, digits), search.low), search.high) + 0.0


def _samples(plan: TuningPlan, trials: Sequence[Trial]) -> Iterator[Params]:
    """The sampler's choice, then random ones in case that was tried."""
    space: dict[str, BaseDistribution] = {
        name: FloatDistribution(0, 1) if s.floor else FloatDistribution(s.low, s.high, log=s.log)
        for name, s in plan.space.items()
    }

    def asked() -> Params:
        return _converted(study.ask(space).params, plan.space, value_at)

    seed = random.Random(f"{plan.sampler_seed} {len(trials)}").getrandbits(32)
    with warnings.catch_warnings(action="ignore"):
        study = optuna.create_study(directions=DIRECTIONS, sampler=_sampler(plan.sampler, seed))
        study.add_trials(_history(plan.space, space, trials))
        chosen = asked()
    yield chosen
    study.sampler = optuna.samplers.RandomSampler(seed + 1)
    for _ in range(500):
        yield asked()


def _converted(
    params: Params, ranges: Mapping[str, Search], convert: Callable[[float, Search], float]
) -> Params:
    """Optuna has no log scale that includes 0, so it searches such a range by place."""
    return {k: convert(v, ranges[k]) if ranges[k].floor else v for k, v in params.items()}


def _sampler(name: str, seed: int) -> optuna.samplers.BaseSampler:
    if name == "gp":
        import torch

        torch.set_num_threads(1)  # the cores belong to the workers
        return optuna.samplers.GPSampler(seed=seed, n_startup_trials=_STARTUP_TRIALS)
    if name == "tpe":
        return optuna.samplers.TPESampler(seed=seed, n_startup_trials=_STARTUP_TRIALS)
    return optuna.samplers.RandomSampler(seed)


def _history(
    ranges: Mapping[str, Search], space: dict[str, BaseDistribution], trials: Sequence[Trial]
) -> Iterator[FrozenTrial]:
    """Failed and constant trials count as the worst seen, so that the search goes elsewhere."""
    sound = {t.number: t.objectives for t in trials if t.state == "complete" and not t.constant}
    eodds, aucs = zip(*sound.values(), strict=True) if sound else ((1.0,), (0.5,))
    for trial in trials:
        if not all(s.low <= trial.params.get(k, math.nan) <= s.high for k, s in ranges.items()):
            continue
        values = sound.get(trial.number, (max(eodds), min(aucs))) if trial.finished else None
        yield create_trial(
            state=TrialState.COMPLETE if trial.finished else TrialState.RUNNING,
            values=values,
            params=_converted(trial.params, ranges, place_of),
            distributions=space,
        )


def _grid(plan: TuningPlan) -> Iterator[Params]:
    """The largest even grid within the budget, in a seeded order, then ever finer ones."""
    levels = max(2, int(plan.trials ** (1 / len(plan.space)) + 1e-9))
    for _ in range(4):
        axes = [_axis(search, levels) for search in plan.space.values()]
        points = [dict(zip(plan.space, point, strict=True)) for point in itertools.product(*axes)]
        random.Random(plan.sampler_seed).shuffle(points)
        yield from points
        levels = 2 * levels - 1


def _axis(search: Search, levels: int) -> list[float]:
    return [value_at(level / (levels - 1), search) for level in range(levels)]
