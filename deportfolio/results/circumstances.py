"""Noting what a run's page needs, so that its result need not keep the run."""

from deportfolio.contract.variant import Array
from deportfolio.problems.variables import Variables
from deportfolio.reports.circumstances import Circumstances, Extent
from deportfolio.results.minima import minima
from deportfolio.results.verdict import verdict
from deportfolio.solving.evaluation.record import Row
from deportfolio.solving.run import Run
from deportfolio.variables import label


def circumstances(run: Run, x: Array, one_valley: bool) -> Circumstances:
    """`x` is the answer. With `one_valley`, the places that have its value count as one minimum."""
    problem, answer = run.evaluator.problem, run.answer()
    extents, turns = _extents(problem.variables, x), run.evaluator.record.turns
    # Neither the search's test for a valley nor a fit's Jacobian is sure to see one that ends at a bound.
    held = bool(problem.residuals) and any(extent.on_bound for extent in extents.values())
    tested = run.basins.valley is not None or not problem.variables.continuous.any()
    return Circumstances(
        name=problem.name,
        sign=run.evaluator.sign,
        extents=extents,
        minima=minima(run, one_valley),
        stages={name: [row[i] for row in turns] for i, name in enumerate(Row._fields)},
        verdict=verdict(run),
        names=answer.outputs.names if answer else (),
        valley_excluded=tested and not held,
        inequalities=answer.outputs.inequalities.ravel().tolist() if answer else [],
        equalities=answer.outputs.equalities.ravel().tolist() if answer else [],
        equality_tolerance=problem.equality_tolerance,
        from_scipy=bool(problem.constraints),
        averaged=run.averaged,
    )


def _extents(box: Variables, x: Array) -> dict[str, Extent]:
    codes, extents = box.codes(x), {}
    lower, upper = box.numbers(box.lower).tolist(), box.numbers(box.upper).tolist()
    for i, (name, on_bound) in enumerate(zip(box.names, box.on_bound(codes).tolist(), strict=True)):
        position = "fixed" if lower[i] == upper[i] else "inside"
        if on_bound:
            position = f"on the {'lower' if codes[i] <= box.inner[0, i] else 'upper'} bound"
        if box.categorical[i]:
            extents[name] = Extent("", "", f"one of {box.upper[i] + 1:.0f}", False)
        elif choices := getattr(box.kinds[i], "choices", None):
            first, last = (end if isinstance(end, float) else label(end) for end in (choices[0], choices[-1]))
            extents[name] = Extent(first, last, position, on_bound)
        else:
            extents[name] = Extent(lower[i], upper[i], position, on_bound)
    return extents
