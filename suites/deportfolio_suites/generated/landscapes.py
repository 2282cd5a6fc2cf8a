"""Benchmark-like structure. Each shape is a function of z that is zero at z = 0 and never negative."""

from typing import Any

import numpy as np

from deportfolio import Array
from deportfolio_suites.generated.draw import Draw
from deportfolio_suites.generated.losses import absolute, misfit, norm, squares
from deportfolio_suites.generated.model import Families, Function, Model, scatter

FAMILIES = Families()


def _placed(d: Draw, shape: Function, condition: float = 3, rotated: float = 0.5, zoom: float = 1) -> Model:
    """Shift a shape within [-5, 5], stretch it by up to `condition`, and rotate it with some probability."""
    best, stretch = d.uniform(-4, 4), zoom * d.knob(1, condition) ** d.uniform(-0.5, 0.5)
    if d.chance(rotated):
        matrix = d.rotation(d.D) * stretch
        return Model(lambda x: shape((x - best) @ matrix), best, -5, 5)
    return Model(lambda x: shape((x - best) * stretch), best, -5, 5)


def _blocks(d: Draw, size: int) -> Array:
    """A matrix that sums the variables in random groups of about this size."""
    count = d.groups(size)
    return np.eye(count)[d.rng.permutation(d.D) % count]


@FAMILIES.add
def ellipsoid(d: Draw) -> Model:
    """A convex quadratic, in some instances under noise."""
    model = _placed(d, squares, 1000, 0.7)
    model.noise = d.pick(0, d.knob(1e-3, 0.8))
    return model


@FAMILIES.add
def rastrigin(d: Draw) -> Model:
    """A bowl under regular ripples, from faint to dominant."""
    depth = d.knob(0.3, 20)
    return _placed(d, lambda z: squares(z) + depth * squares(np.sin(np.pi * z)), zoom=d.knob(0.3, 1))


@FAMILIES.add
def rosenbrock(d: Draw) -> Model:
    """A chain of parabolic valleys."""
    wall = d.knob(10, 1000)
    return _placed(
        d, lambda z: wall * squares(z[:, :-1] * (z[:, :-1] + 2) - z[:, 1:]) + squares(z[:, :-1]), zoom=0.5
    )


@FAMILIES.add
def ackley(d: Draw) -> Model:
    """A rippled funnel that flattens outwards."""
    slope = 0.2 / np.sqrt(d.D)

    def shape(z: Array) -> Any:
        return 20 + np.e - 20 * np.exp(-slope * norm(z)) - np.exp(1 - 2 / d.D * squares(np.sin(np.pi * z)))

    return _placed(d, shape, zoom=d.knob(1, 6))


@FAMILIES.add
def gallagher(d: Draw) -> Model:
    """The lowest of several bowls of unequal depth and shape."""
    count = d.pick(3, 10, 30)
    centres, widths = d.uniform(-4, 4, d.D, count), d.spread(1 / d.knob(2, 30), 1, d.D, count) / d.D
    floors = np.r_[0, d.spread(0.05, 1, count - 1)] + (widths * centres**2).sum(0)
    slopes = 2 * widths * centres
    return Model(lambda x: ((x * x) @ widths - x @ slopes + floors).min(1), centres[:, 0], -5, 5)


@FAMILIES.add
def fourier_field(d: Draw) -> Model:
    """Random plane waves that are all in phase at one point."""
    frequency = d.spread(0.1, d.knob(0.5, 5), d.m)
    waves, heights = d.normal(d.D, d.m) * frequency / np.sqrt(d.D), frequency ** -d.knob(0.3, 1.5)
    return _placed(d, lambda z: (1 - np.cos(z @ waves)) @ heights, rotated=0)


@FAMILIES.add
def trap(d: Draw) -> Model:
    """In each small group of variables, a broad slope leads away from a narrow, deeper basin."""
    blocks, best = _blocks(d, d.pick(1, 2, 3)), d.signs() * d.uniform(2, 4)
    decoy, steep, gap = -best * d.uniform(0.3, 1), d.knob(1.5, 10), d.knob(0.3, 5)
    return Model(
        lambda x: np.minimum(steep * (x - best) ** 2 @ blocks, gap + (x - decoy) ** 2 @ blocks).sum(1),
        best,
        -5,
        5,
    )


