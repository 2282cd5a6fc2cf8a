"""The contract between the runner and a variant."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from deportfolio.contract.parameters import Parametrised
from deportfolio.problems.arrays import Array as Array

CONTRACT = 2
"""Contract 2 added `axes`, `takes_history`, `plain_box`, and a local problem's `budget` and `equalities`."""


class Axis(NamedTuple):
    """The kind of variable behind one coordinate of the unit cube."""

    levels: int = 0
    """How many values it takes, or 0 if it is continuous. Value k is the k-th of that many equal cells."""
    ordered: bool = True
    """False for a category, whose cells are in no order."""


class Batch(NamedTuple):
    """Evaluated points, one per row. The arrays are C-ordered float64, the variant's to keep or change."""

    x: Array
    """(n, D) points of the unit cube."""
    f: Array
    """(n,) values to minimise: never NaN, and +inf where the evaluation failed. For a variant that does
    not handle constraints, infeasible points get huge finite values that grow with their violation.
    Every variant gets those for an infeasible point at which only the objective failed, with its true
    `violation` and `unmet`, so that the constraints lead to where the objective exists."""
    violation: Array
    """(n,) Σ max(0, g) + Σ max(0, |h| - tolerance): 0 where feasible, +inf where the evaluation failed."""
    unmet: Array
    """(n, constraints) g or |h| in full where that constraint is broken, else 0."""


class Variant(Parametrised, ABC):
    """An algorithm that searches the unit cube [0, 1]^D by ask and tell.

    The runner evaluates `initial_size` points (or reuses points it knows) and hands them to `start`.
    Then it alternates `ask` and `tell` until the budget ends; a batch cut short by the budget is never
    told. It owns evaluation, bounds, scaling, integers, the best point, polish and restarts.
    Declare parameters as class attributes, and draw all randomness from `rng`.
    """

    paper: ClassVar[str] = ""
    """Its authors and year, which `select` names. A subclass does not inherit them."""
    handles_constraints: ClassVar[bool] = False
    """Whether it orders points by `Batch.violation` itself, and so gets the plain objective as `f`."""
    takes_history: ClassVar[bool] = False
    """Whether `start` gets all the evaluations so far, and not only `initial_size` of them. Such a variant
    reads `axes`, and the runner leaves its categories as it proposes them."""
    plain_box: ClassVar[bool] = False
    """Whether the cube always spans the whole bounds evenly, whatever the runner has learnt of the scales."""

    def __init__(
        self,
        dimension: int,
        budget: int,
        rng: np.random.Generator,
        params: Mapping[str, object] | None = None,
    ) -> None:
        self.dimension = dimension
        self.budget = budget
        self.rng = rng
        self.used = 0
        """Evaluations spent of `budget`, the batch being told included. The runner keeps it current."""
        if self.contract > 1:  # an older plugin may have its own use for the name
            self.axes = (Axis(),) * dimension
            """The kind of each coordinate. The runner sets it before it calls `initial_size`."""
        self._assign(params or {}, dimension)

    @property
    def progress(self) -> float:
        """The share of the budget spent, from 0 to 1."""
        return self.used / self.budget

    @abstractmethod
    def initial_size(self) -> int:
        """How many evaluated points `start` needs."""

    @abstractmethod
    def start(self, batch: Batch) -> None:
        """Take the first population: exactly `initial_size` points, in no particular order.

        A variant that `takes_history` gets at least so many, in the order in which they were evaluated.
        """

    @abstractmethod
    def ask(self) -> Array:
        """The next points to evaluate, shape (n, D) with n >= 1, inside the unit cube."""

    @abstractmethod
    def tell(self, batch: Batch) -> None:
        """Learn from the points of the last `ask`, in the same order."""


def folded(f: Array, violation: Array) -> Array:
    """One number per point that sorts in the feasibility order, for methods that know no constraints."""
    key = np.where(violation > 0, 1e100 + 1e150 * np.minimum(violation, 1e140), np.minimum(f, 1e99))
    key[violation == np.inf] = np.inf
    return key
