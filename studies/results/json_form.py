"""The public JSON of a benchmark or ablation."""

from collections.abc import Sequence
from typing import Any

from studies.results.arms import BASELINE, Arm, JointError, Measure, Results
from studies.results.changes import Changes
from studies.results.estimate import Estimate
from studies.results.harm import best_served_tpr, harmed_groups
from studies.results.levelling import levelling_down
from studies.results.notes import basis, caveats, threshold_note
from trainers.metrics.report import JOINT

_GROUP_FIGURES = ("tpr", "fpr", "auc", "calibration_error", "ppv", "npv")


def results_json(
    stack: Sequence[Results], changes: Sequence[Changes], joint_se: JointError
) -> dict[str, Any]:
    """One shape for any number of studies: each row names its own."""
    both = list(zip(stack, changes, strict=True))
    return {
        "split": stack[0].split,
        "basis": basis(stack, joint_se),
        "joint_se": joint_se,
        "operating_point": str(stack[0].operating_point),
        "against": stack[0].against or BASELINE,
        "synthetic": any(results.study.cohort.synthetic for results in stack),
        "complete": not any(arm.unfinished for results in stack for arm in results.arms),
        "warnings": caveats(stack),
        "studies": [
            {
                "name": results.study.name,
                "kind": results.study.kind,
                "cohort": results.study.cohort.name,
                "fingerprint": results.study.cohort.fingerprint,
                "synthetic": results.study.cohort.synthetic,
                "external": results.external,
            }
            for results in stack
        ],
        "rows": [_row(r, arm, c, joint_se) for r, c in both for arm in r.rows],
        "sweep": [_row(r, arm, c, joint_se) for r, c in both for arm in r.sweep],
    }


def _row(results: Results, arm: Arm, changes: Changes, joint_se: JointError) -> dict[str, Any]:
    keys = [*results.attributes, JOINT]

    def figures(label: str | None) -> dict[str, Any]:
        def keyed(measure: Measure) -> dict[str, Estimate]:
            return {key: arm.measure(measure, key, label, joint_se) for key in keys}

        return {
            "auc": arm.auc(label),
            "delta_auc": results.delta_auc(arm, label),
            "eodds": keyed("eodds"),
            "eom": keyed("eom"),
            "chance": keyed("chance"),
            "p_values": {key: [f.p_value[key] for f in arm.figures(label)] for key in keys},
            "tpr_difference": keyed("tpr_difference"),
            "fpr_difference": keyed("fpr_difference"),
            "eodds_measurable": keyed("eodds_measurable"),
            "disparity_p_values": [f.disparity_p for f in arm.figures(label)],
            **{name: arm.overall(name, label) for name in ("tpr", "fpr", "calibration_error")},
        }

    def groups(label: str) -> list[dict[str, Any]]:
        return [
            {"attribute": group.attribute, "group": group.group, "too_small": group.too_small}
            | {figure: arm.group(label, index, figure) for figure in _GROUP_FIGURES}
            for index, group in enumerate(results.groups[label])
        ]

    return {
        "name": arm.name,
        "study": results.study.name,
        "seeds": len(arm.finished),
        **figures(None),
        "change": changes.get(arm.name),
        "levelling_down": levelling_down(results, arm),
        "matched": arm.matched,
        "threshold_note": threshold_note(results, arm) or None,
        "best_served_tpr": best_served_tpr(results, arm),
        "harmed": harmed_groups(results, arm),
        "reads_attributes": arm.reads_attributes,
        "provenance": arm.provenance,
        "options": arm.config.options,
        "runs": [{"seed": seed, "run": run.run} for seed, run in arm.finished.items()],
        "unfinished": arm.unfinished,
        "constant_seeds": arm.constant_seeds,
        "labels": {label: figures(label) | {"groups": groups(label)} for label in results.groups},
    }
