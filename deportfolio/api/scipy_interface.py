"""scipy's interfaces on our solver: `differential_evolution`, and a method for `scipy.optimize.minimize`."""

import inspect
import warnings
from functools import cache
from numbers import Real
from typing import Any, Literal

import numpy as np
import scipy.optimize
from scipy.optimize import OptimizeResult, OptimizeWarning

# Taken from its home, since users patch ours into scipy.optimize, where libraries fetch it.
from scipy.optimize._differentialevolution import differential_evolution as _scipys

from deportfolio.api.adapters import whole_seed, with_result
from deportfolio.api.generations import CONVERGED, STOPPED, Terms
from deportfolio.api.scipy_problem import scipy_problem
from deportfolio.api.scipy_run import conduct, polish_with
from deportfolio.errors import DeportfolioError, ObjectiveError, unknown
from deportfolio.options import PathLike
from deportfolio.problems.problem import Function
from deportfolio.problems.variables import Variables
from deportfolio.solving.evaluation.workers import Workers

_MAXITER, _MUTATION, _RECOMBINATION = 1000, (0.5, 1), 0.7
_UPDATING = ("immediate", "deferred")
_STATUS = {CONVERGED: 0, STOPPED: 99}
"""As in scipy's own methods. Any other ending is 1."""


def differential_evolution(
    func: Function,
    bounds: Any,
    args: Any = (),
    strategy: str | Function | None = None,
    maxiter: int | None = _MAXITER,
    popsize: int = 15,
    tol: float = 0.01,
    mutation: Any = _MUTATION,
    recombination: float = _RECOMBINATION,
    rng: Any = None,
    callback: Function | None = None,
    disp: bool = False,
    polish: bool | Function = True,
    init: Any = "latinhypercube",
    atol: float = 0,
    updating: str | None = None,
    workers: Workers = 1,
    constraints: Any = (),
    x0: Any = None,
    *,
    integrality: Any = None,
    vectorized: bool = False,
    seed: Any = None,
    workdir: PathLike | Literal[False] | None = None,
) -> OptimizeResult:
    """`scipy.optimize.differential_evolution`, with the variant and its settings chosen for the problem.

    The arguments and the result are scipy's. What differs:

    Args:
        strategy: None or "auto" chooses for you. Another name, or a function, asks for that classic DE, which
            scipy then runs.
        maxiter: The most generations. A generation is `popsize` evaluations for each variable.
        tol: With `atol`, how close values count as the same. The run ends when the best has stood for
            long enough, which is sooner the more independent starts reach it. With both 0 it goes on.
        mutation: Like `recombination` and ``updating="immediate"``, it needs a named `strategy`. Without
            one it warns, unless the strategy is "auto".
        callback: Is called after each generation, beginning once the problem has been probed.
        polish: True allows local searches throughout. False allows none, and a function is the only one.
        workdir: Not one of scipy's. As in `minimize`, where evaluations keep their files.

    >>> result = differential_evolution(lambda x: ((x - 1) ** 2).sum(), [(-5, 5)] * 3, rng=0)
    >>> result.x.round(4), result.success
    (array([1., 1., 1.]), True)
    """
    if strategy is not None and strategy != "auto":
        if workdir:
            raise DeportfolioError("workdir cannot go with a named strategy, since scipy runs that")
        _point_to_auto()
        optional = ("updating", "rng", "seed")
        given = {name: value for name, value in locals().items() if name in _ARGUMENTS.keys() - {"workdir"}}
        return _scipys(
            **{name: value for name, value in given.items() if value is not None or name not in optional}
        )
    if updating is not None and updating not in _UPDATING:
        raise unknown("updating", updating, _UPDATING)
    if strategy is None:
        _warn_of_classic_settings(mutation, recombination, updating)
    if vectorized and workers != 1:
        warnings.warn("differential_evolution: the 'workers' keyword overrides 'vectorized'", stacklevel=2)
        vectorized = False
    maxiter = _whole("maxiter", _MAXITER if maxiter is None else maxiter)
    for name, value in (("tol", tol), ("atol", atol)):
        if not isinstance(value, Real) or np.isnan(value):
            raise DeportfolioError(f"{name} must be a number, not {value!r:.60}")
    if rng is not None and seed is not None:
        raise TypeError("differential_evolution() takes rng or seed, not both")
    # With neither, numpy's global generator decides, so that `np.random.seed` repeats a run as in scipy.
    number = whole_seed(next((given for given in (rng, seed) if given is not None), np.random))
    problem, size = scipy_problem(
        *(func, bounds, args, constraints, integrality, vectorized, workers),
        *(x0, init, _whole("popsize", popsize), np.random.default_rng(number)),
    )
    terms, report = (
        Terms(size, maxiter, tol, atol),
        None if callback is None else with_result(callback, ("x", "convergence")),
    )
    if workdir and callable(workers):
        raise DeportfolioError(
            "workdir needs workers to be a number or an executor here, not a function like map"
        )
    try:
        local = bool(polish) and not callable(polish)
        result = conduct(problem, terms, number, workers, report, disp, local, workdir=workdir)
    except ObjectiveError as error:
        raised = error.__cause__ or error  # callers of scipy catch their own exceptions
    else:
        if callable(polish):
            polish_with(polish, func, problem, result)
        return result
    raise raised


