"""The last evaluations of a fit, which measure its Jacobian at the answer on the whole residuals."""

import numpy as np

from deportfolio.contract.variant import Array
from deportfolio.operators import difference_quotients
from deportfolio.problems.problem import Problem
from deportfolio.solving.evaluation.evaluator import CalledOff
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.returns import sketched
from deportfolio.solving.evaluation.sources import Source
from deportfolio.solving.numerics.uncertainty import Uncertainty, uncertainty
from deportfolio.solving.run import Run

MAX_NUMBERS = 10**8
"""The largest Jacobian that is measured."""
_STEP = 1e-6
"""As a share of a variable's length."""
_GOOD = 1e-4
"""Where the differences on its two sides disagree by more than this, a variable tries other steps."""
_FACTORS = (1.0, 300.0, 1 / 300)


def held_back(problem: Problem, budget: int) -> int:
    """The evaluations kept for this: two for each variable, and as many as six where the budget is ample."""
    least = 2 * problem.dimension + 1
    return min(max(budget // 40, least), 3 * least - 2) if problem.residuals and budget >= 4 * least else 0


def conclude(run: Run, source: Source, log: object, absolute_sigma: bool) -> None:
    if run.evaluator.limits.held_back and not isinstance(run.ending, CalledOff):
        run.uncertainty = measure(run, source)


def measure(run: Run, source: Source) -> Uncertainty | None:
    """A variable that is discrete, or is held by a bound or a constraint, counts as fixed."""
    evaluator, answer, left = run.evaluator, run.answer(), run.evaluator.limits.held_back - 1
    if answer is None or answer.point.violation > 0 or left < 0:
        return None
    box, x = evaluator.problem.variables, answer.point.x

    def evaluate(points: Array) -> Outputs:
        reply = source(points.copy)
        if reply.error:
            raise reply.error
        evaluator.count(points, sketched(reply.outputs, len(x)), "errors")
        return reply.outputs

    centre, lengths = evaluate(x[None]), run.context.scales.lengths(x)
    residuals, free = centre.residuals[0], ~box.integer & (box.lower < box.upper)
    if evaluator.noisy or not np.isfinite(centre.objective[0]) or len(residuals) * len(x) > MAX_NUMBERS:
        free[:] = False
    jacobian, errors = np.zeros((len(x), len(residuals))), np.full(len(x), np.inf)
    held = np.zeros(len(x), bool)
    for factor in _FACTORS:
        for i in np.flatnonzero(free & (errors > _GOOD))[: left // 2]:
            h = _STEP * factor * lengths[i]
            steps = np.array(
                [h if x[i] + h < box.upper[i] else -2 * h, -h if x[i] - h > box.lower[i] else 2 * h]
            )
            points = np.tile(x, (2, 1))
            points[:, i] += steps
            outputs, steps, left = evaluate(points).conformed(centre.layout), points[:, i] - x[i], left - 2
            with np.errstate(all="ignore"):
                one, other = (outputs.residuals - residuals) / steps[:, None]
                error = (
                    np.linalg.norm(one - other) / np.linalg.norm(one + other)
                    if one.any() or other.any()
                    else 1.0
                )
                change = np.abs(outputs.constraints - centre.constraints).max(axis=0) / factor
            active = np.append(-centre.inequalities[0], 0 * centre.equalities[0]) < 10 * change
            held[i] |= active.any()
            if error < errors[i]:
                errors[i], jacobian[i] = (
                    error,
                    difference_quotients(outputs.residuals.copy(), residuals.copy(), steps, 2)[0][0],
                )
    measured = free & (errors < np.inf)
    free, widths = measured & ~held & ~box.on_bound(x), box.upper - box.lower
    found = uncertainty(residuals, jacobian[free], errors[free], free, widths)
    if (measured != free).any():  # a flat valley may end on a bound, which then only seems to hold it
        whole = uncertainty(residuals, jacobian[measured], errors[measured], measured, widths + np.inf)
        found.undetermined[whole.undetermined] = True
        found.covariance[found.undetermined] = found.covariance[:, found.undetermined] = np.nan
    return found
