"""A trust-region search on quadratic models, for budgets that allow only tens of points for each variable.

As in Powell's NEWUOA, each model fits the known points with the least change to the last Hessian, so an
iteration costs one evaluation and not a gradient. Change and distance are measured in the metric of that
Hessian, which makes narrow valleys as easy as round ones, and far points are fitted loosely. It is written
here because scipy's COBYQA, which has neither, takes ten times as long for a step.
"""

import math

import numpy as np

from deportfolio import Array, Float, Int, LocalProblem, LocalSearch
from deportfolio.operators import box_step, compiled, tiered

_LAST_RADIUS = 1e-9
_SLACK = 1e-4
"""How loosely a point at the edge of the trust region is fitted; the slack grows as a cubic term does."""
_WILD = 30.0
"""A value that rises this many times more than is typical lies on a wall, and is fitted more loosely."""
_POINTS_PER_VARIABLE, _MOST_POINTS = 8, 120
"""A model fits the nearest points, few enough to be local and to be solved for quickly."""
_POOR, _GOOD = 0.1, 0.7
"""The usual shares of the promised gain below which the region shrinks, and above which it grows."""
_SHRINK, _COLLAPSE = 0.8, 0.3
"""A poor step also improves the model, so the region shrinks slowly, unless the model promises nothing."""
_RESHAPING, _FLATTEST = 0.04, 1e-3
"""Each step moves the region's shape this share of the way to the model's, whose curvatures it takes to
be no less than that share of the largest; one model alone is too unsure to follow."""
_RESHIFTS = 3
"""Variables that the bounds hold leave the step short, so the shift is lowered for the others, this often."""
_NEAR, _GAP = 3.0, 0.1
"""After a poor step, a direction is sampled if the points within so many radii cover it less than this."""


class Quadratic(LocalSearch):
    """A trust region on quadratic models, at one evaluation a step, for smooth problems and small budgets."""

    name = "quadratic"
    max_variables = 30
    overhead = 300
    first_radius = Float(
        0.1, low=1e-6, high=0.25, tune=(0.01, 0.25), log=True, help="First radius, in lengths"
    )
    points = Int(
        60, low=1, high=1000, tune=(15, 150), help="Evaluations a variable before gradients take over"
    )

    def search(self, problem: LocalProblem) -> None:
        from scipy.linalg.lapack import dsyev

        n, x, bounds = len(problem.start), problem.start, np.array([problem.lower, problem.upper])
        h = self.first_radius * problem.lengths(x)
        up, down = np.where(x + h > problem.upper, -2 * h, h), np.where(x - h < problem.lower, 2 * h, -h)
        count = 2 * n + 1
        points, values = np.empty((self.points * n + count, n)), np.empty(self.points * n + count)
        points[:count] = np.vstack([x, problem.clip(x + np.diag(up)), problem.clip(x + np.diag(down))])
        values[0], values[1:count] = problem.start_value, problem.evaluate(points[1:count]).f
        # A point is x + z @ region, with the trust region at |z| <= 1. H is the Hessian in z.
        region, inverse, H = np.diag(h), np.diag(1 / h), np.zeros((n, n))
        poor_step, d = False, np.empty(n)
        while count < len(values):
            best = int(values[:count].argmin())
            x, f = points[best], values.item(best)
            radius = float(np.abs(region / problem.lengths(x)).max())
            if not radius > _LAST_RADIUS or not (
                model := _fit((points[:count] - x) @ inverse, values[:count], f, H)
            ):
                return
            g, H, directions, distances = model
            curvatures, axes, _ = dsyev(H)
            gap = _gap(directions, distances) if poor_step else None
            if gap is None:
                turn = inverse @ axes
                shift, least = _shift(curvatures, g @ axes), max(-curvatures[0], 0.0)
                for _ in range(_RESHIFTS):
                    B = (turn * (curvatures + shift)) @ turn.T
                    box_step(B, inverse @ g, x, bounds, problem.upper - problem.lower, d)
                    length = float(np.linalg.norm(d @ inverse))
                    if not (0 < length < 0.5 and (np.abs(x + d - bounds) < _LAST_RADIUS * h).any()):
                        break
                    shift = least + (shift - least) * length
            else:
                step = 0.5 * (gap if gap @ g <= 0 else -gap) @ region
                steps = (problem.clip(x + s) - x for s in (step, -step))
                d = max(steps, key=lambda d: min(np.sum((d @ inverse) ** 2), 0.05))
            step = d @ inverse
            length, predicted = math.sqrt(step @ step), -float((g + H @ step / 2) @ step)
            factor, poor_step = _COLLAPSE, True
            if 1e-6 < length < np.inf and (gap is not None or predicted > 0):
                points[count] = problem.clip(x + d)
                values[count] = reached = problem.evaluate(points[count][None]).f.item()
                if (count := count + 1) % (n + 1) == 0:
                    problem.iterated()
                poor_step = gap is None and not f - reached > _POOR * predicted
                factor = (
                    _resizing(f - reached, predicted, length)
                    if gap is None
                    else 0.5
                    if reached == np.inf
                    else 1.0
                )
            stretch = _reshaping(curvatures) * min(factor, 1 / radius)
            region, inverse = (axes * stretch).T @ region, inverse @ (axes / stretch)
            H = np.diag(curvatures * stretch**2)


