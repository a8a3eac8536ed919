"""`--tuned STUDY`: take a method's options from a tuning study's recommendation."""

from msgspec.structs import replace

from studies.plans.protocols import baseline_of
from studies.plans.requests import Request
from studies.store.store import Store
from studies.tuning.outcome import Outcome, outcome
from trainers.cohorts.cohort import Cohort
from trainers.errors import InputError
from trainers.settings.config import resolve
from trainers.settings.options import Value


def apply_tuned(store: Store, request: Request, cohort: Cohort) -> tuple[Request, list[str]]:
    """The request with the recommended options, which its own flags override, and warnings."""
    found = {}
    for name in dict.fromkeys(request.tuned):
        result = _finished(store, name)
        method = result.plan.base.method
        if method in found:
            raise InputError(f"--tuned names two studies of {method}. Keep one of them.")
        found[method] = result
    values = dict(request.values)
    if request.kind == "train" and len(found) == 1:
        values.setdefault("method", next(iter(found)))
    request = replace(request, values=values)

    tuned: dict[str, Value] = {}
    warnings = []
    for method, result in found.items():
        name = result.study.name
        if method not in request.methods:
            raise InputError(f"'{name}' tuned {method}, which this command does not train.")
        assert result.recommended is not None
        tuned |= {**result.plan.base.options, **result.recommended.params}
        if result.recommended.number == 0:
            effect = "λ+ = λ− = 0" if method == "wgeo" else "its untuned options"
            warnings.append(f"Nothing beat the baseline in '{name}', so {method} gets {effect}.")
        if result.state != "finished":
            warnings.append(f"'{name}' did not finish; this is the best of its complete trials.")
        if result.study.cohort.fingerprint != cohort.fingerprint:
            warnings.append(f"'{name}' was tuned on another cohort, {result.study.cohort.title}.")
        settings = {**cohort.defaults, **request.settings}
        now = resolve("baseline", 0, settings, images=cohort.images is not None).settings()
        then = baseline_of(result.plan.base).settings()
        if changed := [f"{key} {value}" for key, value in then.items() if now.get(key) != value]:
            warnings.append(f"'{name}' was tuned with other settings: {', '.join(changed)}.")
    return replace(request, values={**tuned, **values}), warnings


def _finished(store: Store, name: str) -> Outcome:
    study = store.study(name)
    if study.plan is None:
        raise InputError(f"--tuned takes a study made by `wgeo tune`; '{name}' is not one.")
    if study.searching:
        raise InputError(f"'{name}' is still tuning. Run `wgeo wait` on it first, or stop it.")
    result = outcome(store, study)
    if result.recommended is None:
        raise InputError(f"--tuned {name}: {result.verdict}")
    return result
