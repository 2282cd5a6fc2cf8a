"""When a run has found its answer, and when more search is unlikely to better it."""

import math

from deportfolio.solving.evaluation.evaluator import Converged, Evaluator
from deportfolio.solving.evaluation.points import SAME_VALUE
from deportfolio.solving.geometry.basins import Basin
from deportfolio.solving.search.context import Context


def _negligible(evaluator: Evaluator) -> float:
    """A difference in the last digits of the best value, or of what the run gained once it was under way."""
    if not (history := evaluator.record.history):
        return 0.0
    return SAME_VALUE * max(abs(history[-1][1]), abs(history[len(history) // 4][1] - history[-1][1]))


def found_at(evaluator: Evaluator, margin: float = 0.0) -> int:
    """The evaluations after which the best value changed negligibly, or by `margin` at most."""
    if not (history := evaluator.record.history):
        return evaluator.nfev
    (_, last, violation), near = history[-1], max(margin, _negligible(evaluator))
    return next(nfev for nfev, value, broken in history if broken == violation and abs(value - last) <= near)


def level_with_best(context: Context, margin: float = 0.0) -> list[Basin]:
    """The minima whose values cannot be told from the best."""
    if (best := context.evaluator.best) is None:
        return []
    near = max(margin, _negligible(context.evaluator))
    return [
        b for b in context.basins.found if b.point.violation == best.violation and b.point.f - best.f <= near
    ]


def starts_that_agree(context: Context, margin: float = 0.0) -> int:
    """How many independent searches ended at the best value; the one that found it counts in any case."""
    return max(
        sum(basin.starts for basin in level_with_best(context, margin)),
        int(bool(context.evaluator.record.history)),
    )


def has_collapsed(context: Context) -> bool:
    """Whether most of a population's latest trials have the best point's place and value."""
    evaluator, scales, basins, _ = context
    best, latest = evaluator.best, evaluator.latest
    if best is None or latest is None or best.violation > 0 or evaluator.phase != "search":
        return False
    level = (latest.f <= best.f + _negligible(evaluator)) & (latest.violation == 0)
    if 2 * level.sum() <= len(level):
        return False
    return not basins.apart(latest.x[level], best.x, scales.lengths(best.x)).any()


def is_settled(context: Context) -> bool:
    """Whether the best point is a minimum as far as a run can tell, and not just where a search stalled."""
    evaluator, level, collapse = context.evaluator, level_with_best(context), context.basins.collapse
    if any(basin.finished for basin in level) or starts_that_agree(context) > 1:
        return True
    if evaluator.constrained and level:  # a kink that has stopped a descent there stops populations too
        return False
    earlier = bool(evaluator.best and collapse and collapse.f - evaluator.best.f <= _negligible(evaluator))
    return earlier or has_collapsed(context)


def convergence(context: Context, margin: float = 0.0) -> float:
    """How much has passed of the search that must bring no gain above `margin`. At 1, all of it has.

    The wait grows with the number of minima seen and with the time that the best took to find, and falls
    with the number of independent starts that reached it.
    """
    evaluator, _, basins, policy = context
    if evaluator.best is None or evaluator.best.violation > 0 or evaluator.noisy:
        return 0.0
    found, budget = found_at(evaluator, margin), max((evaluator.limits.budget, *evaluator.limits.extensions))
    usual = min(policy.patience * evaluator.problem.dimension, budget / 3)
    wait = usual * math.sqrt(max(basins.count, 1)) + 2 * found
    return (evaluator.nfev - found) * min(starts_that_agree(context, margin), policy.agreeing) / wait


def stop_if_converged(context: Context, alone: bool = False) -> None:
    """End a run that is to stop so. `alone` says that no other population will follow the present one."""
    if collapsed := has_collapsed(context):
        context.basins.collapse = context.evaluator.best
    if context.evaluator.limits.stop == "converged" and not context.evaluator.noisy:
        if alone and collapsed:
            raise Converged("the population has converged")
        if convergence(context) >= 1 and is_settled(context):
            agree = "independent starts agree, and " * (starts_that_agree(context) > 1)
            raise Converged(f"{agree}more search is unlikely to pay")