def _fit(z: Array, values: Array, f: float, H: Array) -> tuple[Array, Array, Array, Array] | None:
    """The model's gradient and Hessian, and the directions and distances of the points that it fits."""
    from scipy.linalg.lapack import dgesv

    n, distance = len(H), np.sqrt(np.vecdot(z, z)) + (values - values)  # NaN where the evaluation failed
    most = min((n + 1) * (n + 2) // 2 + 2 * n, _POINTS_PER_VARIABLE * n, _MOST_POINTS)
    m = len(nearest := distance.argsort()[1 : most + 1])
    system, right, unit = np.zeros((m + n, m + n)), np.zeros(m + n), np.zeros((m, n))
    _equations(z[nearest], distance[nearest], values[nearest] - f, H, system, right, unit)
    solved = dgesv(system, right)[2]
    if not abs(solved.sum()) < np.inf:
        return None
    return solved[m:], H + 2 * (unit.T * solved[:m]) @ unit, unit, distance[nearest]


def _resizing(gain: float, predicted: float, length: float) -> float:
    """The factor for the radius after a step of this `length`."""
    if gain > _GOOD * predicted:
        return max(2 * length, 0.5)
    if gain > _POOR * predicted:
        return max(length, _SHRINK)
    return _SHRINK if length > _COLLAPSE else 0.5


def _reshaping(curvatures: Array) -> Array:
    """Factors for the region's axes that move it towards the model's level sets, and keep its volume."""
    size = np.abs(curvatures)
    stretch = -_RESHAPING * np.log(np.maximum(size, size.max() * _FLATTEST + 1e-300))
    factors: Array = np.exp(stretch - stretch.sum() / len(size))
    return factors


@compiled
def _square(x: float) -> float:
    return x * x  # interpreted, x ** 2 is a call of pow, which may round otherwise


@tiered
@compiled
def _equations(
    z: Array, distance: Array, rise: Array, H: Array, system: Array, right: Array, unit: Array
) -> None:
    """Set up the fit of `rise` at the points `z` with the least change to `H`.

    The unknowns are a multiplier for each point, then the gradient. Each equation is divided by its point's
    distance squared, which keeps the system well scaled; `unit` gets the points' directions.
    """
    m, n = z.shape
    typical, counted = 0.0, 1e-9
    for i in range(m):
        if distance[i] > 0 and rise[i] > 0:
            typical += np.log(rise[i] / _square(max(distance[i], 1.0)))
            counted += 1
    typical = np.exp(typical / counted)
    for i in range(m):
        system[i, i] = 1.0
        if not distance[i] > 1e-8:  # a point that failed, or the centre again
            continue
        right[i] = rise[i] / _square(distance[i])
        for j in range(n):
            unit[i, j] = z[i, j] / distance[i]
            system[i, m + j] = system[m + j, i] = unit[i, j] / distance[i]
        for j in range(n):
            for k in range(n):
                right[i] -= unit[i, j] * H[j, k] * unit[i, k] / 2
        for other in range(i):
            cosine = 0.0
            for j in range(n):
                cosine += unit[i, j] * unit[other, j]
            system[i, other] = system[other, i] = cosine * cosine
        wild = min(rise[i] / _square(max(distance[i], 1.0)) / typical / _WILD, 1e100)
        system[i, i] += _SLACK * _square(distance[i]) * (1 + wild * wild) + 1e-12
    for j in range(n):
        system[m + j, m + j] = -1e-12


def _gap(unit: Array, distance: Array) -> Array | None:
    """A direction in which no near point lies, if there is one."""
    from scipy.linalg.lapack import dsyev

    weighted = unit / (np.fmax(distance / _NEAR, 1) ** 2)[:, None]
    values, vectors, _ = dsyev(weighted.T @ weighted)
    return vectors[:, 0] if values[0] < _GAP else None


@tiered
@compiled
def _shift(curvatures: Array, g: Array) -> float:
    """What must be added to the rising `curvatures` for the Newton step to stay in the unit ball."""
    size = 1e-150
    for j in range(len(g)):
        size = max(size, max(abs(g[j]), abs(curvatures[j])))
    shift = max(-curvatures[0] / size, 0.0) * (1 + 1e-9) + 1e-12
    for _ in range(20):
        square = slope = 0.0
        for j in range(len(g)):
            shifted = curvatures[j] / size + shift
            square += _square(g[j] / size / shifted)
            slope += _square(g[j] / size / shifted) / shifted
        if square < 1.04:
            break
        shift += (np.sqrt(square) - 1) * square / slope
    return float(shift * size)