@FAMILIES.add
def needles(d: Draw) -> Model:
    """A plateau with one narrow hole for each small group of variables."""
    blocks = _blocks(d, d.pick(1, 2, 3))
    depths = d.spread(0.2, 1, blocks.shape[1])
    return _placed(d, lambda z: np.minimum((z * z) @ blocks, 1) @ depths, 2, 0, d.knob(0.4, 1.5))


@FAMILIES.add
def nk_landscape(d: Draw) -> Model:
    """Kauffman's random tables over the signs of neighbouring variables, above a shallow bowl."""
    order, best = min(d.D, d.pick(2, 3, 4)), d.signs() * d.uniform(0.5, 4)
    digits = sum(2.0**k * np.roll(np.eye(d.D), k, 0) for k in range(order))
    tables, starts = d.uniform(0.1, 1, d.D << order), np.arange(d.D) << order
    tables[starts], bowl = 0, d.knob(1e-3, 0.05)

    def f(x: Array) -> Any:
        return tables[((x * best < 0) @ digits).astype(int) + starts].sum(1) + bowl * squares(x - best)

    return Model(f, best, -5, 5)


@FAMILIES.add
def mosaic(d: Draw) -> Model:
    """A bowl broken into tiles, each raised by a random factor."""
    hashed, tile, rough = scatter(d, d.D), d.knob(0.05, 2), d.knob(0.2, 3)
    return _placed(d, lambda z: squares(z) * np.exp(rough * hashed(np.floor(z / tile + 0.5))), 10)


@FAMILIES.add
def random_wells(d: Draw) -> Model:
    """A separable sum of smooth random profiles with no trend towards the best well."""
    knots = d.pick(8, 16, 32)
    heights = d.uniform(0.1, 1, d.D, knots)
    heights[:, 0] = 0
    level, rise = heights.ravel(), (np.roll(heights, -1, 1) - heights).ravel()
    starts = np.arange(d.D) * knots

    def shape(z: Array) -> Any:
        cell = np.floor(z)
        t, index = z - cell, (cell.astype(int) & (knots - 1)) + starts
        return (level[index] + rise[index] * t * t * (3 - 2 * t)).sum(1)

    return _placed(d, shape, 1, 0, knots / 10)


@FAMILIES.add
def double_wells(d: Draw) -> Model:
    """A quartic with two wells of nearly equal depth along each axis."""
    other, tilt = d.signs() * d.uniform(1.5, 4), d.spread(0.02, d.knob(0.05, 0.5))
    return _placed(d, lambda z: np.vecdot(z * z, (z - other) ** 2 + tilt) / 10)


@FAMILIES.add
def dixon_price(d: Draw) -> Model:
    """A chain of square roots, with a wide false floor."""
    root, weights = 2 ** (2.0 ** -np.arange(d.D) - 1), np.arange(2, d.D + 1) ** d.knob(0.3, 1.5)

    def shape(z: Array) -> Any:
        y = z + root
        return z[:, 0] ** 2 + (2 * y[:, 1:] ** 2 - y[:, :-1]) ** 2 @ weights

    return _placed(d, shape, rotated=0.3, zoom=d.knob(0.2, 1))


@FAMILIES.add
def powell(d: Draw) -> Model:
    """Powell's singular function in groups of four: quadratic one way, quartic the other."""
    eye = np.eye(d.groups(4))
    quadratic = np.kron(eye, [[1, 0], [10, 0], [0, 2.2], [0, -2.2]])[: d.D]
    quartic = np.kron(eye, [[0, 1.8], [1, 0], [-2, 0], [0, -1.8]])[: d.D]
    return _placed(d, lambda z: squares(z @ quadratic) + squares((z @ quartic) ** 2), 10)


