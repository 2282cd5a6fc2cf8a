"""Seeds and callbacks in the forms that scipy's users know."""

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from deportfolio.errors import DeportfolioError
from deportfolio.problems.callers import accepts, signature


def whole_seed(source: Any) -> int:
    """A whole number as it is, or else one drawn from a generator or from whatever can seed one."""
    if isinstance(source, Integral) and int(source) >= 0:
        return int(source)
    try:
        return int.from_bytes(
            (source if hasattr(source, "bytes") else np.random.default_rng(source)).bytes(4)
        )
    except (TypeError, ValueError):
        raise DeportfolioError(f"the seed must be a whole number from 0, not {source!r}") from None


def with_result(
    callback: Any, fields: Sequence[str] | None = None, heeded: bool = True
) -> Callable[[Any], object]:
    """A callback in any of scipy's forms as a function of a result, which is true if the run should stop.

    Unless its one parameter is `intermediate_result`, it is given these `fields` of the result. Without
    any, it is given what its parameters suggest: the result, or x and the share of the budget spent.
    Unless what it returns is `heeded`, only StopIteration stops the run.
    """
    if not callable(callback):
        raise DeportfolioError(f"callback must be a function, not {callback!r:.60}")
    call = _in_its_form(callback, fields)

    def stops(result: Any) -> object:
        try:
            return call(result) and heeded
        except StopIteration:
            return True

    return stops


def _in_its_form(callback: Callable[..., object], fields: Sequence[str] | None) -> Callable[[Any], object]:
    try:
        parameters = list(signature(callback).parameters.values())
    except (TypeError, ValueError):
        parameters = None
    named = [p.name for p in parameters or () if p.kind is not p.POSITIONAL_ONLY]
    if named == ["intermediate_result"] and len(parameters or ()) == 1:
        return lambda result: callback(intermediate_result=result)
    if fields:
        return lambda result: callback(*(result[name] for name in fields))
    if "convergence" in named[len(named) == len(parameters or ()) :]:
        return lambda result: callback(result.x, convergence=result.nfev / result.budget)
    if parameters is None or accepts(callback, 1):
        return callback
    if accepts(callback, 2):
        return lambda result: callback(result.x, result.nfev / result.budget)
    if len(named) == 1:
        return lambda result: callback(**{named[0]: result})
    raise DeportfolioError("callback must take one argument, the best so far, or two, x and convergence")
