from pathlib import Path

import pytest

from trainers.checks.contract import check_method
from trainers.errors import InputError
from trainers.settings.catalogue import METHODS

FOCAL = Path(__file__).parents[3] / "examples" / "focal.py"
FAULTY = """\
from trainers.methods.method import Method, mean_bce

class Forgets(Method):
    steps = 0
    def loss(self, logits, features, batch):
        self.steps += 1
        return {"total": mean_bce(logits + 1 / self.steps, batch.labels)}

class Waits(Method):
    def loss(self, logits, features, batch):
        bce = mean_bce(logits, batch.labels)
        return {"total": bce * (bce.item() > 0)}

class Unmasked(Method):
    def loss(self, logits, features, batch):
        return {"total": (logits.sigmoid() - batch.labels).square().mean()}
"""


@pytest.mark.parametrize("method", [*METHODS, f"{FOCAL}:Focal"], ids=lambda name: name[-14:])
def test_our_methods_and_the_example_pass(method):
    assert len(check_method(method)) == 4


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Forgets", "resumes to the same result. Keep all"),
        ("Waits", r"(?s)keeps a step on its device.*line 12, in loss"),
        ("Unmasked", "(?s)missing labels.*NaN"),
    ],
)
def test_a_faulty_method_fails_the_check_that_it_breaks(name, message, tmp_path):
    (tmp_path / "faulty.py").write_text(FAULTY)
    with pytest.raises(InputError, match=message):
        check_method(f"{tmp_path / 'faulty.py'}:{name}")
