"""Conducting a run by scipy's conventions: its callbacks, its final polish, its result."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from deportfolio.api.choosing import Chooser
from deportfolio.api.generations import CONVERGED, EXHAUSTED, Generations, Terms
from deportfolio.api.opening import open_run
from deportfolio.api.scipy_problem import largest, violations
from deportfolio.errors import DeportfolioError
from deportfolio.operators import difference_quotients
from deportfolio.options import MAX_BATCH, Conduct
from deportfolio.problems.problem import Function, Problem
from deportfolio.solving.evaluation.account import Account
from deportfolio.solving.evaluation.evaluator import Converged, Stop
from deportfolio.solving.evaluation.workers import Workers
from deportfolio.solving.evaluation.workers import width as worker_count
from deportfolio.solving.result import standing_of
from deportfolio.solving.run import Run
from deportfolio.solving.search.polish import Polisher
from deportfolio.solving.search.probe import Probe

_PLANNED_GENERATIONS = 32
"""A search paces itself by its budget, and scipy's limit is seldom reached. So it plans for this many
generations, and for twice as many whenever those are spent."""
_HOPS = 12
"""Local searches from new starts, which are the cheapest way for starts to come to agree."""
_LEADS = 3
"""Of a given first population, only so many points are descended from before the search begins."""
_FINAL_GRADIENTS = 100
"""The final polish may take the evaluations of this many gradients."""
_DIFFERENCE = 1e-8


class _BriefProbe(Probe):
    def fill(self, *arguments: Any) -> None:
        super().fill(*arguments)
        self.leads = self.leads and self.leads[:_LEADS]


class _NoProbe(Probe):
    def fill(self, *_: Any) -> None:
        """The survey is all, since the rest of a probe is local search."""


def conduct(
    problem: Problem,
    terms: Terms,
    seed: int,
    workers: Workers,
    callback: Callable[[OptimizeResult], object] | None,
    disp: bool,
    polish: bool,
    **options: Any,
) -> OptimizeResult:
    """Solve `problem`. Without `polish` there is no local search, not even the probe's."""

    def report(convergence: float) -> object:
        if disp:
            print(f"differential_evolution step {generations.nit}: f(x)= {_value(run)}")
        return callback and callback(_result(run, generations, "in progress", convergence=convergence))

    run: Run
    generations = Generations(terms, report if callback or disp else None)
    budgets = [min(_PLANNED_GENERATIONS * terms.size, terms.most) if terms.may_converge else terms.most]
    while budgets[-1] < terms.most:
        budgets.append(min(2 * budgets[-1], terms.most))
    # The width of a map is unknown, so it gets a generation at a time, as it does from scipy.
    width = min(terms.size, MAX_BATCH) if callable(workers) else worker_count(workers, 1)
    workers = 1 if callable(workers) else workers  # the problem's objective goes through the map
    how = Conduct(
        budget=budgets[0],
        seed=seed,
        workers=workers,
        callback=lambda _: generations.after_batch(run),
        batch_size=width,
    )
    how.update(cast(Conduct, options))
    chooser = Chooser({"restarts": True, "params": {"hops": _HOPS} if polish else {"polish": 0}})
    with open_run(problem, how, None, extensions=budgets[1:]) as run:
        run.probed = _BriefProbe() if polish else _NoProbe()
        searched = chooser.carry_out(run)
        settled = isinstance(run.ending, Converged) or generations.is_settled(run)
        more = _final_polish(run) if polish else {}
    message = generations.message or (CONVERGED if settled else EXHAUSTED)
    result = _result(run, generations, message, variant=searched.variant, preset=searched.preset, **more)
    result.success &= message == CONVERGED
    if 0 < standing_of(run)["violation"] < np.inf:
        result.message = f"The solution does not satisfy the constraints, MAXCV = {result.maxcv}"
    elif result.fun == np.inf:
        result.message = f"All {result.nfev} evaluations gave NaN or an infinite value."
    return result


def _final_polish(run: Run) -> dict[str, Any]:
    """Descend from the best point, unless it is known to be a minimum, and return the field `jac`.

    As in scipy, `maxiter` is no limit to that.
    """
    evaluator, top, best = run.evaluator, run.basins.top, run.evaluator.best
    box, limit = evaluator.problem.variables, _FINAL_GRADIENTS * (evaluator.problem.dimension + 1)
    if best is None or best.f == np.inf or not len(reals := np.flatnonzero(box.continuous)):
        return {}
    evaluator.extend(limit + len(reals) + 1)
    polisher = Polisher(run.context, np.random.default_rng([run.seed, 4]), False)
    jac = np.zeros(len(best.x))
    with suppress(Stop), np.errstate(invalid="ignore"):
        if polisher.least <= limit and not (evaluator.noisy or (top and top.smooth and top.point.ties(best))):
            polisher(best, Account(limit), independent=False)
        end = answer.point if (answer := run.answer()) else best
        steps = (_DIFFERENCE * np.minimum(box.upper - box.lower, np.maximum(np.abs(end.x), 1)))[reals]
        steps = np.where(end.x[reals] + steps < box.upper[reals], steps, -steps)
        x = np.tile(end.x, (len(reals), 1))
        x[np.arange(len(reals)), reals] += steps
        f = evaluator(x, "polish").outputs.objective
        jac[reals] = difference_quotients(f.reshape(-1, 1).copy(), np.array([end.f]), steps)[0].ravel()
    return {"jac": jac}


def _value(run: Run) -> float:
    answer = run.answer()
    return answer.point.f if answer else np.inf


def _result(run: Run, generations: Generations, message: str, **more: Any) -> OptimizeResult:
    standing = standing_of(run)
    return OptimizeResult(
        x=standing["x"],
        fun=np.float64(_value(run)),
        nfev=standing["nfev"],
        nit=generations.nit,
        message=message,
        success=standing["feasible"],
        **generations.population(run),
        **_constraint_fields(run.evaluator.problem, standing["x"]),
        **more,
    )


def _constraint_fields(problem: Problem, x: Any) -> dict[str, Any]:
    if not problem.constraints:
        return {}
    broken = violations(problem.constraints, x)
    return {"constr": broken, "constr_violation": largest(broken), "maxcv": largest(broken)}


def polish_with(polish: Function, func: Function, problem: Problem, result: OptimizeResult) -> None:
    """Let the user's function, which is called like `scipy.optimize.minimize`, improve `result`."""
    box, x = problem.variables, result.x
    if not box.continuous.any():
        return
    lower, upper = np.where(box.continuous, [box.lower, box.upper], x)
    found = polish(func, x.copy(), bounds=Bounds(lower, upper), constraints=problem.constraints)
    if not isinstance(found, OptimizeResult):
        raise DeportfolioError(
            f"The result from a user defined polishing function must be an OptimizeResult, not {found!r:.60}"
        )
    result.nfev += found.get("nfev", 0)
    if found.success and found.fun < result.fun and ((lower <= found.x) & (found.x <= upper)).all():
        fields = _constraint_fields(problem, found.x)
        if fields.get("maxcv", 0) <= max(result.get("maxcv", 0), problem.equality_tolerance):
            result.update(fields, x=found.x, fun=found.fun, jac=found.get("jac"))
            result.population[0], result.population_energies[0] = found.x, found.fun
