"""Regis and Shoemaker, "Combining radial basis function surrogates and dynamic coordinate search in
high-dimensional expensive black-box optimization", Engineering Optimization 45, 2013."""

import math

import numpy as np

from deportfolio import Array, Batch, Float, Size, Variant

_WEIGHTS = (0.3, 0.5, 0.8, 0.95)
"""The weight of a candidate's predicted value against its distance from known points. It cycles."""
_SUCCESSES = 3
"""So many improvements in a row double the step."""
_HALVINGS = 6
_MOST_CENTRES, _MOST_CANDIDATES = 150, 400
_ROWS_PER_FIT = 64
"""A surrogate serves one more point for every so many rows, which would hardly change it."""
_CATEGORY = 0.35
"""Two values of a category lie √2 times as far apart, which is half a side of the cube."""
_DIGITS = 10
"""Points that agree to so many decimals are one point."""


class DYCORS(Variant):
    """DYCORS: perturbs the best point, and evaluates the candidate that a radial-basis surrogate favours.

    Regis and Shoemaker, 2013. It is for 3·D to 50·D evaluations, and takes no slopes, so steps do not stop
    it. It takes integers, categories and failed points, and repeats a point only when none is left.

    The paper fits cubics to the values. This fits multiquadrics, which need no special first design, to
    values squeezed into [0, 1], among which a failure has a place. Where the paper restarts, the step returns
    to `sigma`. All that it knows follows from the table of evaluations, so it can go on from anyone's.
    """

    name = "dycors"
    paper = "Regis and Shoemaker, 2013"
    contract = 2
    takes_history = True
    plain_box = True
    n0 = Size("1D", low=2, tune=("0.5D", "4D"), help="Random points before the first surrogate")
    gensize = Size(1, high=1000, tune=(1, 8), help="The fewest points proposed from one surrogate")
    sigma = Float(0.2, low=1e-3, high=1, tune=(0.05, 0.4), log=True, help="The first and largest step")

    def initial_size(self) -> int:
        return self.n0

    def start(self, batch: Batch) -> None:
        self.levels = np.array([axis.levels for axis in self.axes], float)
        self.unordered = np.array([axis.levels > 0 and not axis.ordered for axis in self.axes])
        self.x, self.f = np.empty((0, self.dimension)), np.empty(0)
        self.feasible = np.empty(0, bool)
        self.known: set[bytes] = set()
        self.best, self.best_f = self._snapped(batch.x[0]), math.inf
        self.halvings = self.successes = self.failures = 0
        self.tell(batch)

    def tell(self, batch: Batch) -> None:
        x = self._snapped(batch.x)
        for row, (point, value) in enumerate(zip(x, batch.f.tolist(), strict=True), len(self.f)):
            if row >= self.n0:
                self._adjust_step(point, value < self.best_f)
            if value < self.best_f:
                self.best, self.best_f = point, value
        self.x, self.f, self.out = np.vstack([self.x, x]), np.append(self.f, batch.f), x[:0]
        self.feasible = np.append(self.feasible, batch.violation == 0)
        self.known.update(point.tobytes() for point in x)

    def avoid(self, x: Array) -> None:
        """Keep away from these points, which are being evaluated, until the next `tell`."""
        x = self._snapped(x)
        self.out = np.vstack([self.out, x])
        self.known.update(point.tobytes() for point in x)

    def ask(self) -> Array:
        from scipy.interpolate import RBFInterpolator  # slow to import, and most runs never need it
        from scipy.spatial.distance import cdist

        count = self.gensize + min(len(self.f) // _ROWS_PER_FIT, _MOST_CANDIDATES // 4)
        y, rows = self._candidates(count), self._centres()
        centres, out, z = np.split(
            self._embedded(np.vstack([self.x[rows], self.out, y]), len(rows)),
            np.cumsum([len(rows), len(self.out)]),
        )
        heights, epsilon = self._heights(rows), 4.5 / math.sqrt(self.dimension)
        surrogate = RBFInterpolator(centres, heights, kernel="multiquadric", epsilon=epsilon, smoothing=1e-5)
        V_R, distance = _unit(surrogate(z)), cdist(z, np.vstack([centres, out])).min(axis=1)
        chosen: list[int] = []
        for turn in len(self.f) + len(self.out) + np.arange(min(count, len(y))):
            w = _WEIGHTS[turn % len(_WEIGHTS)]
            score = w * V_R + (1 - w) * _unit(-distance)
            score[chosen] = np.inf
            chosen.append(int(score.argmin()))
            distance = np.minimum(distance, cdist(z[chosen[-1:]], z)[0])
        self.avoid(y[chosen])
        return y[chosen]

    @property
    def step(self) -> float:
        return self.sigma * 0.5**self.halvings

    def _adjust_step(self, point: Array, improved: bool) -> None:
        """A point far nearer or further than the step, as from another search, says nothing of the step."""
        moved = (point - self.best)[self.levels == 0]
        if moved.any() and not 0.02 < math.sqrt(moved @ moved / len(moved)) / self.step < 2:
            return
        self.successes, self.failures = (self.successes + 1, 0) if improved else (0, self.failures + 1)
        if self.successes == _SUCCESSES:
            self.halvings, self.successes = max(self.halvings - 1, 0), 0
        if self.failures == max(self.dimension, 5):
            self.halvings, self.failures = (self.halvings + 1) % (_HALVINGS + 1), 0

    def _candidates(self, count: int) -> Array:
        """Distinct new points: perturbations of the best, and any others if those are fewer than `count`."""
        size = max(min(100 * self.dimension, _MOST_CANDIDATES), 4 * count)
        found = self._new(self._perturbed(size)) if self.best_f < math.inf else {}
        if len(found) < count:
            found |= self._new(self._anywhere(size))
        return np.array(list(found.values()) or [self.best])

    def _new(self, y: Array) -> dict[bytes, Array]:
        return {key: point for point in self._snapped(y) if (key := point.tobytes()) not in self.known}

    def _perturbed(self, size: int) -> Array:
        """Copies of the best point in which some coordinates have moved: ever fewer, as the budget goes."""
        D, rng, best = self.dimension, self.rng, self.best
        p_select = min(20 / D, 1) * (1 - math.log(self.used + 1) / math.log(self.budget + 1))
        moved = rng.random((size, D)) < max(p_select, 1 / D)
        moved[np.arange(size), rng.integers(D, size=size)] |= ~moved.any(axis=1)
        step = np.maximum(self.step, (self.levels > 0) / np.maximum(self.levels, 1))
        y = best + step * rng.standard_normal((size, D))
        # The paper reflects, which never reaches a bound. So a coordinate that is close to one is clipped.
        y = np.where(np.abs(best - 0.5) > 0.5 - step / 4, y, 1 - np.abs(1 - np.abs(y))).clip(0, 1)
        y[:, self.unordered] = rng.random((size, self.unordered.sum()))
        return np.where(moved, y, best)

    def _anywhere(self, size: int) -> Array:
        """Random points, or every cell of a grid so small that random ones might all be known."""
        if 0 < math.prod(map(int, self.levels)) <= 2 * len(self.known) + size:
            cells = np.indices(self.levels.astype(int).tolist()).reshape(self.dimension, -1).T
            return np.asarray((cells + 0.5) / self.levels)
        return self.rng.random((size, self.dimension))

    def _centres(self) -> list[int]:
        """The rows nearest the best point. Of those that are much closer than a step, the best stands in."""
        worst_first = np.argsort(self.f, kind="stable")[::-1]
        cells = np.where(self.levels > 0, self.x, np.floor(self.x * 16 / self.step))[worst_first]
        rows = np.array(list(dict(zip(map(np.ndarray.tobytes, cells), worst_first, strict=True)).values()))
        offsets = self.x[rows] - self.best
        squares = np.where(self.unordered, 2 * _CATEGORY**2 * (offsets != 0), offsets**2).sum(axis=1)
        return list(rows[np.argsort(squares, kind="stable")[:_MOST_CENTRES]])

    @np.errstate(over="ignore", under="ignore")
    def _heights(self, rows: list[int]) -> Array:
        """The values above the best, squeezed into [0, 1]: a third for the median, and 1 for a failure."""
        if self.best_f == math.inf:
            return np.ones(len(rows))
        rise, feasible = self.f[rows] / 4 - self.best_f / 4, self.feasible[rows]  # quarters cannot overflow
        # Infeasible points have huge values, which would flatten those of the feasible ones.
        alike = rise[(rise > 0) & (rise < np.inf) & (feasible == feasible.any())]
        return np.asarray(1 - 1 / (1 + rise / (np.median(alike) if len(alike) else 1.0) / 2))

    def _snapped(self, x: Array) -> Array:
        """The points with each discrete coordinate in the middle of its cell."""
        levels = np.maximum(self.levels, 1)
        middles = (np.minimum(np.floor(x * levels), levels - 1) + 0.5) / levels
        return np.where(self.levels > 0, middles, x.round(_DIGITS)) + 0.0

    def _embedded(self, x: Array, centres: int) -> Array:
        """A category gets an axis for each value in the first `centres` rows, and one for all the others."""
        columns = [x[:, ~self.unordered]]
        for values in x.T[self.unordered]:
            same = values[:, None] == np.unique(values[:centres])
            columns.append(_CATEGORY * np.column_stack([same, ~same.any(axis=1)]))
        return np.hstack(columns)


def _unit(values: Array) -> Array:
    """The values mapped onto [0, 1]."""
    return np.asarray((values - values.min()) / (np.ptp(values) or 1.0))
