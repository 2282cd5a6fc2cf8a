"""The algorithm is that of the `cmaes` package; this plugin adds bounds and what follows convergence.

The search distribution lives in unbounded space, and a smooth fold maps its samples into the cube, so an
optimum on a bound is found as fast as any other. A search that has converged is followed by one from a
random point with a larger population.
"""

import math

import numpy as np

from deportfolio import Array, Batch, DeportfolioError, Float, Variant, hookimpl

_MARGIN = 0.05
_UNIFORM_SPREAD = math.sqrt(1 / 12)
_MOST_NUMBERS = 10**8  # an update holds λ matrices of D × D


def fold(y: Array) -> Array:
    """Mirror `y` into the cube: the identity inside, and a parabola within a margin of each bound."""
    width = 1 + 2 * _MARGIN
    depth = width - np.abs((y + _MARGIN) % (2 * width) - width)  # from the lower mirror, 0 to width
    near = np.minimum(depth, width - depth)
    inside = np.where(near < 2 * _MARGIN, near**2 / (4 * _MARGIN), near - _MARGIN)
    return np.where(depth < width / 2, inside, 1 - inside)


def unfold(x: Array) -> Array:
    """A point that `fold` maps to `x`."""
    inside = np.minimum(x, 1 - x)
    y = np.where(inside < _MARGIN, np.sqrt(4 * _MARGIN * inside) - _MARGIN, inside)
    return np.where(x < 0.5, y, 1 - y)


class CMAES(Variant):
    """CMA-ES: samples from a normal distribution whose covariance it adapts."""

    name = "cma-es"

    sigma0 = Float(
        0.25, low=1e-6, high=1, tune=(0.02, 0.5), log=True, help="First step size, as a share of the box"
    )
    lambda_factor = Float(
        1, low=1, high=1000, tune=(1, 16), log=True, help="Population, as a multiple of 4 + ⌊3 ln D⌋"
    )
    growth = Float(2, low=1, high=10, tune=(1, 3), help="Factor on the population after each convergence")

    def initial_size(self) -> int:
        size = round(self.lambda_factor * (4 + math.floor(3 * math.log(self.dimension))))
        if size * self.dimension**2 > _MOST_NUMBERS:
            raise DeportfolioError(
                f"cma-es: a population of {size} at D = {self.dimension} needs more than "
                f"{_MOST_NUMBERS:.0e} numbers an update; use a smaller one, or a DE variant"
            )
        return size

    def start(self, batch: Batch) -> None:
        # Points that are already clustered call for a step as much smaller.
        spread = math.sqrt(batch.x.var(axis=0, ddof=1).mean()) / _UNIFORM_SPREAD
        self._size = float(len(batch.f))
        self._begin(unfold(batch.x[batch.f.argmin()]), self.sigma0 * min(max(spread, 1e-6), 1))

    def _begin(self, mean: Array, sigma: float) -> None:
        from cmaes import CMA  # it loads scipy.stats, which would slow down every command

        self._cma = CMA(mean, sigma, seed=int(self.rng.integers(2**32)), population_size=round(self._size))

    def ask(self) -> Array:
        self._samples = np.array([self._cma.ask() for _ in range(self._cma.population_size)])
        return fold(self._samples)

    def tell(self, batch: Batch) -> None:
        # Ranks keep inf, and the objective's scale, out of the library's test for a flat function.
        ranks = np.unique(batch.f, return_inverse=True)[1]
        self._cma.tell(list(zip(self._samples, ranks.tolist(), strict=True)))
        if self._cma.should_stop():
            self._size = min(self._size * self.growth, _MOST_NUMBERS // self.dimension**2)
            self._begin(self.rng.random(self.dimension), self.sigma0)


@hookimpl
def deportfolio_variants() -> list[type[Variant]]:
    return [CMAES]
