"""What a worker computes: a training, a repair or an external validation, and then the test."""

from studies.store import event_log
from studies.store.layout import Layout, RunFiles
from trainers import events
from trainers.errors import TrainingError
from trainers.runtime import Runtime, Stopped


def perform(layout: Layout, files: RunFiles, runtime: Runtime) -> None:
    from trainers.cohorts.snapshot import open_cohort
    from trainers.training.loop import train
    from trainers.training.scoring import evaluate_test

    if runtime.should_stop():
        raise Stopped
    spec = files.read_spec()
    config, cohort = spec.config, open_cohort(layout.cohort_folder(spec.cohort.fingerprint))
    happened = {type(event) for _, event in event_log.read(files.events)}
    if events.Tested in happened:
        return
    if config.parent is None:
        if events.Trained not in happened:
            train(config, cohort, files, runtime)
    elif config.external:
        from trainers.training.external import validate_externally

        parent = _finished(layout, config.parent, spec.id)
        trained_on = open_cohort(layout.cohort_folder(parent.read_spec().cohort.fingerprint))
        validate_externally(config, cohort, parent, trained_on, files, runtime)
        return
    elif events.Trained not in happened:
        from trainers.repairs.run import repair

        repair(config, cohort, _finished(layout, config.parent, spec.id), files, runtime)
    if files.read_order().test:
        evaluate_test(config, cohort, files, runtime)


def _finished(layout: Layout, parent: str, child: str) -> RunFiles:
    files = layout.folder(parent)
    if not files.path.exists():
        raise TrainingError(f"It starts from run {parent}, which was deleted. Train that again.")
    if not any(isinstance(event, events.Trained) for _, event in event_log.read(files.events)):
        raise TrainingError(
            f"It starts from run {parent}, which failed or was stopped. "
            f"`wgeo resume {child}` takes up both."
        )
    return files
