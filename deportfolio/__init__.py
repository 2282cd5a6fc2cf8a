"""Differential evolution that picks and tunes its own variant.

The names in ``__all__``, `deportfolio.operators` and `deportfolio.testing` are the public API.
They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from deportfolio.api import minimize, select
    from deportfolio.ask_tell import Optimizer
    from deportfolio.errors import DeportfolioError, ObjectiveError
    from deportfolio.hookspecs import hookimpl
    from deportfolio.parameters import Bool, Choice, Float, Int, Size
    from deportfolio.problem import Problem
    from deportfolio.problem_file import load_problem
    from deportfolio.suite import Suite
    from deportfolio.tuning import tune
    from deportfolio.variant import Array, Batch, Variant

__version__ = "0.1.0"
__all__ = [
    "Array",
    "Batch",
    "Bool",
    "Choice",
    "DeportfolioError",
    "Float",
    "Int",
    "ObjectiveError",
    "Optimizer",
    "Problem",
    "Size",
    "Suite",
    "Variant",
    "hookimpl",
    "load_problem",
    "minimize",
    "select",
    "tune",
]

_HOMES = {
    "api": ("minimize", "select"),
    "ask_tell": ("Optimizer",),
    "errors": ("DeportfolioError", "ObjectiveError"),
    "hookspecs": ("hookimpl",),
    "parameters": ("Bool", "Choice", "Float", "Int", "Size"),
    "problem": ("Problem",),
    "problem_file": ("load_problem",),
    "suite": ("Suite",),
    "tuning": ("tune",),
    "variant": ("Array", "Batch", "Variant"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"deportfolio.{module}"), name)
        raise AttributeError(f"module 'deportfolio' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
