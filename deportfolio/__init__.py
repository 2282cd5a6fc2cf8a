"""Differential evolution that picks and tunes its own variant.

The names in ``__all__``, `deportfolio.variables`, `deportfolio.operators` and `deportfolio.testing` are the
public API. They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from deportfolio.api.ask_tell import Optimizer
    from deportfolio.api.bench import bench
    from deportfolio.api.choosing import select
    from deportfolio.api.optuna_sampler import OptunaSampler
    from deportfolio.api.scipy_interface import differential_evolution, scipy_method
    from deportfolio.api.solve import fit, minimize
    from deportfolio.contract.hookspecs import hookimpl
    from deportfolio.contract.local_search import LocalProblem, LocalSearch
    from deportfolio.contract.parameters import Bool, Choice, Float, Int, Size
    from deportfolio.contract.suite import Suite
    from deportfolio.contract.variant import Array, Axis, Batch, Variant
    from deportfolio.errors import DeportfolioError, ObjectiveError
    from deportfolio.problems.problem import Problem
    from deportfolio.problems.problem_file import load_problem
    from deportfolio.tuning import tune

__version__ = "0.2.0"
__all__ = [
    "Array",
    "Axis",
    "Batch",
    "Bool",
    "Choice",
    "DeportfolioError",
    "Float",
    "Int",
    "LocalProblem",
    "LocalSearch",
    "ObjectiveError",
    "Optimizer",
    "OptunaSampler",
    "Problem",
    "Size",
    "Suite",
    "Variant",
    "bench",
    "differential_evolution",
    "fit",
    "hookimpl",
    "load_problem",
    "minimize",
    "scipy_method",
    "select",
    "tune",
]

_HOMES = {
    "api.solve": ("minimize", "fit"),
    "api.choosing": ("select",),
    "api.ask_tell": ("Optimizer",),
    "api.optuna_sampler": ("OptunaSampler",),
    "api.bench": ("bench",),
    "api.scipy_interface": ("differential_evolution", "scipy_method"),
    "errors": ("DeportfolioError", "ObjectiveError"),
    "contract.hookspecs": ("hookimpl",),
    "contract.local_search": ("LocalProblem", "LocalSearch"),
    "contract.parameters": ("Bool", "Choice", "Float", "Int", "Size"),
    "problems.problem": ("Problem",),
    "problems.problem_file": ("load_problem",),
    "contract.suite": ("Suite",),
    "tuning": ("tune",),
    "contract.variant": ("Array", "Axis", "Batch", "Variant"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "variables":
            return import_module("deportfolio.variables")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"deportfolio.{module}"), name)
        raise AttributeError(f"module 'deportfolio' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
