"""Earlier evaluations of a problem, from a table shaped like a result's or from a CSV file of one."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deportfolio.errors import DeportfolioError
from deportfolio.problems.arrays import Array
from deportfolio.problems.problem import Problem
from deportfolio.problems.tables import Table


class Known(NamedTuple):
    """The rows that lie in the bounds, with their points as codes. A value is NaN where it failed."""

    x: Array
    value: Array
    violation: Array | None
    """None if the table does not say."""
    checked: bool = True
    """Whether the run should evaluate two of them again, to see that they still hold."""


def read_known(given: Any, problem: Problem) -> Known:
    box = problem.variables
    table = box.read(given, "known", values=True)
    assert table.value is not None
    x, violation = table.x, table.violation
    if violation is None and problem.constrained:
        raise DeportfolioError(
            f"{table.where} lacks the column 'violation', which is 0 where the constraints hold"
        )
    with np.errstate(invalid="ignore"):
        codes, between = box.codes(x), box.between_steps(x)
    faults = {
        "the variable has no such value": np.isnan(x),
        "the point lies outside the bounds": ~box.holds(codes),
        "the point lies between the variable's steps": between,
    }
    usable = _without(faults, table)
    value, violation = table.value[usable], None if violation is None else violation[usable]
    if violation is not None and not problem.constrained and not (violation > 0).any():
        violation = None  # rows that were typed in may leave it blank
    if len(x) and not usable.any():
        warnings.warn(f"{table.where} has no row with a value and a point inside the bounds", stacklevel=2)
    return Known(np.ascontiguousarray(codes[usable]), value, violation)


def _without(faults: dict[str, NDArray[np.bool_]], table: Table) -> NDArray[np.bool_]:
    """The rows that have none of the faulty cells. One warning counts the others, each by its first fault."""
    usable, names = np.ones(len(table.x), bool), list(table.cells)
    reasons, blamed = [], set[int]()
    for reason, cells in faults.items():
        if len(rows := np.flatnonzero(usable & cells.any(axis=1))):
            column = int(cells[rows[0]].argmax())
            reasons.append(f"in {len(rows)}, {reason} ({names[column]} = {table.example(rows[0], column)})")
            usable[rows] = False
            blamed.update(cells[rows].argmax(axis=1).tolist())
    if reasons:
        where = table.where + (f", column {names[min(blamed)]!r}" if len(blamed) == 1 else "")
        warnings.warn(
            f"{where}: {(~usable).sum()} of {len(usable)} rows are left out: {'; '.join(reasons)}",
            stacklevel=2,
        )
    return usable
