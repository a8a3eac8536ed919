"""Every speed and memory ratio, one after another. Keep the machine otherwise idle.

python -m benchmarks [--quick]
"""

import subprocess
import sys

failed = False
for name in (
    "training", "averaging", "reading", "tables", "repairs", "startup", "app", "audit",
    "epoch_report", "report", "cohorts", "memory",
):  # fmt: skip
    print(f"\n== {name}", flush=True)
    command = [sys.executable, "-m", f"benchmarks.{name}", *sys.argv[1:]]
    failed |= subprocess.run(command).returncode != 0
sys.exit(failed)
