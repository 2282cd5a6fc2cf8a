"""The objective and the constraints along each variable, near an answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.variant import Array
from deportfolio.options import Conduct
from deportfolio.problems.problem import Problem
from deportfolio.solving.evaluation.calls import Calls
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.points import Evaluated
from deportfolio.solving.evaluation.sources import Reported, gather
from deportfolio.solving.evaluation.workers import streaming
from deportfolio.solving.run import Run

MAX_SLICED = 50
"""More plots than this are not read."""
_NEAR = 0.1
"""A slice first reaches this share of a variable's length to either side."""
_NARROWER = 4.0

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Slices:
    """Copies of an answer, each with one variable changed."""

    axes: Indices
    """For each point, the variable that was changed."""
    found: Evaluated
    near: NDArray[np.bool_]
    """Which points are drawn. The others only served to find the scale."""


def slice_counts(problem: Problem, count: int) -> Indices:
    """How many points each variable gets, if none gets more than `count`."""
    others: Array = np.minimum(problem.variables.levels - 1, count)
    return (others * (np.cumsum(others > 0) <= MAX_SLICED)).astype(np.intp)


def evaluate_slices(
    run: Run, result: Any, counts: Indices, how: Conduct, advance: Callable[[int], None]
) -> Slices:
    """Evaluate them on the run's workers, but outside its budget and checkpoint. An error leaves a gap."""
    evaluator, box = run.evaluator, run.evaluator.problem.variables
    x, made = box.codes(result.x), list[tuple[Indices, Array, Outputs]]()
    # A run of few evaluations has placed its answer only roughly, and a fit says how well it has.
    reach = max(_NEAR, 10 * len(x) / result.nfev) * run.context.scales.lengths(x)
    errors = np.array([result.get("stderr", {}).get(name, np.nan) for name in box.names])
    reach = np.where(errors > 0, np.minimum(3 * errors, reach), reach)
    with streaming(Calls(evaluator.problem, skip_errors=True), how["workers"], how["eval_timeout"]) as stream:

        def evaluate(axes: Indices, values: Array) -> Evaluated:
            points = box.snapped(np.where(np.arange(len(x)) == axes[:, None], values[:, None], x))
            reply = gather(Reported(stream, lambda outputs: advance(len(outputs))), points.copy)
            if reply.error:
                raise reply.error
            made.append((axes, points, reply.outputs))
            return evaluator.judge(points, reply.outputs, len(points))

        rounds = np.where(box.continuous & (not result.noisy), counts // 4, 0)
        reach = _narrowed(evaluate, x, reach, rounds, evaluator.sign * result.fun)
        left = counts - sum(np.bincount(axes, minlength=len(x)) for axes, _, _ in made)
        values = [box.axes[i].around(x[i], reach[i], left[i]) for i in np.flatnonzero(left).tolist()]
        evaluate(np.repeat(np.arange(len(x)), left), np.concatenate(values))
    each, blocks, outputs = zip(*made, strict=True)
    axes, points = np.concatenate(each), np.concatenate(blocks)
    near = box.distances(points, x).max(axis=1) <= 1.01 * reach[axes]
    near[-left.sum() :] = True
    return Slices(axes, evaluator.judge(points, Outputs.join(outputs), len(axes)), near)


def _narrowed(
    evaluate: Callable[[Indices, Array], Evaluated], x: Array, reach: Array, rounds: Indices, value: float
) -> Array:
    """For each variable, the widest reach that shows the answer's own basin and has a feasible end.

    Within the basin, the value changes at least in proportion to the step. Beyond it, the change levels off.
    Where no end is feasible, the narrowest reach is taken.
    """
    chosen, wider = np.full(len(x), np.nan), reach.copy()
    slopes, feasible, going = np.full(len(x), np.nan), np.zeros(len(x), bool), rounds > 1
    for done in range(rounds.max()):
        if not len(axes := np.flatnonzero(going & (done < rounds))):
            break
        found = evaluate(axes.repeat(2), (x[axes, None] + reach[axes, None] * [-1, 1]).ravel())
        with np.errstate(all="ignore"):
            slope = np.fmax.reduce(np.where(found.f < np.inf, abs(found.f - value), np.nan).reshape(-1, 2), 1)
            slope /= reach[axes]
            level = slopes[axes] * wider[axes] < 1.2 * slope * reach[axes]
        taken = axes[slopes[axes] >= 0.75 * slope]
        chosen[taken], going[taken] = wider[taken], ~feasible[taken]
        slopes[axes], feasible[axes] = slope, (found.violation == 0).reshape(-1, 2).any(axis=1)
        wider[axes] = reach[axes]
        reach[axes] /= np.where(level | np.isnan(slope), _NARROWER**3, _NARROWER)
    return np.where(np.isnan(chosen), wider, chosen)
