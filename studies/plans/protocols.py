"""The arms of each kind of study, and how a repeated request joins the study that it names."""

import time
from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from studies.plans.requests import Request
from studies.store.records import FRESH_SEED, Member, Study, TuningPlan
from trainers.errors import InputError
from trainers.metrics.operating_point import OperatingPoint
from trainers.settings.catalogue import ALL_METHODS
from trainers.settings.config import RunConfig


def with_options(config: RunConfig, options: Mapping[str, float]) -> RunConfig:
    return replace(config, options={**config.options, **options})


def baseline_of(config: RunConfig) -> RunConfig:
    return config.using("baseline")


def ablation_arms(both: RunConfig, lambdas: list[float]) -> dict[str, RunConfig]:
    def strengths(pos: float, neg: float) -> RunConfig:
        # With neither term it is the baseline, whose runs other studies may already have.
        config = with_options(both, {"lambda_pos": pos, "lambda_neg": neg})
        return config if pos or neg else baseline_of(both)

    pos, neg = both.number("lambda_pos"), both.number("lambda_neg")
    if not pos and not neg:
        raise InputError("There is nothing to ablate at λ+ = λ− = 0. Set --lambda-pos above 0.")
    return {
        "baseline": baseline_of(both),
        "eo+": strengths(pos, 0.0),
        "eo-": strengths(0.0, neg),
        "both": both,
        **{f"λ={value:g}": strengths(value, value) for value in lambdas},
    }


def tuning_plan(request: Request, base: RunConfig, slots: int) -> TuningPlan:
    copied = ("sampler", "sampler_seed", "seeds_per_trial", "trials", "max_auc_drop", "confirm")
    return TuningPlan(
        base=base,
        space=request.space(base.info),
        objective="measurable",
        operating_point=str(OperatingPoint.parse(request.get("operating_point"))),
        deadline=time.time() + request.get("timeout") if request.get("timeout") else None,
        parallel=request.get("parallel") or -(-slots // request.get("seeds_per_trial")),
        **{name: request.get(name) for name in (*copied, "confirm_seeds", "confirm_candidates")},
    )


def with_seeds(study: Study, seeds: int) -> Study:
    """Members go by seed, so that a whole rough table comes early."""
    members = (study.member(arm, seed, test=True) for seed in range(seeds) for arm in study.arms)
    return replace(study, members=tuple(members))


def joined(old: Study, new: Study) -> Study:
    """The study after a request under its name. It can grow, but never change its meaning."""
    if old.kind != new.kind:
        raise InputError(
            f"'{old.name}' is already a study, of kind {old.kind}. Use another --name."
        )
    if differences := _differences(old, new):
        raise InputError(
            f"The study '{old.name}' was made with other data or settings: "
            f"{'; '.join(differences)}. Repeat its settings, or use another --name."
        )
    kept = replace(old, placement=new.placement, cohort=new.cohort, stopped=False)
    if old.plan and new.plan:
        return _extended(kept, old.plan, new.plan)
    arms = {**old.arms, **new.arms}
    if old.kind == "benchmark":
        arms = {name: arms[name] for name in ALL_METHODS if name in arms} | arms
    kept = replace(kept, arms=arms, tuned=old.tuned | new.tuned)
    cells = {(member.seed, member.arm) for member in (*old.members, *new.members)}
    ordered = sorted(cells, key=lambda cell: (cell[0], list(arms).index(cell[1])))
    # Made afresh, so that no row mixes a corrected method's runs with the old ones.
    return replace(kept, members=tuple(kept.member(arm, seed, test=True) for seed, arm in ordered))


def _extended(study: Study, old: TuningPlan, new: TuningPlan) -> Study:
    plan = replace(
        new,
        base=old.base,
        space=old.space,
        objective=old.objective,
        trials=max(old.trials, new.trials),
        confirm=old.confirm or new.confirm,
        resumed_at=len(study.arms),
    )
    if not new.confirm:
        plan = replace(
            plan, confirm_seeds=old.confirm_seeds, confirm_candidates=old.confirm_candidates
        )
    asked = ("trials", "max_auc_drop", "confirm_seeds", "confirm_candidates")
    members: tuple[Member, ...] = study.members
    if any(getattr(plan, name) != getattr(old, name) for name in asked):
        # The leaders may change, so they are chosen again. Runs already trained are reused.
        members = tuple(member for member in members if member.seed < FRESH_SEED)
    return replace(study, plan=plan, members=members)


def _differences(old: Study, new: Study) -> list[str]:
    found = []
    if old.cohort.fingerprint != new.cohort.fingerprint:
        found.append(
            f"the cohort's rows, labels, groups or images differ from {old.cohort.dataset}"
        )
    before, after = _meaning(old), _meaning(new)
    versions = {config.method: config.results_version for config in _configs(old)}
    for config in _configs(new):
        # A correction may have changed the method's defaults, which the user never chose.
        if versions.get(config.method, config.results_version) != config.results_version:
            for option in config.options:
                after.pop(option, None)
                after.pop(f"the range of {option}", None)
    found += [
        f"{name} was {before[name]} and is now {value}"
        for name, value in after.items()
        if name in before and before[name] != value
    ]
    return found


def _configs(study: Study) -> list[RunConfig]:
    return [study.plan.base] if study.plan else list(study.arms.values())


def _settings(config: RunConfig) -> dict[str, Any]:
    settings = config.flat()
    for code in config.code:
        digest = settings.pop(f"{code.role}_sha256")
        settings[f"the SHA-256 of {getattr(config, code.role)}"] = digest[:12]
    return settings


def _meaning(study: Study) -> dict[str, Any]:
    """The settings that must agree wherever two requests both have them."""
    if study.plan:
        plan = study.plan
        ranges = {f"the range of {k}": f"{s.low:g}:{s.high:g}" for k, s in plan.space.items()}
        fixed = ("sampler", "sampler_seed", "seeds_per_trial", "operating_point")
        meaning = {
            **_settings(plan.base),
            **ranges,
            **{name: getattr(plan, name) for name in fixed},
        }
    else:
        configs = [study.arms["both"]] if study.kind == "ablation" else study.arms.values()
        meaning = {
            k: v for config in configs for k, v in _settings(config).items() if k != "method"
        }
    if meaning["weights_sha256"]:
        meaning["weights"] = f"a file with SHA-256 {meaning['weights_sha256'][:12]}"
    # A corrected method or rule takes the old one's place.
    ignored = ("weights_sha256", "results_version", "select_version")
    return {name: value for name, value in meaning.items() if name not in ignored}
