"""Losses of residuals, one set per row. Each is zero at zero and positive elsewhere."""

from typing import Any

import numpy as np

from deportfolio import Array
from deportfolio_suites.generated.model import Function


def squares(r: Array) -> Any:
    return np.vecdot(r, r)


def norm(r: Array) -> Any:
    return np.sqrt(squares(r))


def absolute(r: Array) -> Any:
    return np.abs(r).sum(1)


def worst(r: Array) -> Any:
    return np.abs(r).max(1)


def huber(r: Array) -> Any:
    inner = np.minimum(np.maximum(r, -0.1), 0.1)
    return np.vecdot(inner, 2 * r - inner)


def saturating(r: Array) -> Any:
    """Geman and McClure's loss, which gives up on large residuals."""
    return np.vecdot(r, r / (1 + r * r))


def pinball(quantile: float) -> Function:
    return lambda r: np.vecdot(r, (r > 0) - quantile)


def misfit(predict: Function, best: Array, loss: Function = squares) -> Function:
    """The loss against the data that `best` predicts."""
    data = predict(best[None])
    return lambda x: loss(predict(x) - data)


def deviance(predict: Function, best: Array) -> Function:
    """Half the Poisson deviance against the counts that `best` predicts."""
    counts = predict(best[None])[0]

    def f(x: Array) -> Any:
        ratio = predict(x) / counts
        return (ratio - 1 - np.log(ratio)) @ counts

    return f
