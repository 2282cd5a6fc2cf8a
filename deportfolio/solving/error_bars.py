"""The last evaluations of a fit, which measure its Jacobian at the answer on the whole residuals."""

from functools import partial

import numpy as np

from deportfolio.contract.variant import Array
from deportfolio.problems.problem import Problem
from deportfolio.solving.evaluation.afterwards import Afterwards, is_whole
from deportfolio.solving.evaluation.checkpoint import Checkpoint
from deportfolio.solving.evaluation.evaluator import CalledOff
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.sources import Places, Source
from deportfolio.solving.numerics.slopes import Slope, SlopeSearch, length
from deportfolio.solving.numerics.uncertainty import Assessment, Margins, Mask, Uncertainty, assess
from deportfolio.solving.run import Run

MAX_NUMBERS = 10**8
"""The largest Jacobian that is measured."""
_GUESS = 1e-4
"""The search for a step begins at this share of a variable's size."""
_USUAL = 6
"""The evaluations for a slope that gives no trouble."""
_COARSE = 1e-3
"""A slope with a larger error shows a model that rounds."""
_NEAR = 3.0
"""Slopes still hold so many standard errors from where they were measured."""
_NAMED = 3
_SHORT = "the slopes show that the answer is not yet the minimum"
_MISLED = (
    "the slopes promise a better fit that the model does not give; the search is far from the minimum, or "
    "the model rounds too coarsely or has a kink"
)


