"""The demo: small studies of a synthetic cohort, which need no download."""

from collections.abc import Mapping

from msgspec.structs import replace

from studies.plans.requests import Kind, parse_request
from studies.queue.submit import Submitted, submit
from studies.store.store import Store
from trainers.cohorts.synthetic import LARGE, SMALL, is_drawn, write_demo_cohort

EPOCHS = 3
_STUDIES: dict[str, tuple[Kind, dict[str, object]]] = {
    "demo": ("benchmark", {}),
    "demo-ablation": ("ablate", {}),
    "demo-tune": ("tune", {"trials": 6}),
    "demo-all": ("benchmark", {"methods": "all"}),
}
_EARLIER = (
    "This store has an earlier, smaller demo, which is kept. A new --store gets the larger one."
)


def queue_demo(store: Store, given: Mapping[str, object] | None = None) -> list[Submitted]:
    """Draw the cohort inside the store, and queue each kind of study. They share their runs."""
    store.create()
    folder, earlier = store.path / "demo", _has_earlier_demo(store)
    dataset = write_demo_cohort(folder, SMALL if earlier else LARGE)
    settings: dict[str, object] = {"epochs": 5 if earlier else EPOCHS}
    settings |= {name: value for name, value in (given or {}).items() if value is not None}
    # Two seeds give no useful interval, but one epoch is only a check that everything runs.
    seeds = 2 if earlier or str(settings["epochs"]) == "1" else 4

    def queued(name: str, kind: Kind, values: dict[str, object]) -> Submitted:
        values = {"name": name, **({} if kind == "tune" else {"seeds": seeds}), **values}
        return submit(store, parse_request(kind, dataset, values | settings))

    first, *rest = (queued(name, *study) for name, study in _STUDIES.items())
    return [replace(first, warnings=[_EARLIER] * earlier), *rest]


def _has_earlier_demo(store: Store) -> bool:
    """A study cannot change its cohort, so a demo that was begun goes on with its own."""
    arms = (arm for name in _STUDIES if (s := store.find_study(name)) for arm in s.arms.values())
    small = any(arm.image_size == SMALL.image_size for arm in arms)
    return small or is_drawn(store.path / "demo", SMALL)
