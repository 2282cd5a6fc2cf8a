"""What the page of a run shows beyond the fields of its result."""

from dataclasses import dataclass
from typing import Any, NamedTuple


class Extent(NamedTuple):
    """A variable's bounds, which a category lacks, and where the answer lies in them."""

    lower: float | str
    upper: float | str
    position: str
    on_bound: bool


class Verdict(NamedTuple):
    converged: bool
    settled: bool
    """Whether the answer is at least a local minimum, as far as the run can tell."""
    text: str
    """Why, and what to do next. It is empty where the status says all there is to say."""


@dataclass(frozen=True)
class Circumstances:
    """Plain data without the user's functions, so that a result can be pickled."""

    name: str
    sign: float
    """-1 for a maximisation."""
    extents: dict[str, Extent]
    minima: dict[str, Any]
    """The columns of `result.minima`."""
    stages: dict[str, list[Any]]
    """The columns of `result.stages`."""
    verdict: Verdict
    names: tuple[str, ...]
    """What the user calls the constraints, as `Outputs.names` has it."""
    valley_excluded: bool
    """Whether the run could tell that places with the best value are not joined by a flat valley."""
    inequalities: list[float]
    equalities: list[float]
    """The values of the constraints at the answer."""
    equality_tolerance: float
    from_scipy: bool
    """Whether some of the constraints were given as scipy's objects."""
    averaged: bool
    """Whether the values at the answer are means of fresh evaluations."""

    @property
    def constrained(self) -> bool:
        return len(self.inequalities) + len(self.equalities) > 0


def circumstances_of(result: Any) -> Circumstances:
    found: Circumstances = vars(result)["_circumstances"]
    return found
