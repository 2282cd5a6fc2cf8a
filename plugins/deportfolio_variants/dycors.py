"""Regis and Shoemaker, "Combining radial basis function surrogates and dynamic coordinate search in
high-dimensional expensive black-box optimization", Engineering Optimization 45, 2013."""

import math

import numpy as np

from deportfolio import Array, Batch, Float, Size, Variant

_WEIGHTS = (0.3, 0.5, 0.8, 0.95)
"""The weight of the surrogate's value against the distance from known points. It cycles."""
_HALVINGS = 6
_SUCCESSES = 3
_MOST_CENTRES = 150
_MOST_CANDIDATES = 400
_DIGITS = 10
"""Points that agree to so many decimals are one point."""


class DYCORS(Variant):
    """DYCORS: perturbs the best point, and evaluates the candidate that a radial-basis surrogate favours.

    Regis and Shoemaker, 2013. It is meant for 3·D to 50·D evaluations.
    """

    name = "dycors"
    paper = "Regis and Shoemaker, 2013"
    contract = 2
    takes_history = True
    plain_box = True
    n0 = Size("1D", low=2, tune=("0.5D", "4D"), help="Random points before the first surrogate")
    gensize = Size(1, high=1000, tune=(1, 8), help="Points proposed from one surrogate, at least")
    sigma = Float(0.2, low=1e-3, high=1, tune=(0.05, 0.4), log=True, help="The first and largest step")

    def initial_size(self) -> int:
        return self.n0

    def start(self, batch: Batch) -> None:
        self.levels = np.array([axis.levels for axis in self.axes], float)
        self.unordered = np.array([axis.levels > 0 and not axis.ordered for axis in self.axes])
        self.x, self.f = np.empty((0, self.dimension)), np.empty(0)
        self.known: set[bytes] = set()
        self.tell(batch)

    def tell(self, batch: Batch) -> None:
        x = self._snapped(batch.x)
        self.out = x[:0]
        self.x, self.f = np.vstack([self.x, x]), np.append(self.f, batch.f)
        self.known.update(map(_key, x))

    def ask(self) -> Array:
        from scipy.interpolate import RBFInterpolator
        from scipy.spatial.distance import cdist

        n, D = self.x.shape
        count = self.gensize + min(n // 64, 100)
        f = self.f
        best = self.x[f.argmin()]
        z = self._embedded(self.x)
        near = np.argsort(cdist(z[[f.argmin()]], z)[0], kind="stable")[:_MOST_CENTRES]
        size = max(min(100 * D, _MOST_CANDIDATES), 2 * count)
        y = self._unknown(self._perturbed(best, size) if f.min() < np.inf else np.empty((0, D)), count)
        zy = self._embedded(y)
        surrogate = RBFInterpolator(
            z[near], _ranks(f[near]), smoothing=1e-3, kernel="multiquadric", epsilon=3, degree=0
        )
        value = _unit(surrogate(zy))
        distance = cdist(zy, np.vstack([z[near], self._embedded(self.out)])).min(axis=1)
        chosen: list[int] = []
        for k in n + len(self.out) + np.arange(min(count, len(y))):
            w = _WEIGHTS[k % len(_WEIGHTS)]
            score = w * value - (1 - w) * _unit(distance)
            score[chosen] = np.inf
            chosen.append(i := int(score.argmin()))
            distance = np.minimum(distance, cdist(zy[[i]], zy)[0])
        self.out = np.vstack([self.out, y[chosen]])
        self.known.update(map(_key, y[chosen]))
        return y[chosen]

    def step(self) -> float:
        """The step size that the table's values lead to, in their order."""
        f = self.f
        improved = (f[1:] < np.minimum.accumulate(f)[:-1])[self.dimension :]
        patience, halvings, last, run = max(self.dimension, 4), 0, -1, 0
        for i in np.flatnonzero(improved).tolist():
            halvings = (halvings + (i - last - 1) // patience) % (_HALVINGS + 1)
            run, last = run + 1 if i == last + 1 else 1, i
            halvings = max(halvings - (run % _SUCCESSES == 0), 0)
        return self.sigma * 0.5 ** ((halvings + (len(improved) - last - 1) // patience) % (_HALVINGS + 1))

    def _perturbed(self, best: Array, size: int) -> Array:
        D, rng = self.dimension, self.rng
        left = 1 - math.log(self.used + 1) / math.log(self.budget + 1)
        moved = rng.random((size, D)) < max(min(20 / D, 1) * left, 1 / D)
        moved[np.arange(size), rng.integers(D, size=size)] |= ~moved.any(axis=1)
        sigma = np.maximum(self.step(), (self.levels > 0) / np.maximum(self.levels, 1))
        y = np.where(self.unordered, rng.random((size, D)), best + sigma * rng.standard_normal((size, D)))
        return np.where(moved, (1 - np.abs(1 - np.abs(y))).clip(0, 1), best)

    def _unknown(self, y: Array, count: int) -> Array:
        """The distinct rows of `y` that the table lacks, with others from the whole cube if they are few."""
        fresh = {_key(row): row for row in self._snapped(y)}
        if len(fresh.keys() - self.known) < count:
            size = 2 * (len(self.known) + count) + _MOST_CANDIDATES
            if 0 < math.prod(map(int, self.levels)) <= size:
                cells = np.indices(self.levels.astype(int)).reshape(self.dimension, -1).T
                y = (cells + 0.5) / self.levels
            else:
                y = self.rng.random((_MOST_CANDIDATES + 4 * count, self.dimension))
            fresh |= {_key(row): row for row in self._snapped(y)}
        return np.array([row for key, row in fresh.items() if key not in self.known] or y[:1])

    def _snapped(self, x: Array) -> Array:
        """The points with each discrete coordinate in the middle of its cell."""
        levels = np.maximum(self.levels, 1)
        centres = (np.minimum(np.floor(x * levels), levels - 1) + 0.5) / levels
        return np.where(self.levels > 0, centres, x.round(_DIGITS)) + 0.0

    def _embedded(self, x: Array) -> Array:
        """Coordinates in which all the levels of a category are equally far apart."""
        columns = [x[:, ~self.unordered]]
        for j in np.flatnonzero(self.unordered):
            columns.append(0.35 * (np.floor(x[:, [j]] * self.levels[j]) == np.arange(self.levels[j])))
        return np.hstack(columns)


def _key(point: Array) -> bytes:
    return point.tobytes()


def _ranks(f: Array) -> Array:
    return np.searchsorted(np.sort(f), f) / len(f)


def _unit(values: Array) -> Array:
    """The values mapped onto [0, 1]."""
    return np.asarray((values - values.min()) / (np.ptp(values) or 1.0))
