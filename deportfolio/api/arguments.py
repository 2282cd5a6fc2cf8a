"""Arguments that mean the same in every public function."""

import os
from collections.abc import Mapping
from typing import Any

from deportfolio.errors import DeportfolioError
from deportfolio.options import Effort, Function, PathLike, Placing, ProblemOptions, declared
from deportfolio.problems.problem import Problem
from deportfolio.problems.problem_file import load_problem


def as_problem(fun: Function | Problem | PathLike | None, bounds: Any, options: Mapping[str, Any]) -> Problem:
    """The problem given as a function with its bounds and some of `options`, as a `Problem`, or as a file."""
    given = {
        name: value
        for name, value in options.items()
        if name in declared(ProblemOptions).keys() - {*declared(Effort), *declared(Placing)}
        and not (
            value is None or (value is False and name != "named") or (type(value) is tuple and not value)
        )
    }
    if not isinstance(fun, Problem | str | os.PathLike):
        return Problem(fun, bounds, **given)
    if bounds is not None or given:
        raise DeportfolioError(
            f"{next(iter(given), 'bounds')} belongs in the Problem or its file, not beside it"
        )
    return fun if isinstance(fun, Problem) else load_problem(fun)
