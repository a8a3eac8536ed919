"""What the store knows about runs and studies."""

import os
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from studies.store.host import this_host
from trainers.settings.config import RunConfig
from trainers.settings.options import Search

Status = Literal["queued", "running", "done", "failed", "stopped", "interrupted"]
ACTIVE: tuple[Status, ...] = ("queued", "running", "interrupted")
"""An interrupted run is active because it resumes by itself."""

SLURM = "slurm"
FRESH_SEED = 1000
"""Confirmation seeds start here, clear of those that trials and benchmarks use."""


class CohortRef(Struct, frozen=True):
    fingerprint: str
    name: str
    synthetic: bool
    dataset: str
    """The dataset file's absolute path, on the machine that queued it."""

    @property
    def title(self) -> str:
        marked = self.synthetic and "synthetic" not in self.name.lower()
        return f"{self.name} (synthetic)" if marked else self.name


class SlurmSettings(Struct, frozen=True, kw_only=True):
    partition: str
    account: str
    qos: str
    minutes: int
    gpus: int
    memory: str
    jobs: int
    poll_seconds: float
    setup: tuple[str, ...] = ()
    gpu_type: str = ""
    constraint: str = ""
    extra: tuple[tuple[str, str | None], ...] = ()
    """Other options of sbatch, each with its value if it takes one."""


class Placement(Struct, frozen=True, kw_only=True):
    """Where a run may train. It is no part of the run's identity."""

    host: str
    cores: int
    devices: tuple[str, ...] = ("cpu",)
    """`cpu`, `mps`, `auto`, or `cuda:` and an entry for CUDA_VISIBLE_DEVICES."""
    runs_per_gpu: int = 1
    cache: str | None = None
    slurm: SlurmSettings | None = None
    slivers: bool = True
    """Whether small runs may share a GPU beyond `runs_per_gpu`."""
    user: int | None = None
    """Who queued it. In a shared store, each user's supervisor starts only that user's runs."""

    @property
    def is_mine(self) -> bool:
        return self.user in (None, os.getuid())

    @property
    def is_here(self) -> bool:
        return self.is_mine and self.host == this_host()


class RunSpec(Struct, frozen=True):
    """`run.json`: what a run is. Written once."""

    id: str
    config: RunConfig
    cohort: CohortRef
    created: float


class Order(Struct, frozen=True, kw_only=True):
    """`order.json`: what the user wants of a run. Its worker reads it as it trains."""

    placement: Placement
    threads: int
    position: int
    """Lower goes first."""
    test: bool
    standalone: bool
    """Asked for by `train`, so it outlives the studies that borrow it."""
    stop: bool = False
    since: int = 0
    """Failures before this byte of the event log were answered by a resume."""


class Run(RunSpec, frozen=True, kw_only=True):
    order: Order
    status: Status = "queued"
    note: str = ""
    """One line: what it is doing, what it waits for, or why it failed."""
    epoch: int = 0
    fraction: float = 0.0
    seconds_left: float | None = None
    seconds: float = 0.0
    """Spent in the epochs so far."""
    auc: float | None = None
    joint_eodds: float | None = None
    """On validation, like `auc`: of the latest epoch, then of the selected one."""
    constant: bool = False
    selected_epoch: int | None = None
    tested: bool = False
    slot: str | None = None
    """The device that it holds, or `slurm`. Set from launch until the worker is seen gone."""
    changed: float = 0.0
    """When it last took or gave up a slot."""
    job: str | None = None
    exit: Literal["paused", "failed"] | None = None
    """What the present worker said as it left."""
    interruptions: int = 0
    """In a row, with no new checkpoint."""
    offset: int = 0
    """Bytes of the event log imported."""
    faults: dict[str, str] = {}
    """The slots, or Slurm's nodes, whose GPU failed under it, and how."""

    @property
    def active(self) -> bool:
        return self.status in ACTIVE

    @property
    def complete(self) -> bool:
        return self.selected_epoch is not None and (self.tested or not self.order.test)

    @property
    def title(self) -> str:
        """Such as `wgeo λ+0.5 λ−0.5 seed 2`."""
        return f"{describe(self.config)} seed {self.config.seed}"


def describe(config: RunConfig) -> str:
    """A method and its main options, such as `gdro η=0.01`."""
    options = (
        f"{o.symbol}{'' if o.symbol[-1] in '+−' else '='}{config.number(o.name):g}"
        for o in config.info.options
        if o.symbol and o.name in config.options
    )
    mends = ("of", config.parent_method) if config.parent_method != "baseline" else ()
    return " ".join((config.method, *options, *mends, *["(external)"] * config.external))


class Member(Struct, frozen=True):
    arm: str
    seed: int
    run: str
    """The run's id. The run itself may have been deleted."""
    test: bool = True
    parent: str | None = None
    """In an external validation: the id of the run that it applies."""


class TuningPlan(Struct, frozen=True, kw_only=True):
    base: RunConfig
    """The method at the cohort's default options."""
    space: dict[str, Search]
    sampler: str
    sampler_seed: int
    seeds_per_trial: int
    trials: int
    parallel: int
    max_auc_drop: float
    confirm: bool
    confirm_seeds: int
    confirm_candidates: int
    objective: Literal["eodds", "measurable"] = "eodds"
    """Joint EOdds as the paper has it, or its measurable form over the attributes that train."""
    operating_point: str = "youden"
    deadline: float | None = None
    """No trial starts after this time."""
    state: Literal["running", "finished", "failed", "timed out"] = "running"
    note: str = ""
    resumed_at: int = 0
    """Failures of earlier trials no longer count towards giving up."""


class Study(Struct, frozen=True, kw_only=True):
    """`study.json`."""

    name: str
    kind: Literal["benchmark", "ablation", "tuning"]
    cohort: CohortRef
    created: float
    placement: Placement
    arms: dict[str, RunConfig]
    """The rows of its table, in order, each at seed 0. A benchmark's are named for their methods;
    an ablation's `baseline`, `eo+`, `eo-`, `both`, then `λ=0.1`; a tuning study's `trial 0`."""
    members: tuple[Member, ...]
    plan: TuningPlan | None = None
    stopped: bool = False
    tuned: dict[str, int] = {}
    """By method: the trials of the tuning study that chose its options."""
    warnings: tuple[str, ...] = ()
    """Of an external validation: what its cohort shares with training, and how it differs."""

    @property
    def searching(self) -> bool:
        """Whether it may yet queue runs that are not among its members."""
        return self.plan is not None and self.plan.state == "running" and not self.stopped

    @property
    def run_ids(self) -> list[str]:
        return list(dict.fromkeys(member.run for member in self.members))

    def config(self, arm: str, seed: int) -> RunConfig:
        config = replace(self.arms[arm], seed=seed)
        if config.external:
            member = next(m for m in self.members if (m.arm, m.seed) == (arm, seed))
            return replace(config, parent=member.parent)
        if config.info.repair:
            baseline = config.using("baseline")
            return replace(config, parent=baseline.identity(self.cohort.fingerprint))
        return config

    def member(self, arm: str, seed: int, *, test: bool) -> Member:
        return Member(arm, seed, self.config(arm, seed).identity(self.cohort.fingerprint), test)