_ARGUMENTS = inspect.signature(differential_evolution).parameters
_OPTIONS = (
    "maxiter",
    "popsize",
    "tol",
    "atol",
    "rng",
    "seed",
    "disp",
    "polish",
    "init",
    "workers",
    "workdir",
    "integrality",
)


def scipy_method(
    fun: Function,
    x0: Any,
    args: Any = (),
    bounds: Any = None,
    constraints: Any = (),
    callback: Function | None = None,
    **options: Any,
) -> OptimizeResult:
    """A global `method` for `scipy.optimize.minimize`. It needs finite bounds, which may be very wide.

    `options` takes these arguments of `differential_evolution`: maxiter, popsize, tol, atol, rng, seed, disp,
    polish, init, workers and integrality.

    >>> from scipy.optimize import minimize, rosen
    >>> minimize(rosen, [0, 0], method=scipy_method, bounds=[(-5, 5)] * 2, options={"rng": 0}).x.round(4)
    array([1., 1.])
    """
    if bounds is None:
        raise DeportfolioError("a global search needs bounds; wide ones such as (-1e6, 1e6) will do")
    if unused := [name for name, value in options.items() if name not in _OPTIONS and value is not None]:
        warnings.warn(f"scipy_method does not use {', '.join(unused)}", OptimizeWarning, stacklevel=3)
    if isinstance(bounds, scipy.optimize.Bounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2])
    box = Variables(bounds)
    if np.shape(x0) == box.lower.shape:
        x0 = np.clip(x0, box.lower, box.upper)  # as scipy's bounded methods do
    report = None if callback is None else with_result(callback, ("x",), heeded=False)
    known = {name: value for name, value in options.items() if name in _OPTIONS}
    result = differential_evolution(
        fun,
        bounds,
        args,
        x0=x0,
        constraints=constraints,
        callback=report and (lambda intermediate_result: report(intermediate_result)),
        **known,
    )
    result.status = _STATUS.get(result.message, 1)
    return result


@cache
def _point_to_auto() -> None:
    warnings.warn(
        "differential_evolution was given a strategy, so scipy's classic DE runs; "
        'strategy="auto" lets deportfolio choose',
        stacklevel=3,
    )


def _warn_of_classic_settings(mutation: Any, recombination: Any, updating: str | None) -> None:
    given = {
        "mutation": not np.array_equal(mutation, _MUTATION),
        "recombination": recombination != _RECOMBINATION,
        "updating='immediate'": updating == "immediate",
    }
    if names := [name for name, differs in given.items() if differs]:
        warnings.warn(
            f"differential_evolution chooses its own settings, so it does not use {' or '.join(names)}; "
            "name a strategy, such as 'best1bin', to run classic DE with yours",
            stacklevel=3,
        )


def _whole(name: str, value: Any) -> int:
    if not (isinstance(value, Real) and 0 <= float(value) < np.inf and float(value).is_integer()):
        raise DeportfolioError(f"{name} must be a whole number from 0, not {value!r:.60}")
    return int(float(value))
