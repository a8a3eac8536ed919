"""A real one-node Slurm that listens on loopback only, with no accounting. It needs root."""

import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.lab import until

_HARDWARE = "Gres=gpu:a100:1 Features=fast,slow"
"""Only declared, so that a job may ask for it."""


def _free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _configuration(folder):
    host = socket.gethostname().split(".")[0]
    settings = {
        "ClusterName": "wgeo",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "SlurmctldPort": _free_port(),
        "SlurmdPort": _free_port(),
        "CommunicationParameters": "NoInAddrAny,NoCtldInAddrAny",
        "SlurmUser": "root",
        "AuthType": "auth/munge",
        # A requeued job waits for its old credential to expire, two minutes by default.
        "AuthInfo": f"socket={folder}/munge.sock,cred_expire=10",
        "StateSaveLocation": folder,
        "SlurmdSpoolDir": folder / "spool",
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "node.pid",
        "ProctrackType": "proctrack/linuxproc",
        "TaskPlugin": "task/none",
        "JobAcctGatherType": "jobacct_gather/none",
        "MpiDefault": "none",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=2",
        "SlurmdParameters": "config_overrides",
        "ReturnToService": 2,
        "GresTypes": "gpu",
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000 {_HARDWARE}",
        "PartitionName": "main Nodes=ALL Default=YES State=UP",
    }
    return "".join(f"{key}={value}\n" for key, value in settings.items())


@contextmanager
def one_node_slurm():
    """Yield a function that runs a Slurm command. Its `env` points others at the cluster."""
    with tempfile.TemporaryDirectory(prefix="slurm") as scratch, ExitStack() as daemons:
        folder = Path(scratch)
        folder.chmod(0o755)
        (folder / "slurm.conf").write_text(_configuration(folder))
        (folder / "gres.conf").write_text("Name=gpu Type=a100 File=/dev/null\n")
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        env = {"SLURM_CONF": str(folder / "slurm.conf")}

        def call(*command):
            done = subprocess.run(command, env=os.environ | env, capture_output=True, text=True)
            return done.stdout.strip()

        def start(*command):
            log = daemons.enter_context((folder / f"{command[0]}.out").open("w"))
            daemon = subprocess.Popen(command, env=os.environ | env, stdout=log, stderr=log)
            daemons.callback(daemon.wait, 60)
            daemons.callback(daemon.terminate)

        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed"))
        start("munged", "-F", "-f", f"--socket={folder}/munge.sock", *files)
        until((folder / "munge.sock").exists, 30)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        until(lambda: call("sinfo", "--noheader", "--format=%T") == "idle", 90)
        call.env = env
        try:
            yield call
        finally:
            call("scancel", "--me")
            until(lambda: not call("squeue", "--noheader"), 90)
