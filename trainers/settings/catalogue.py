"""The methods and their options. Importable without torch."""

from msgspec import Struct

from trainers.errors import InputError, did_you_mean
from trainers.settings.options import Option, Search


class MethodInfo(Struct, frozen=True):
    """A method, implemented in `trainers/methods/<name>.py`."""

    name: str
    title: str
    summary: str
    options: tuple[Option, ...] = ()
    results_version: int = 1
    """Raise it when a result is corrected, so that finished runs are not reused."""
    repair: bool = False
    """It mends a finished run and trains nothing. These are in `trainers/repairs/`."""
    reads_attributes: bool = False
    """It needs a patient's attributes to decide, which some hospitals and laws forbid."""

    @property
    def tunable(self) -> tuple[Option, ...]:
        return tuple(option for option in self.options if option.search)


# In the order of the paper's table.
_PAPER = (
    MethodInfo("baseline", "Baseline", "Binary cross-entropy alone."),
    MethodInfo(
        "fairbatch",
        "FairBatch",
        "Moves batch share towards the group with the higher loss (Roh 2021).",
        (
            Option(
                "fairbatch_alpha",
                0.0005,
                "Share moved per epoch in a 400-epoch run; scaled to this run's length.",
                minimum=0,
                maximum=1,
                search=Search(0.00005, 0.01, log=True),
                symbol="α",
            ),
        ),
        results_version=2,
    ),
    MethodInfo(
        "gdro",
        "GDRO",
        "Minimises the loss of the worst label × group cell (Sagawa 2020).",
        (
            Option(
                "gdro_eta",
                0.01,
                "Step size of the cell weights.",
                minimum=0,
                search=Search(0.001, 1, log=True),
                symbol="η",
            ),
            Option("gdro_balanced", True, "Sample the cells equally often, as the authors do."),
        ),
        results_version=2,
    ),
    MethodInfo(
        "jtt",
        "JTT",
        "Trains briefly, then afresh with the first model's errors weighted up (Liu 2021).",
        (
            Option(
                "jtt_weight",
                1.5,
                "Loss weight of the first stage's errors.",
                minimum=1,
                search=Search(1, 20, log=True),
                symbol="w",
            ),
            Option(
                "jtt_fraction",
                0.1,
                "Length of the first stage, as a fraction of the epochs.",
                minimum=0,
                maximum=1,
                search=Search(0.05, 0.5),
                symbol="stage",
            ),
        ),
        results_version=2,
    ),
    MethodInfo(
        "adv",
        "Adversarial",
        "An adversary predicts each attribute through a gradient reversal (Zhang 2018).",
        (
            Option(
                "adv_strength",
                0.5,
                "Final strength of the reversed gradient.",
                minimum=0,
                search=Search(0.01, 5, log=True),
                symbol="strength",
            ),
            Option(
                "adv_input",
                "features",
                "What the adversary sees: pooled features, or logits and labels.",
                choices=("features", "logits"),
            ),
        ),
    ),
    MethodInfo(
        "fami",
        "FaMI",
        "Penalises mutual information between attributes and logits (Sadri 2025).",
        (
            Option(
                "fami_mu",
                0.5,
                "Weight of the mutual information.",
                minimum=0,
                search=Search(0.01, 5, log=True),
                symbol="μ",
            ),
        ),
    ),
    MethodInfo(
        "wgeo",
        "Worst-group EO",
        "The worst-group equalized-odds regularizer.",
        (
            Option(
                "lambda_pos",
                0.5,
                "Weight of EO+, which lifts the positives of the most under-diagnosed group.",
                minimum=0,
                search=Search(0, 2, floor=0.01),
                symbol="λ+",
            ),
            Option(
                "lambda_neg",
                0.5,
                "Weight of EO−, which lowers the negatives of the most over-diagnosed group.",
                minimum=0,
                search=Search(0, 2, floor=0.01),
                symbol="λ−",
            ),
        ),
    ),
)
_PRIOR = MethodInfo(
    "prior",
    "Prior",
    "Tells the model each group's base rate in training, so that it need not learn it.",
    (
        Option(
            "prior_tau",
            1.0,
            "Weight of the groups' base rates.",
            minimum=0,
            search=Search(0, 3),
            symbol="τ",
        ),
    ),
)
MAX_AUC_DROP = Option(
    "max_auc_drop", 0.01, "AUC that a repair or a tuning study may give up.", minimum=0, maximum=1
)
_REPAIRS = (
    MethodInfo(
        "thresholds",
        "Group thresholds",
        "Mends a finished run by shifting each group's scores. It reads the attributes in use.",
        (MAX_AUC_DROP,),
        repair=True,
        reads_attributes=True,
    ),
    MethodInfo(
        "refit",
        "Refit",
        "Mends a finished run by moving its last layer. It needs no attribute in use.",
        (MAX_AUC_DROP,),
        repair=True,
    ),
)
PAPER_METHODS = tuple(method.name for method in _PAPER)
METHODS = {method.name: method for method in (*_PAPER, _PRIOR)}
"""Those that train."""
REPAIRS = {method.name: method for method in _REPAIRS}
ALL_METHODS = METHODS | REPAIRS


def method_info(name: str) -> MethodInfo:
    if name not in ALL_METHODS:
        raise InputError(
            f"There is no method '{name}'.{did_you_mean(name, ALL_METHODS)} "
            f"The methods are {', '.join(ALL_METHODS)}, or your own as FILE.py:Class."
        )
    return ALL_METHODS[name]
