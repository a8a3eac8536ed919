"""Holds each run in the middle of its training, so that a test need not race a long one."""

import os
from pathlib import Path

HELD_AT = 3
EPOCHS = 6
GATED = ("--epochs", str(EPOCHS))


def close_gate(lab):
    """A run's first worker waits after epoch 3, until it is stopped or the gate is unlinked."""
    gate = lab.folder / "gate"
    gate.touch()
    paths = (str(Path(__file__).with_name("hooks")), os.environ.get("PYTHONPATH"))
    lab.env |= {"TEST_GATE": str(gate), "PYTHONPATH": os.pathsep.join(filter(None, paths))}
    return gate
