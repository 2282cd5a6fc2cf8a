"""The distinct minima that a run has come to rest in, and how often."""

from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.variant import Array
from deportfolio.problems.variables import Variables
from deportfolio.solving.evaluation.points import Point

_KEPT = 100
_TWINS = 24
"""The most minima of one value that are kept, lest a plateau crowd out the rest."""


@dataclass
class Basin:
    point: Point
    smooth: bool
    """Whether a descent took the point for the very bottom, so that another would gain nothing."""
    finished: bool = False
    """Whether a descent converged here on smooth functions. Otherwise a search may merely have stalled."""
    starts: int = 0
    """How many searches ended here that could have begun anywhere in the box."""
    visits: int = 0
    """How many searches ended here."""

    @property
    def is_minimum(self) -> bool:
        """Whether there is evidence for a minimum: independent searches do not stall in the same place."""
        return self.finished or self.starts > 1


class Basins:
    """The best minima first. Points within `same_place` of each variable's length lie in one basin."""

    def __init__(self, variables: Variables, same_place: float) -> None:
        self._variables, self._same_place = variables, same_place
        self.found: list[Basin] = []
        self.count = 0
        """The number of distinct values among the minima, including those too poor to be kept."""
        self.valley: tuple[Point, NDArray[np.bool_]] | None = None
        """A minimum that was tested for lying in a flat valley, and the variables that change along that."""
        self.collapse: Point | None = None
        """The run's best point when a population last closed in on it."""
        self._places = np.empty((0, 0))

    @property
    def top(self) -> Basin | None:
        return self.found[0] if self.found else None

    def copy(self) -> "Basins":
        twin = copy(self)
        twin.found = [copy(basin) for basin in self.found]
        return twin

    def apart(self, x: Array, other: Array, lengths: Array) -> NDArray[np.bool_]:
        """The variables in which points differ by more than those of one basin do."""
        differing: NDArray[np.bool_] = self._variables.distances(x, other) > self._same_place * lengths
        return differing

    def around(self, x: Array, lengths: Array) -> Basin | None:
        """The best known minimum beside `x`."""
        if not self.found:
            return None
        far = np.asarray(self.apart(self._places, x, lengths).any(axis=1))
        return None if far[first := int(far.argmin())] else self.found[first]

    def add(
        self, point: Point, lengths: Array, smooth: bool, independent: bool, finished: bool = False
    ) -> Basin:
        """Count a search that ended at `point`."""
        basin = self.around(point.x, lengths)
        twins = [] if basin else [other for other in self.found if other.point.ties(point)]
        if basin is None and len(twins) < _TWINS:
            self.found.append(basin := Basin(point, smooth))
            self.count += not twins
        elif point.standing < (basin := basin or twins[0]).point.standing:
            basin.finished &= basin.point.ties(point)
            basin.point, basin.smooth = point, smooth or (basin.smooth and basin.point.ties(point))
        basin.finished |= finished and basin.point.ties(point)
        basin.starts += independent
        basin.visits += 1
        self.found = sorted(self.found, key=lambda other: other.point.standing)[:_KEPT]
        self._places = np.array([other.point.x for other in self.found])
        return basin
