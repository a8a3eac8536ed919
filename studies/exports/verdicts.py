"""Any study's verdict, for a caller that shows its tables apart."""

from studies.exports.of_studies import OfStudies
from studies.exports.of_tuning import OfTuning
from studies.exports.options import ExportOptions
from studies.results.arms import Results
from studies.results.verdict import Verdict
from studies.store.records import Study
from studies.store.store import Store

_DEFAULTS = ExportOptions()


def verdict_of(
    store: Store, study: Study, options: ExportOptions = _DEFAULTS, examined: Results | None = None
) -> Verdict:
    """`examined` spares examining a benchmark or ablation again."""
    if study.plan:
        return OfTuning(store, study, options).verdicts()[study.name]
    found = OfStudies(store, [study], options)
    if examined:
        found.stack = [examined]
    return found.verdicts()[study.name]
