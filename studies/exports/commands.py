"""The commands that repeat a run or a study, with files named without their folders."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath

from studies.exports.options import ExportOptions
from studies.plans.requests import options_of
from studies.store.records import FRESH_SEED, CohortRef, Run, Study, TuningPlan
from studies.store.store import Store
from trainers.settings.config import OPTIONS, RunConfig
from trainers.settings.options import Value


def run_commands(store: Store, run: Run) -> list[str]:
    config = run.config
    if config.parent is None:
        chosen = {"method": config.method, "seed": config.seed}
        return [_launch(store, "train", run.cohort, [config], chosen)]
    earlier = [
        line for parent in store.runs([config.parent]) for line in run_commands(store, parent)
    ]
    if config.external:
        return [*earlier, _line("evaluate", config.parent, _external(run.cohort))]
    return [
        *earlier,
        _line("repair", config.parent, *_flags({"using": config.method} | config.options)),
    ]


def study_commands(store: Store, study: Study) -> list[str]:
    configs = list(study.arms.values())
    chosen: dict[str, Value] = {"name": study.name}
    if study.plan:
        return [
            _launch(store, "tune", study.cohort, [study.plan.base], chosen | _search(study.plan))
        ]
    if parents := {member.parent for member in study.members if member.parent}:
        return _evaluation(store, study, parents)
    chosen["seeds"] = 1 + max((m.seed for m in study.members if m.seed < FRESH_SEED), default=0)
    if study.kind == "benchmark":
        chosen["methods"] = ",".join(study.arms)
        return [_launch(store, "benchmark", study.cohort, configs, chosen)]
    if sweep := [c.number("lambda_pos") for name, c in study.arms.items() if name.startswith("λ")]:
        chosen["lambdas"] = ",".join(map(str, sweep))
    return [_launch(store, "ablate", study.cohort, [study.arms["both"]], chosen)]


def export_command(name: str, options: ExportOptions) -> str:
    usual = ExportOptions()
    fields = ("split", "joint_se", "changes", "against", "max_auc_drop", "attribute_methods")
    given = {f: value for f in fields if (value := getattr(options, f)) != getattr(usual, f)}
    if options.point != usual.point:
        given["operating_point"] = str(options.point)
    return _line("export", name, *_flags(given), "-o", "report.html")


def _evaluation(store: Store, study: Study, parents: set[str]) -> list[str]:
    applied = (_external(study.cohort), "--name", study.name)
    sources = [s for s in store.studies() if parents <= set(s.run_ids)]
    if len(parents) > 1 and sources:
        source = min(sources, key=lambda each: len(each.members))
        return [*study_commands(store, source), _line("evaluate", source.name, *applied)]
    earlier = [line for parent in store.runs(parents) for line in run_commands(store, parent)]
    return [*dict.fromkeys(earlier), *(_line("evaluate", id, *applied) for id in sorted(parents))]


def _search(plan: TuningPlan) -> dict[str, Value]:
    usual = options_of("tune")
    own = {name: getattr(plan, name) for name in usual if hasattr(plan, name)}
    ranges = ",".join(f"{name}={each.low}:{each.high}" for name, each in plan.space.items())
    changed = {name: value for name, value in own.items() if value != usual[name].default}
    return {"method": plan.base.method, "trials": plan.trials, "ranges": ranges, **changed}


def _launch(
    store: Store,
    command: str,
    cohort: CohortRef,
    configs: Sequence[RunConfig],
    chosen: Mapping[str, object],
) -> str:
    """A setting is left out only if neither the command nor the dataset file changed it."""
    in_file = store.cohort(cohort.fingerprint).defaults
    settings = {name: value for config in configs for name, value in config.settings().items()}
    if configs[0].weights_sha256:
        settings["weights"] = PurePath(configs[0].weights).name
    given = {
        name: value
        for name, value in settings.items()
        if name in OPTIONS and {value, in_file.get(name, value)} != {OPTIONS[name].default}
    }
    if own := ",".join(
        f"{name}={value}" for name, value in settings.items() if name not in OPTIONS
    ):
        given["own_options"] = own
    return _line(command, _dataset(cohort), *_flags({**chosen, **given}))


def _flags(values: Mapping[str, object]) -> Iterator[str]:
    for name, value in values.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{'no-' * (not value)}{flag}"
        else:
            yield from (f"--{flag}", str(value))


def _dataset(cohort: CohortRef) -> str:
    return PurePath(cohort.dataset).name


def _external(cohort: CohortRef) -> str:
    """Both cohorts' files tend to have the same name."""
    return f"external/{_dataset(cohort)}"


def _line(*words: str) -> str:
    return shlex.join(["wgeo", *words])
