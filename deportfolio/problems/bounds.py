"""Reading bounds in the forms that users bring: pairs, dicts, and the objects of pandas, scipy and Optuna."""

import math
import warnings
from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from deportfolio.errors import DeportfolioError
from deportfolio.problems.sizes import MAX_DIMENSION
from deportfolio.variables import Categorical, Integer, Kind, Real

_FORM = "bounds must be a (low, high) pair for each variable, as in [(0, 10), (-5, 5)] or {'mass': (0, 10)}"
_LOWER_LABELS = ("min", "low", "lower", "lb")


def from_frame(frame: Any) -> Any:
    """The pairs in a DataFrame, by name if its labels are text. A variable is a row, or plainly a column."""
    if len(frame) == 2 and (len(frame.columns) != 2 or str(frame.index[0]).lower() in _LOWER_LABELS):
        frame = frame.T
    pairs = frame.to_numpy().tolist()
    if frame.index.is_unique and all(isinstance(label, str) for label in frame.index):
        return dict(zip(frame.index, pairs, strict=True))
    return pairs


def entries_of(bounds: Any) -> list[Any]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    if isinstance(bounds, Sized) and getattr(bounds, "shape", None) != () and len(bounds) > MAX_DIMENSION:
        raise DeportfolioError(f"{len(bounds)} variables are above the limit of {MAX_DIMENSION}")
    try:
        source = bounds.values() if isinstance(bounds, Mapping) else bounds
        pairs = [pair for _, pair in zip(range(MAX_DIMENSION + 1), source, strict=False)]
    except TypeError:
        pairs = []
    if (
        len(pairs) == 2
        and all(isinstance(end, int | float | np.number) for end in pairs)
        and not isinstance(bounds, Mapping)
    ):
        raise DeportfolioError(f"{_FORM}; for one variable, write [({pairs[0]}, {pairs[1]})]")
    if not pairs or isinstance(bounds, str | set):
        raise DeportfolioError(f"{_FORM}; got {bounds!r:.80}")
    if len(pairs) > MAX_DIMENSION:
        raise DeportfolioError(f"the bounds hold more variables than the limit of {MAX_DIMENSION}")
    return pairs


def kind_of_entry(name: str, entry: Any, integer: bool, log: bool) -> Kind:
    """The variable that an entry of the bounds stands for, with its `integrality` and `log_scale`."""
    if type(entry).__module__.startswith("optuna."):
        entry = _from_optuna(entry)
    if isinstance(entry, Real) and entry.step is None and not entry.periodic:
        entry, log = (entry.low, entry.high), log or entry.log
    if isinstance(entry, Kind):
        if log and isinstance(entry, Integer):
            return replace(entry, log=True)
        if log or (integer and not isinstance(entry, Integer)):
            raise DeportfolioError(f"{name} is {entry!r:.60}, so leave it out of integrality and log_scale")
        return entry
    low, high = _limits(name, entry)
    if log and low <= 0:
        raise DeportfolioError(f"{name} is log-scaled, so its bounds must be above 0 ({low:g}, {high:g})")
    if integer and math.ceil(low) > math.floor(high):
        raise DeportfolioError(f"{name} is an integer, but no integer lies in its bounds ({low:g}, {high:g})")
    return Integer(math.ceil(low), math.floor(high), log) if integer else Real(low, high, log)


def _from_optuna(distribution: Any) -> Kind:
    if hasattr(distribution, "choices"):
        return Categorical(distribution.choices)
    kind = Integer if isinstance(distribution.low, int) else Real
    return kind(distribution.low, distribution.high, distribution.log, distribution.step)


def _limits(name: str, pair: Any) -> tuple[float, float]:
    listing = "for a choice among values, use Categorical or Ordered from deportfolio.variables"
    try:
        low, high = (np.nan if end is None else float(end) for end in (() if isinstance(pair, str) else pair))
    except (TypeError, ValueError, OverflowError):
        cure = f"; {listing}" if np.iterable(pair) and not isinstance(pair, str) else ""
        if isinstance(pair, int | float | np.number):
            cure = f"; to fix it at that value, write ({pair}, {pair})"
        raise DeportfolioError(f"{_FORM}; {name} has {pair!r:.80}{cure}") from None
    if isinstance(pair, set | frozenset):
        low, high = sorted((low, high))
        warnings.warn(
            f"{name} has the set {pair} as its bounds, which is read as an interval; {listing}", stacklevel=2
        )
    if not math.isfinite(high - low):
        raise DeportfolioError(f"{name} has the bounds ({low:g}, {high:g}); give it finite ones")
    if low > high:
        raise DeportfolioError(f"{name} has reversed bounds ({low:g}, {high:g}); put the lower one first")
    return low, high
