"""The best point of a run so far, as a callback sees it. The package `results` builds the whole result."""

from importlib import import_module
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from deportfolio.solving.run import Run


def standing_of(run: Run) -> OptimizeResult:
    """The best point so far, in the user's terms."""
    evaluator, answer = run.evaluator, run.answer()
    box, best, limits = evaluator.problem.variables, answer and answer.point, evaluator.limits
    fields: dict[str, Any] = {
        "x": box.numbers(best.x).copy() if best else np.full(len(box.names), np.nan),
        "fun": evaluator.sign * best.f if best and best.f < np.inf else np.nan,
        "nfev": evaluator.nfev,
        "feasible": best is not None and best.violation == 0,
        "violation": best.violation if best else np.inf,
        "budget": max((limits.budget, *limits.extensions)) + limits.held_back,
    }
    if box.named or box.counted.any():
        fields["variables"] = box.values(best.x) if best else dict.fromkeys(box.names, np.nan)
    if answer and answer.outputs.extras:
        fields["outputs"] = dict(answer.outputs.extras[0])
    return OptimizeResult(fields)


def __getattr__(name: str) -> Any:
    """A result that was pickled by release 0.2 or earlier looks for its class in this module."""
    if name == "Result":
        return import_module("deportfolio.results.result").Result
    raise AttributeError(name)
