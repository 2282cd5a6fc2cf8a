"""The trials of an Optuna study as a table of numbers."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from deportfolio.contract.variant import Array
from deportfolio.solving.onward import Rows
from deportfolio.variables import Categorical, Integer, Kind, Real

Space = dict[str, BaseDistribution]
PLAN = "deportfolio:plan"
"""The system attribute in which a trial keeps the numbers planned for it, which other processes can read."""


def space_of(trials: Iterable[FrozenTrial]) -> Space:
    """For each parameter of the `trials`, a distribution that holds all its values in them."""
    space: Space = {}
    for trial in trials:
        for name, distribution in trial.distributions.items():
            space[name] = _hull(space.get(name, distribution), distribution)
    return space


def _hull(old: Any, new: Any) -> Any:
    if old is new or isinstance(new, CategoricalDistribution) or type(old) is not type(new) or old == new:
        return new
    aligned = new.step and old.step == new.step and not round((old.low - new.low) / new.step, 9) % 1
    step = new.step if aligned else 1 if isinstance(new, IntDistribution) else None
    low = min(old.low, new.low)
    return type(new)(low, max(old.high, new.high), log=new.log and low > 0, step=step)


def kind_of(distribution: Any) -> Kind:
    """The variable whose numbers are Optuna's own for the distribution: for a choice, its index."""
    if isinstance(distribution, CategoricalDistribution):
        return Categorical(range(len(distribution.choices)))
    kind: Any = Integer if isinstance(distribution, IntDistribution) else Real
    variable: Kind = kind(distribution.low, distribution.high, distribution.log, distribution.step)
    return variable


def nearest(distribution: Any, number: float) -> float:
    """The nearest number that the distribution holds."""
    if isinstance(distribution, CategoricalDistribution):
        # Of choices that are equal, as 1 and True are, Optuna records the first.
        return distribution.to_internal_repr(
            distribution.choices[min(int(number), len(distribution.choices) - 1)]
        )
    kind = kind_of(distribution)
    return kind.numbers(kind.axis().nearest(kind.codes(np.array([number])))).item()


def numbers_of(trial: FrozenTrial) -> dict[str, float]:
    """A trial that is running counts with the parameters that it has yet to ask for."""
    own = {name: trial.distributions[name].to_internal_repr(value) for name, value in trial.params.items()}
    return own if trial.state.is_finished() else trial.system_attrs.get(PLAN, {}) | own


def rows_of(trials: Sequence[FrozenTrial], names: Sequence[str], sign: float) -> Rows:
    """The table, with NaN for a parameter that a trial lacks. `sign` is -1 for a maximisation."""
    x = [[numbers.get(name, np.nan) for name in names] for numbers in map(numbers_of, trials)]
    each = [trial.constraints for trial in trials]
    constraints = sorted({name for own in each for name in own})
    limits = np.array([[own.get(name, np.nan) for name in constraints] for own in each], float)
    limits = limits.reshape(len(trials), len(constraints))
    violation = np.nansum(limits.clip(0), axis=1)
    f = _values(trials, sign, violation == 0)
    return Rows(np.array(x, float).reshape(len(trials), len(names)), f, violation, limits)


def _values(trials: Sequence[FrozenTrial], sign: float, feasible: Any) -> Array:
    """A pruned trial gets its last reported value, plus what like trials went on to gain from that step."""
    f = np.array([sign * t.values[0] if t.state == TrialState.COMPLETE else np.inf for t in trials], float)
    f[~np.isfinite(f)] = np.inf
    complete = [(trial, value) for trial, value in zip(trials, f.tolist(), strict=True) if value < math.inf]
    best = f[feasible].min(initial=np.inf)
    floor = np.nextafter(best, np.inf) if best < np.inf else -np.inf  # it is not to pass for the best trial
    courses: dict[int, Array] = {}
    for i, trial in enumerate(trials):
        if not trial.state.is_finished():
            f[i] = np.nan
        elif trial.state == TrialState.PRUNED and (step := trial.last_step) is not None:
            if step not in courses:
                pairs = [(sign * t.intermediate_values.get(step, np.nan), value) for t, value in complete]
                courses[step] = np.array(
                    sorted(pair for pair in pairs if math.isfinite(pair[0])) or [(0, 0)]
                ).T
            then, finally_ = courses[step]
            if math.isfinite(last := sign * trial.intermediate_values[step]):
                f[i] = max(last + np.interp(last, then, finally_ - then), floor)
    return f