@FAMILIES.add
def salomon(d: Draw) -> Model:
    """Concentric ridges on a cone."""
    slope = d.knob(0.1, 2)

    def shape(z: Array) -> Any:
        r = norm(z)
        return 1 - np.cos(2 * np.pi * r) + slope * r

    return _placed(d, shape, zoom=d.knob(0.3, 3))


@FAMILIES.add
def alpine(d: Draw) -> Model:
    """Kinked valleys between ridges that grow outwards."""
    slope = d.knob(0.01, 0.3)
    return _placed(d, lambda z: np.vecdot(np.abs(z), np.abs(np.sin(z) + 0.1) + slope), zoom=d.knob(0.7, 2))


@FAMILIES.add
def polyhedron(d: Draw) -> Model:
    """The highest of many planes through one point: convex, with edges everywhere."""
    planes = d.normal(d.D, d.pick(d.D + 1, d.m))
    planes -= planes.mean(1, keepdims=True)
    return _placed(d, lambda z: (z @ planes).max(1), 10, 0)


@FAMILIES.add
def spirals(d: Draw) -> Model:
    """A groove that winds down to the centre of each pair of variables."""
    twist, wall, pairs = d.knob(0.5, 3), d.knob(1, 30), d.D // 2

    def shape(z: Array) -> Any:
        a, b = z[:, :pairs], z[:, -pairs:]
        r = np.sqrt(a * a + b * b)
        return squares(z) + wall * squares(a * np.sin(twist * r) - b * np.cos(twist * r))

    return _placed(d, shape, 2, 0.3)


@FAMILIES.add
def terraces(d: Draw) -> Model:
    """Flat steps that narrow geometrically towards the optimum, so no gradient is ever seen."""
    step = d.knob(0.1, 2)
    return _placed(d, lambda z: np.exp(step * np.ceil(np.log(z * z) / step)).sum(1), 30)


@FAMILIES.add
def subsystems(d: Draw) -> Model:
    """Partially separable: rotated groups, each with its own weight and its own power of the distance."""
    blocks = _blocks(d, d.pick(2, 3, 5))
    mixing = (blocks @ blocks.T) * d.normal(d.D, d.D) + np.eye(d.D)
    powers, weights = d.uniform(0.4, 1.5, blocks.shape[1]), d.spread(1 / d.knob(3, 1e4), 1, blocks.shape[1])
    return _placed(d, lambda z: ((z @ mixing) ** 2 @ blocks) ** powers @ weights, rotated=0)


@FAMILIES.add
def fletcher_powell(d: Draw) -> Model:
    """A random trigonometric system with irregularly placed minima."""
    coupled = (d.uniform(0, 1, d.D, d.D) < d.knob(0.05, 1)) | np.eye(d.D, dtype=bool)
    (a, b), best = d.uniform(-1, 1, 2, d.D, d.D) * coupled, d.uniform(-2.8, 2.8)
    return Model(misfit(lambda x: np.sin(x) @ a + np.cos(x) @ b, best), best, -np.pi, np.pi)


@FAMILIES.add
def cascade(d: Draw) -> Model:
    """A combination lock: each variable counts only as far as those before it are right."""
    return _placed(d, lambda z: d.D - (1 / (1 + z * z)).cumprod(1).sum(1), 3, 0.2, d.knob(0.15, 1))


@FAMILIES.add
def meander(d: Draw) -> Model:
    """One minimum at the end of a valley whose floor swings with the other half of the variables."""
    half = d.D // 2
    bends, swing = d.normal(half, d.D - half) * d.knob(0.5, 2) / np.sqrt(half), d.knob(0.5, 3)
    wall, loss = d.knob(3, 300), d.pick(squares, squares, absolute)
    return _placed(
        d, lambda z: squares(z[:, :half]) + wall * loss(z[:, half:] - swing * np.sin(z[:, :half] @ bends))
    )


@FAMILIES.add
def mexican_hat(d: Draw) -> Model:
    """A spherical valley, tilted only slightly towards one point on it."""
    centre, tilt = d.normal() * d.knob(0.7, 2), d.knob(1e-3, 0.3)
    return _placed(d, lambda z: np.vecdot(z, z - 2 * centre) ** 2 / d.D + tilt * squares(z))
