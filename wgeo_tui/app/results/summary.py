"""What a benchmark or an ablation found, read in stages and remembered."""

from collections.abc import Iterator, Mapping, Sequence
from weakref import WeakKeyDictionary

from msgspec import Struct
from msgspec.structs import replace

from studies.exports.options import ExportOptions
from studies.exports.verdicts import verdict_of
from studies.results.arms import Arm, Results, gather
from studies.results.changes import Changes, changes
from studies.results.examine import examine
from studies.results.harm import Harm, harmed_groups
from studies.results.verdict import Verdict, clear_contrasts
from studies.store.store import Store
from trainers.metrics.operating_point import YOUDEN
from wgeo_tui.app.snapshot import Group


class Summary(Struct, frozen=True):
    results: Results
    verdict: Verdict | None = None
    harmed: Mapping[str, Sequence[Harm]] = {}
    changes: Changes | None = None
    """None until they have been resampled."""

    def arm(self, name: str | None) -> Arm:
        """The named row, or else the recommended one."""
        by_name = {arm.name: arm for arm in self.results.arms}
        recommended = self.verdict.recommended if self.verdict else None
        return by_name.get(name or "") or by_name.get(recommended or "") or self.results.arms[0]

    def label(self, name: str) -> str:
        """The named label, or else that of the clearest gap."""
        if name in self.results.groups:
            return name
        finished = self.results.arms[0].finished.values()
        clear = clear_contrasts([run.report for run in finished]) if finished else []
        return clear[0].label if clear else next(iter(self.results.groups), "")


_KNOWN: WeakKeyDictionary[Group, dict[ExportOptions, Summary]] = WeakKeyDictionary()
"""A group that changes becomes another object, and so is read again."""


def read_summary(store: Store, group: Group, options: ExportOptions) -> Iterator[Summary]:
    """Each has more than the last, and takes longer. The marks wait for the study's last run."""
    study, split, known = group.study, options.split or "test", _KNOWN.setdefault(group, {})
    assert study is not None
    options = replace(options, split=split, changes=not group.active)
    if options not in known:
        if options.point == YOUDEN:
            yield Summary(gather(store, study, split))
        results = examine(store, study, split, operating_point=options.point)
        harmed = {arm.name: harmed_groups(results, arm) for arm in results.arms}
        known[options] = Summary(results, verdict_of(store, study, options, results), harmed)
    yield (summary := known[options])
    if options.changes and summary.changes is None:
        known[options] = replace(summary, changes=changes(store, summary.results))
        yield known[options]
