import subprocess
import sys

import pytest


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "figure"),
    [
        ("plain", "test AUC"),
        ("training", "against the limit"),
        ("reading", "cold, scoring"),
        ("averaging", "--average adds"),
        ("rivals", "(default)"),
        ("memory", "the memory"),
        ("precision", "change over"),
    ],
)
def test_the_benchmark_runs(name, figure, real_data, pytestconfig):
    command = [sys.executable, "-m", f"benchmarks.{name}", "--quick"]
    assert figure in subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True)
