"""Starting from evaluations that were paid for before the run."""

from decimal import Decimal

import numpy as np

from deportfolio.contract.variant import Array, Batch
from deportfolio.errors import DeportfolioError
from deportfolio.problems.known import Known
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.points import order, take
from deportfolio.solving.search.context import Context
from deportfolio.solving.search.survey import deviation

_KEPT = 2000
"""Enough of the best distinct points for a first population."""
_AGREEMENT = 1e-3
"""A value agrees if it is within this share of its size, or of its distance from the other values. A
spreadsheet keeps few digits of a point, and near a minimum that changes the value by more than its last."""
_REPEATS = 5
_SAMPLED = 200
"""So many rows show how a table was rounded."""


def warm_start(context: Context, known: Known) -> Batch | None:
    """Enter the known points at no cost, and return the best of those that lie apart."""
    evaluator = context.evaluator
    violation = (
        np.zeros(len(known.x)) if known.violation is None else np.nan_to_num(known.violation, nan=np.inf)
    )
    valid = np.isfinite(known.value) & (violation < np.inf)
    if not (evaluator.constrained or evaluator.problem.residuals or violation[valid].any()):
        evaluator.remember(known.x, Outputs(known.value.reshape(-1, 1).copy()))
    if not valid.any():
        return None
    batch = Batch(
        evaluator.problem.variables.snapped(known.x[valid]),  # rounding may have put a point on a bound
        evaluator.sign * known.value[valid],
        violation[valid].clip(0),
        np.empty((valid.sum(), 0)),
    )
    batch = take(batch, order(batch))
    # A descent leaves hundreds of points in one place, which would make a population of one.
    space = context.scales.likelier(batch.x[0])
    cells = np.ascontiguousarray(np.floor(space.encode(batch.x) / context.policy.same_place / 5) + 0.0)
    batch = take(
        batch, np.sort(np.unique(cells.view(f"V{8 * cells.shape[1]}"), return_index=True)[1])[:_KEPT]
    )
    if known.checked:
        spread = float(np.abs(batch.f - batch.f[0])[: max(len(batch.f) // 4, 1) + 1].max())
        for row in sorted({0, len(batch.f) // 2}):
            _check(context, batch, row, spread, known)
    else:
        evaluator.adopt(batch)
    return batch


def _rounding(number: float, column: Array) -> float:
    """How far `number` may have been moved, if its column was cut to so many decimals or digits."""
    written = [Decimal(repr(other)).normalize() for other in column[np.isfinite(column)][:_SAMPLED].tolist()]
    last = min(int(other.as_tuple().exponent) for other in written)
    digits = max(len(other.as_tuple().digits) for other in written)
    # Numbers of one or two digits are more likely to have been chosen than to have been cut.
    if number and digits > 2:
        last = max(last, Decimal(number).adjusted() + 1 - digits)
    return 0.5 * 10.0**last if digits > 2 or last < -1 else 0.0


def _check(context: Context, batch: Batch, row: int, spread: float, known: Known) -> None:
    """Evaluate a known point again. If it differs, see whether noise or its rounding explains that."""
    evaluator, values = context.evaluator, np.empty((0, 2))
    box, sign = evaluator.problem.variables, evaluator.sign
    x, f, violation = batch.x[row], batch.f.item(row), batch.violation.item(row)
    reach, cut, rng = np.zeros(len(x)), np.zeros(2), np.random.default_rng(0)
    for attempt in range(_REPEATS):
        if attempt == 1:
            reach = np.array(list(map(_rounding, x.tolist(), known.x.T))) * box.continuous
            cut = np.array([_rounding(f, known.value), _rounding(violation, batch.violation)])
        nearby = box.snapped(x + reach * rng.uniform(-1, 1, len(x)))
        found = evaluator.repeat(nearby[None], "probe")
        values = np.vstack([values, [found.f.item(), found.violation.item()]])
        noise = 10 * np.array([deviation(column) for column in values.T])
        # A point on a limit may fall just outside it when its digits are cut.
        sizes = [
            max(abs(f), spread),
            max(violation, np.abs(found.outputs.constraints).max(initial=0.0), 1e-2),
        ]
        if (np.abs(values - [f, violation]) <= noise + cut + _AGREEMENT * np.array(sizes)).all(axis=1).any():
            return
    was, now = (
        f"{sign * value:.6g}" + f" (violation {broken:.3g})" * bool(broken > 0)
        for value, broken in ((f, violation), values[0])
    )
    raise DeportfolioError(
        f"the known evaluations are of another problem: x = {box.numbers(x).tolist()} had the value "
        f"{was}, and now has {now}; leave known out, or give the best of its points as x0"
    )
