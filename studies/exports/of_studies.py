"""What benchmarks and ablations export, alone or stacked."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from msgspec.structs import replace

from studies.exports.options import FIGURES, TABLES, ExportOptions, check_choice
from studies.exports.tables.breakdown import chance_table, groups_table, matched_table
from studies.exports.tables.changes import changes_table, levelling_table, with_changes
from studies.exports.tables.comparison import comparison_table
from studies.exports.tables.paper import paper_comparison
from studies.exports.tables.table import Table
from studies.results.arms import Results, gather
from studies.results.changes import Changes, changes
from studies.results.json_form import results_json
from studies.results.verdict import Verdict
from studies.store.records import Study
from studies.store.store import Store
from trainers.errors import InputError

if TYPE_CHECKING:
    from studies.exports.figures.canvas import Plate


class OfStudies:
    def __init__(self, store: Store, studies: Sequence[Study], options: ExportOptions) -> None:
        self.store, self.studies, self.options = store, studies, options

    @cached_property
    def stack(self) -> list[Results]:
        from studies.results.examine import examine

        split, point, against = self.options.split, self.options.point, self.options.against
        return [
            examine(self.store, study, split or "test", operating_point=point, against=against)
            for study in self.studies
        ]

    @cached_property
    def changes(self) -> list[Changes]:
        return [changes(self.store, r) if self.options.changes else {} for r in self.stack]

    def as_stored(self) -> Self:
        """Read no scores."""
        self.stack = [gather(self.store, s, self.options.split or "test") for s in self.studies]
        return self

    def verdicts(self) -> dict[str, Verdict]:
        """By study. In a stack, each opens with its study's name."""
        from studies.results.study_verdict import study_verdict

        found = {}
        for results in self.stack:
            name = results.study.name
            own = study_verdict(
                self.store, results, self.options.rules, resample=self.options.changes
            )
            first, *others = own.advice
            named = replace(own, advice=(f"{name}: {first}", *others))
            found[name] = named if len(self.stack) > 1 else own
        return found

    def json(self) -> dict[str, Any]:
        exported = results_json(self.stack, self.changes, self.options.joint_se)
        verdicts = [verdict.to_json() for verdict in self.verdicts().values()]
        for study, verdict in zip(exported["studies"], verdicts, strict=True):
            study["verdict"] = verdict
        return {"verdict": verdicts[0], **exported}

    def tables(self, *, single: bool = False) -> list[Table]:
        options, stack = self.options, self.stack
        for name in options.tables:
            check_choice("table", name, TABLES)
        if "sweep" in options.tables:
            self._check_sweep()
        if "changes" in options.tables and not options.changes:
            raise InputError("--table changes needs the resampling that --no-changes turns off.")
        if options.tables in ((), ("main",)) and options.paper:
            return [self._table("main")]
        if options.tables in ((), ("main",)) and single:
            return [with_changes(self._table("main"), stack, self.changes)]
        if options.tables:
            return [self._table(name) for name in dict.fromkeys(options.tables)]
        sweep = ["sweep"] * any(results.sweep for results in stack)
        usual = map(self._table, ("main", *sweep, "matched", "changes", "levelling"))
        return [table for table in usual if table.rows]

    def plates(self) -> list["Plate"]:
        from studies.exports.figures import comparison, roc

        options, name = self.options, self.options.figure or "labels"
        check_choice("figure", name, FIGURES)
        if name == "pareto":
            raise InputError(
                f"'{self.studies[0].name}' is a study of kind {self.studies[0].kind}. The pareto "
                "figure is for tuning studies, and the others for benchmarks and ablations."
            )
        if options.method and name != "roc":
            raise InputError("--method chooses the `after` of --figure roc, and suits no other.")
        if empty := [results.study.name for results in self.stack if results.any_report is None]:
            raise InputError(
                f"No run of '{empty[0]}' has finished, so there is nothing to draw yet."
            )
        if name == "sweep":
            self._check_sweep()
            return [comparison.sweep(results) for results in self.stack if results.sweep]
        if name == "roc":
            return [roc.roc(results, options.method) for results in self.stack]
        sheet = comparison.label_bars if name == "labels" else comparison.tradeoff
        return [sheet(results, options.joint_se) for results in self.stack]

    def _table(self, name: str) -> Table:
        stack, joint_se = self.stack, self.options.joint_se
        comparisons: dict[str, Callable[[], Table]] = {
            "main": lambda: comparison_table(stack, self.changes, "main", joint_se),
            "sweep": lambda: comparison_table(stack, self.changes, "sweep", joint_se),
            "labels": lambda: comparison_table(stack, [{}] * len(stack), "labels", joint_se),
        }
        others: dict[str, Callable[[], Table]] = {
            "matched": lambda: matched_table(stack),
            "changes": lambda: changes_table(stack, self.changes),
            "levelling": lambda: levelling_table(stack),
            "groups": lambda: groups_table(stack),
            "chance": lambda: chance_table(stack),
        }
        table = (comparisons | others)[name]()
        if name in comparisons and self.options.paper:
            table = paper_comparison(table, stack, main=name == "main")
        return replace(table, label=" ".join([*(study.name for study in self.studies), name]))

    def _check_sweep(self) -> None:
        if not any(results.sweep for results in self.stack):
            raise InputError(
                f"'{self.studies[0].name}' has no strength sweep. "
                "`wgeo ablate DATASET --lambdas 0.1,0.5,1,2` makes one."
            )
