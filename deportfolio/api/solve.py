"""`minimize` and `fit`, which join selection and solving."""

import os
from typing import Any, Unpack

from deportfolio.api.arguments import as_problem
from deportfolio.api.choosing import Chooser
from deportfolio.api.opening import open_run
from deportfolio.api.progress import shown_run
from deportfolio.errors import DeportfolioError
from deportfolio.options import FitOptions, Function, MinimizeOptions, PathLike, takes
from deportfolio.problems.problem import Problem
from deportfolio.results.result import Result


@takes(MinimizeOptions)
def minimize(
    fun: Function | Problem | PathLike, bounds: Any = None, args: Any = (), **options: Unpack[MinimizeOptions]
) -> Result:
    """Minimise ``fun(x, *args)`` inside `bounds`, and return the best point evaluated.

    Args:
        fun: The objective; or a `Problem`, or a problem file's path, which then holds the bounds too. It
            returns a number, or a dict with the key "value" and optionally "inequalities", "equalities" and
            other outputs to keep.
        bounds: A (low, high) pair or a kind of `deportfolio.variables` for each variable, in a list or in a
            dict by name.
        args: Further arguments for the functions.

    >>> result = minimize(lambda x: ((x - 1) ** 2).sum(), [(-5, 5)] * 3, budget=2000, seed=0)
    >>> result.x.round(4)
    array([1., 1., 1.])
    """
    return _solve(as_problem(fun, bounds, {"args": args, **options}), options)


@takes(FitOptions)
def fit(
    residuals: Function | Problem | PathLike,
    bounds: Any = None,
    args: Any = (),
    **options: Unpack[FitOptions],
) -> Result:
    """`minimize` for the sum of squares of ``residuals(x, *args)``, which the result has as `fun`.

    The result gains `stderr` by name, `covariance`, the `residuals` at the answer, their
    `reduced_chi_square`, and the names of the parameters that the data leave `undetermined`. Those have NaN
    as their error, as has one on a bound. If no error can be trusted, all are NaN and `message` says why.

    Args:
        residuals: A function that returns an array, such as model minus data; or a `Problem` or a problem
            file that has one. The masked entries of a masked array are left out.
        bounds: A (low, high) pair or a kind of `deportfolio.variables` for each variable, in a list or in a
            dict by name.
        args: Further arguments for the functions.

    >>> import numpy as np
    >>> t, y = np.array([0, 1, 2, 3]), np.array([1.1, 2.9, 5.1, 6.9])
    >>> result = fit(lambda slope, level: slope * t + level - y, {"slope": (0, 9), "level": (-9, 9)}, seed=0)
    >>> print(f"{result.variables['slope']:.2f} ± {result.stderr['slope']:.2f}")
    1.96 ± 0.06
    """
    given = {"args": args, **options, "absolute_sigma": None}  # the run reads it, for a given Problem too
    if isinstance(residuals, Problem | str | os.PathLike):
        if (problem := as_problem(residuals, bounds, given)).residuals is None:
            raise DeportfolioError(
                f"{problem.name} has an objective and no residuals; call minimize, or define residuals"
            )
        return _solve(problem, options)
    return _solve(as_problem(None, bounds, {**given, "residuals": residuals}), options)


def _solve(problem: Problem, options: MinimizeOptions) -> Result:
    chooser = Chooser(options)
    with (shown_run if options.get("progress") else open_run)(problem, options, chooser.preset) as run:
        return chooser.carry_out(run)