def held_back(problem: Problem, budget: int) -> int:
    """The evaluations kept for this. A budget that is too small for slopes keeps one, for the residuals."""
    least = 2 * problem.dimension + 1
    if not problem.residuals or budget < 4 * least:
        return int(problem.residuals is not None and budget > 1)
    return min(max(budget // 10, least), 12 * (problem.dimension + 1))


def conclude(run: Run, source: Source, log: Checkpoint | None, absolute_sigma: bool) -> None:
    """Give the run its `uncertainty`. A point that betters the answer on the way takes its place."""
    evaluator, answer = run.evaluator, run.answer()
    if answer is None or answer.point.f == np.inf:
        return
    after = Afterwards(evaluator, source, log)
    if caveat := _obstacle(run, after.left):
        # A zero among the residuals that the search has kept may stand for a masked reading.
        kept = is_whole(answer.outputs) and answer.outputs.residuals.all()
        outputs = answer.outputs if kept or after.left < 1 else after(answer.point.x)
        run.uncertainty = unmeasured(run, outputs, caveat)
    elif recalled := after.recall(answer.point.x, absolute_sigma):
        run.uncertainty = Uncertainty(_readings(after.best), *recalled)
    else:
        run.uncertainty = _measure(run, after, absolute_sigma)
        after.note(answer.point.x, absolute_sigma, run.uncertainty[1:] if run.uncertainty else ())


def unmeasured(run: Run, outputs: Outputs, caveat: str) -> Uncertainty | None:
    """What can be said without slopes, if `outputs` holds all the residuals at the answer."""
    box = run.evaluator.problem.variables
    if not is_whole(outputs):
        return None
    count, residuals = len(box.names), _readings(outputs)
    freedom = len(residuals) - int(box.continuous.sum()) + outputs.layout.equalities
    return Uncertainty(residuals, np.full((count, count), np.nan), np.zeros(count, bool), freedom, caveat)


def _obstacle(run: Run, left: int) -> str:
    evaluator, answer, count = run.evaluator, run.answer(), run.evaluator.problem.dimension
    if isinstance(run.ending, CalledOff):
        return "the run was ended before they were measured"
    if answer and answer.point.violation > 0:
        return "the answer breaks a constraint"
    if evaluator.noisy:
        return "the residuals vary from call to call"
    if left < 2 * count + 1:
        return f"the budget leaves no room for them (it must be {8 * count + 4} or more)"
    return ""


def _readings(outputs: Outputs) -> Array:
    """The residuals of one point, without the masked ones."""
    residuals: Array = outputs.residuals[0, ~np.isnan(outputs.residuals[0])]
    return residuals


def _measure(run: Run, after: Afterwards, absolute_sigma: bool) -> Uncertainty | None:
    """Measure the slopes and step to where they put the minimum. If that is far off, do it again there."""
    assert run.evaluator.best
    box, x = run.evaluator.problem.variables, run.evaluator.best.x
    centre, axes = after(x), np.flatnonzero(box.continuous)
    found = unmeasured(run, centre, "")
    if not found or not len(axes):
        return found
    if len(found.residuals) * len(axes) > MAX_NUMBERS:
        return found._replace(caveat=f"the residuals times the parameters are more than {MAX_NUMBERS:.0e}")
    lengths = run.context.scales.lengths(x)
    steps = guesses = _GUESS * np.clip(np.abs(x), 1e-3 * lengths, lengths)[axes]
    while True:
        slopes = _slopes(run, after, x, centre, axes, steps, absolute_sigma)
        steps = np.array([slope.step for slope in slopes])
        judged, misled = _assess(run, after, axes, slopes, absolute_sigma), False
        if judged.offset > 0.01 and after.left > 0:
            target = after.x.copy()
            target[axes] += judged.step
            misled = after(box.snapped(target)) is not after.best
            judged = judged if misled else _assess(run, after, axes, slopes, absolute_sigma)
        # Exact data leave only rounding as their scatter, so a distance must also be one that a slope feels.
        felt, residuals = np.minimum(guesses, steps), _readings(after.best)
        far = length(residuals - _readings(centre)) > _NEAR * length(residuals) / np.sqrt(len(residuals))
        stale = far and (np.abs(after.x - x)[axes] > felt).any()
        short = stale or (judged.offset > 1 and (np.abs(judged.step) > felt / 100).any())
        if not short or after.left < 2 * len(axes) or (misled and not stale):
            reason = _MISLED if misled else _SHORT
            return _reported(run, residuals, axes, slopes, judged, reason * bool(short))
        x, centre = after.x, after.best


def _slopes(
    run: Run, after: Afterwards, x: Array, centre: Outputs, axes: Places, guesses: Array, absolute_sigma: bool
) -> list[Slope]:
    box, residuals, slopes, boldness = run.evaluator.problem.variables, _readings(centre), [], 1.0
    scatter = 1.0 if absolute_sigma else length(residuals) / np.sqrt(len(residuals))
    used = np.append(np.ones(centre.layout.constraints, bool), ~np.isnan(centre.residuals[0]))

    def change(i: int, value: float) -> Array:
        outputs = after(box.wrapped(np.where(np.arange(len(x)) == i, value, x)))
        failed = outputs.layout != centre.layout or not np.isfinite(outputs.objective[0])
        return np.full(used.sum(), np.nan) if failed else (outputs.table - centre.table)[0, 1:][used]

    for done, (i, guess) in enumerate(zip(axes.tolist(), guesses.tolist(), strict=True)):
        ends = x[i] + box.period[i] * np.array([-0.5, 0.5]) if box.periodic[i] else box.inner[:, i]
        search = SlopeSearch(
            partial(change, i),
            x[i],
            (min(ends[0], x[i]), max(ends[1], x[i])),
            (centre.layout.constraints, len(residuals)),
            scatter,
        )
        rest = len(axes) - done - 1
        left = after.left - (after.left > 2 * (rest + 1))  # one is kept for the step to the minimum
        even = left // (rest + 1)
        most = max(even, left - rest * max(2 * even // 3, 2))
        slopes.append(slope := search.run(guess * boldness, min(even, _USUAL), most))
        if slope.error > _COARSE:  # the rounding that called for a longer step will do so for the others
            boldness = min(max(slope.step / guess, 1.0), 100.0)
    return slopes


def _assess(
    run: Run, after: Afterwards, axes: Places, slopes: list[Slope], absolute_sigma: bool
) -> Assessment:
    box, x = run.evaluator.problem.variables, after.x
    room = np.where(box.periodic, np.inf, np.minimum(x - box.lower, box.upper - x) * ~box.on_bound(x))
    margins = Margins(room[axes], (box.upper - box.lower)[axes], -after.best.inequalities[0])
    return assess(_readings(after.best), slopes, margins, absolute_sigma)


def _reported(
    run: Run, residuals: Array, axes: Places, slopes: list[Slope], judged: Assessment, caveat: str
) -> Uncertainty:
    """`caveat` says why the answer is not the minimum of the slopes, if it is not."""
    names = np.array(run.evaluator.problem.variables.names)

    def listed(which: Mask) -> str:
        return ", ".join(names[axes[which]][:_NAMED]) + " and more" * int(which.sum() > _NAMED)

    if judged.unclear.any():
        caveat = (
            f"two steps disagree on the slope along {listed(judged.unclear)}; the model rounds too coarsely "
            "or has a kink there, or the budget leaves too few evaluations to find a good step"
        )
    elif judged.kinked:
        caveat = "an active constraint has a kink or no slope at the answer"
    elif not caveat and judged.freedom < 1 and np.isnan(judged.covariance).all():
        caveat = "no residuals are left over to measure their scatter (see absolute_sigma)"
    covariance, undetermined = np.full((len(names), len(names)), np.nan), np.zeros(len(names), bool)
    covariance[np.ix_(axes, axes)] = np.nan if caveat else judged.covariance
    undetermined[axes] = judged.undetermined
    if not caveat and (jumping := np.array([slope.jumps for slope in slopes])).any():
        caveat = f"the model changes only in jumps along {listed(jumping)}, so the others take that as fixed"
    return Uncertainty(residuals, covariance, undetermined, judged.freedom, caveat, short=caveat == _SHORT)
