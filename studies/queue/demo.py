"""The demo: small studies of a synthetic cohort, which need no download."""

from collections.abc import Mapping

from studies.plans.requests import Kind, parse_request
from studies.queue.submit import Submitted, submit
from studies.store.store import Store
from trainers.cohorts.synthetic import write_demo_cohort

_STUDIES: tuple[tuple[Kind, dict[str, object]], ...] = (
    ("benchmark", {"name": "demo", "seeds": 2}),
    ("ablate", {"name": "demo-ablation", "seeds": 2}),
    ("tune", {"name": "demo-tune", "trials": 6}),
)


def queue_demo(store: Store, given: Mapping[str, object] | None = None) -> list[Submitted]:
    """Draw the cohort inside the store, and queue a benchmark, an ablation and a tuning study."""
    store.create()
    dataset = write_demo_cohort(store.path / "demo")
    overrides = {name: value for name, value in (given or {}).items() if value is not None}
    return [
        submit(store, parse_request(kind, dataset, {"epochs": 5, **values, **overrides}))
        for kind, values in _STUDIES
    ]
