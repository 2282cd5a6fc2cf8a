"""Baudiš and Pošík, "Global Line Search Algorithm Hybridized with Quadratic Interpolation and Its Extension
to Separable Functions", GECCO 2015.

Each axis has a global search of its own, and they take turns. All lines pass through the best point, and
keep their values as rises above it. If the function is a sum over its variables, those stay true when
another axis moves the point.

Unlike the paper's, our ε is a share of a line's range, so that the objective's scale does not matter. Where
a parabola cannot be trusted we halve an interval, where Brent takes a golden section.
"""

import numpy as np

from deportfolio import Array, Int, LocalProblem, LocalSearch

_EPSILON = 1e-10
"""A gain counts if it is this share of the range of a line's values."""
_SHORTEST = 1e-11
"""No interval is cut shorter than this share of its axis."""


class BrentSTEP(LocalSearch):
    """A global search along each axis in turn, for many minima in variables that hardly interact."""

    name = "brent-step"
    contract = 2
    plain_box = handles_integers = handles_batches = True
    pausable = False
    period = Int(10, low=1, tune=(2, 30), help="Every so many points of a line refine a minimum in any case")
    patience = Int(60, low=1, tune=(10, 200), help="It ends after so many rounds of the axes without a gain")

    @classmethod
    def least_budget(cls, dimension: int) -> int:
        return 4 * dimension

    def search(self, problem: LocalProblem) -> None:
        x, f, idle = problem.start, problem.start_value, 0
        low, high = np.array([problem.lower, problem.upper]) + np.outer([0.5, -0.5], problem.integer)
        lines = [_Line(x[i], low[i], high[i], problem.integer[i]) for i in range(len(x))]
        while idle < self.patience:
            idle += 1
            moves = [(i, lines[i].next(self.period)) for i in problem.rng.permutation(len(x)).tolist()]
            if not (wanted := [(i, place) for i, place in moves if place is not None]):
                return
            for first in range(0, len(wanted), problem.batch_size):
                axes, places = map(np.array, zip(*wanted[first : first + problem.batch_size], strict=True))
                points = np.tile(x, (len(axes), 1))
                points[np.arange(len(axes)), axes] = places
                rises = problem.evaluate(points).f - f
                moved, gain = _best_move(problem, x, f, axes, places, rises)
                for i, place, rise in zip(axes, places, rises, strict=True):
                    lines[i].add(place, rise, taken=moved[i] != x[i])
                    idle *= not rise < -lines[i].epsilon
                x, f = moved, f + gain
            problem.iterated()


def _best_move(
    problem: LocalProblem, x: Array, f: float, axes: Array, places: Array, rises: Array
) -> tuple[Array, float]:
    """The point after the best of a batch's moves, or after all that gain if that is better, and its rise."""
    moved, gaining = x.copy(), rises < 0
    if np.count_nonzero(gaining) > 1:
        moved[axes[gaining]] = places[gaining]
        if (together := problem.evaluate(moved[None]).f.item() - f) < rises.min():
            return moved, together
        moved = x.copy()
    if rises[best := rises.argmin()] < 0:
        moved[axes[best]] = places[best]
    return moved, min(rises[best], 0.0)


class _Line:
    """The places `t` tried on one axis, in order, and how far their values `y` lie above the best point."""

    def __init__(self, start: float, low: float, high: float, integer: bool) -> None:
        self.t, self.y, self.epsilon = np.array([start]), np.zeros(1), 0.0
        self._integer, self._shortest = integer, 1.0 if integer else _SHORTEST * (high - low)
        self._ends = [end for end in (low, high) if abs(end - start) >= self._shortest]

    def add(self, place: float, rise: float, taken: bool) -> None:
        """`taken` says that the best point has moved there."""
        at = int(self.t.searchsorted(place))
        self.t = np.concatenate([self.t[:at], [place], self.t[at:]])
        self.y = np.concatenate([self.y[:at], [rise if taken else abs(rise)], self.y[at:]]) - (taken and rise)
        self.epsilon = _EPSILON * float(self.y.max(where=self.y < np.inf, initial=0.0))

    def next(self, period: int) -> float | None:
        """Where to evaluate next; None once no interval can be cut."""
        if self._ends:
            return self._ends.pop()
        if len(self.t) < 2:
            return None
        y = np.minimum(self.y, self.epsilon / _EPSILON)  # a failed point counts as the line's worst
        place = self._brent(y, forced=len(y) % period == 0)
        return self._step(y) if place is None else place

    def _brent(self, y: Array, forced: bool) -> float | None:
        """The lowest vertex of the parabolas through three neighbours that bracket a minimum."""
        t = self.t
        if not len(i := np.flatnonzero((y[1:-1] < y[:-2]) & (y[1:-1] < y[2:])) + 1):
            return None
        left, right = t[i] - t[i - 1], t[i + 1] - t[i]
        down, up = (y[i] - y[i - 1]) / left, (y[i + 1] - y[i]) / right
        curvature = (up - down) / (left + right)
        shift = -(down + curvature * left) / (2 * curvature)
        lowest = y[i] - curvature * shift**2
        k = int(lowest.argmin())
        if not (forced or lowest[k] < -self.epsilon):
            return None
        longer = right[k] if right[k] > left[k] else -left[k]
        for move in (shift[k], longer / 2):
            move = np.rint(move) if self._integer else move
            if min(abs(move), left[k] + move, right[k] - move) >= self._shortest:
                return float(t[i[k]] + move)
        return None

    def _step(self, y: Array) -> float | None:
        """The middle of the easiest interval: that in which the flattest parabola could gain ε."""
        widths, roots = np.diff(self.t), np.sqrt(y + (self.epsilon or 1.0))
        difficulty = np.where(widths >= 2 * self._shortest, (roots[:-1] + roots[1:]) / widths, np.inf)
        if not difficulty[k := int(difficulty.argmin())] < np.inf:
            return None
        return float(self.t[k] + (widths[k] // 2 if self._integer else widths[k] / 2))
