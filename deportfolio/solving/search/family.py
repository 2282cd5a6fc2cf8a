"""The start of a run with a prior: descents from where the answers of the problem's family lay.

It ends soon, and the run then goes on in the whole box as any other does, so a stranger loses little.
"""

import numpy as np

from deportfolio.contract.priors import Prior
from deportfolio.contract.registry import registry
from deportfolio.contract.variant import Array, Batch
from deportfolio.solving.evaluation.account import Account
from deportfolio.solving.evaluation.points import concatenate, padded
from deportfolio.solving.geometry.clusters import Clusters
from deportfolio.solving.geometry.space import Space
from deportfolio.solving.search.context import Context
from deportfolio.solving.search.polish import Polisher
from deportfolio.solving.search.survey import look_for_noise

_LENGTH = 10
"""A descent takes so many of the family's standard deviations as the length of an axis."""
_FOREIGN = 4
"""A best point that lies so many standard deviations from every cluster is a stranger's."""
_ROUNDS = 4
_SHARE = 0.2
"""Further rounds begin only within this share of the budget."""


def start_from_prior(context: Context, prior: Prior, rng: np.random.Generator) -> Batch:
    """Evaluate the user's starts and search near the prior. Return the points that the run goes on from.

    Each round descends from the best of a sample, and the samples double. The rounds end once two of them
    agree, or a descent has left the family behind.
    """
    evaluator, starts = context.evaluator, context.evaluator.problem.starts
    clusters, budget = Clusters(prior, evaluator.problem.variables), evaluator.limits.budget

    def lengths(space: Space, x: Array) -> Array:
        return _LENGTH * clusters.spread(space, x)

    def sample(first: Array, count: int) -> Array:
        count = min(count, int(_SHARE * budget))
        return np.vstack([first, clusters.draw(padded(count, evaluator.batch_size, len(first)), rng)])

    method = prior.method if prior.method in registry().local_searches else None
    polisher, count = Polisher(context, rng, True, method, lengths=lengths), prior.sample
    found = evaluator(sample(np.vstack([starts, clusters.centres]), count), "probe")
    given = Batch(*(field[: len(starts)] for field in found.batch()))
    if evaluator.limits.noisy is None and evaluator.problem.noisy is None:
        look_for_noise(context)
    start = evaluator.best
    for number in range(_ROUNDS):
        if number:
            count = 2 * max(count, evaluator.problem.dimension)
            start = evaluator(sample(starts[:0], count), "probe").point()
        before, limit = evaluator.best, evaluator.remaining // 2 if not number else int(_SHARE * budget)
        assert before and start
        if start.f < np.inf and limit >= polisher.least and not evaluator.noisy:
            end = polisher(start, Account(limit), "probe", independent=False, most=limit)
            if number and end.basin and (end.basin.point is before or end.best.ties(before)):
                break
        assert evaluator.best
        if evaluator.nfev > _SHARE * budget or clusters.distances(evaluator.best.x).min() > _FOREIGN:
            break
    assert evaluator.best
    return concatenate([evaluator.best.batch(), given])
