"""wgeo from Python. Keyword arguments are the commands' flags, and tables are DataFrames."""

from typing import TYPE_CHECKING

from wgeo import shadowing

if TYPE_CHECKING:
    from trainers.checks.contract import check_method as check_method
    from trainers.errors import InputError as InputError
    from trainers.errors import WgeoError as WgeoError
    from trainers.loss import WorstGroupEO as WorstGroupEO
    from trainers.methods.method import Batch as Batch
    from trainers.methods.method import Method as Method
    from trainers.methods.method import mean_bce as mean_bce
    from trainers.methods.method import row_bce as row_bce
    from trainers.settings.options import Option as Option
    from trainers.settings.options import Search as Search
    from wgeo.auditing import Audit as Audit
    from wgeo.auditing import audit as audit
    from wgeo.handles import Run as Run
    from wgeo.handles import Study as Study
    from wgeo.launching import ablate as ablate
    from wgeo.launching import benchmark as benchmark
    from wgeo.launching import evaluate as evaluate
    from wgeo.launching import repair as repair
    from wgeo.launching import train as train
    from wgeo.launching import tune as tune
    from wgeo.reports import Report as Report
    from wgeo.stores import Store as Store
    from wgeo.stores import open_store as open_store

_NAMES = {
    "trainers.checks.contract": ("check_method",),
    "trainers.errors": ("InputError", "WgeoError"),
    "trainers.loss": ("WorstGroupEO",),
    "trainers.methods.method": ("Batch", "Method", "mean_bce", "row_bce"),
    "trainers.settings.options": ("Option", "Search"),
    "wgeo.auditing": ("Audit", "audit"),
    "wgeo.handles": ("Run", "Study"),
    "wgeo.launching": ("ablate", "benchmark", "evaluate", "repair", "train", "tune"),
    "wgeo.reports": ("Report",),
    "wgeo.stores": ("Store", "open_store"),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}

shadowing.prepare()

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name):
        """Each name is imported when first used, since some need torch."""
        if name not in _HOMES:
            raise AttributeError(f"module 'wgeo' has no attribute '{name}'")
        return getattr(shadowing.load(_HOMES[name]), name)

    def __dir__():
        return __all__
