"""Repeated evaluations of a noisy objective: a point's estimate, and the choice among a few points."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from deportfolio.contract.variant import Array
from deportfolio.solving.evaluation.evaluator import Evaluator
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.points import Evaluated, Point
from deportfolio.solving.search.survey import deviation

_LEAST_REPEATS = 4
"""With fewer evaluations of each point in its first round, halving would often drop the best."""


class Estimate(NamedTuple):
    """A point with the mean of fresh evaluations at it, and that mean's standard error."""

    point: Point
    error: float
    outputs: Outputs


def summary(found: Evaluated, rows: slice, evaluator: Evaluator, caution: float = 0.0) -> Estimate:
    """The estimate from these rows, all at one point.

    Constraints are judged by their means, and a noisy inequality must hold by `caution` standard errors.
    """
    f, outputs = found.f[rows], found.outputs[rows]
    if (good := f < np.inf).any():
        f, outputs = f[good], outputs[good]
    error = (deviation(f) if len(f) > 2 else evaluator.noise) / math.sqrt(
        len(f)
    )  # two values tell too little
    with np.errstate(all="ignore"):
        mean = Outputs(
            np.where(
                (outputs.table == outputs.table[0]).all(axis=0),
                outputs.table[0],
                (outputs.table / len(f)).sum(axis=0),
            )[None],
            outputs.layout,
        )
    mean.extras = outputs.extras and outputs.extras[:1]
    if evaluator.constraint_noise.size:
        g, h = mean.inequalities, mean.equalities
        g_errors, h_errors = np.split(evaluator.constraint_noise / math.sqrt(len(f)), [g.shape[1]])
        g += caution * g_errors
        h -= h.clip(-3 * h_errors, 3 * h_errors)  # a noisy equality holds if it cannot be told from 0
    return Estimate(evaluator.judge(found.x[rows][:1], mean, 0).point(), error, mean)


def halving_cost(count: float) -> float:
    """The fewest evaluations with which `halve` can choose among so many points."""
    return _LEAST_REPEATS * count * float(np.ceil(np.log2(max(count, 2))))


def halve(evaluator: Evaluator, points: Array, total: int) -> Iterator[Estimate]:
    """Sequential halving (Karnin, Koren and Somekh, 2013). It yields the leader after each round.

    The rounds share `total` evaluations equally, and each drops the worse half of the points.
    """
    rounds, seen = math.ceil(math.log2(max(len(points), 2))), [Outputs.failed(0)] * len(points)
    for _ in range(rounds):
        repeats = total // rounds // len(points)
        with evaluator.scheduler.filling(None):
            outputs = evaluator(np.repeat(points, repeats, axis=0), "average").outputs
        new = (outputs[first : first + repeats] for first in range(0, len(outputs), repeats))
        seen = [Outputs.join([old, own]) if len(old) else own for old, own in zip(seen, new, strict=True)]
        estimates = [
            summary(evaluator.judge(np.tile(x, (len(own), 1)), own, 0), slice(None), evaluator)
            for x, own in zip(points, seen, strict=True)
        ]
        kept = sorted(range(len(points)), key=lambda i: estimates[i].point.standing)[: -(-len(points) // 2)]
        points, seen = points[kept], [seen[i] for i in kept]
        yield estimates[kept[0]]
