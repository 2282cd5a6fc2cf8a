"""Fits of nonlinear curves to data that planted parameters reproduce exactly."""

from collections.abc import Callable
from typing import Any

import numpy as np

from deportfolio import Array
from deportfolio_suites.generated.draw import Draw
from deportfolio_suites.generated.losses import absolute, deviance, huber, misfit, norm, saturating, squares
from deportfolio_suites.generated.model import Families, Function, Model

FAMILIES = Families()
Range = tuple[float, float, float, float]
"""Where a parameter's true value lies, then its bounds."""


def _components(
    d: Draw, shape: Callable[..., Any], *ranges: Range, background: Array | None = None
) -> tuple[Function, Array, Array, Array]:
    """A sum of ``amplitude * shape(t, *parameters)`` over t in [0, 1], with its best point and bounds.

    Variables beyond a few components weigh the rows of a linear background, which keeps the cost down.
    """
    width = len(ranges) + 1
    count = max(1, min(d.D // width, d.pick(2, 3, 4)))
    used, t = count * width, np.linspace(0, 1, d.m)
    rest = max(0, d.D - used)
    basis = (d.normal(rest, d.m) * d.knob(0.03, 0.3) if background is None else background)[:rest]
    linear = (0.5, 2, 0.01, d.knob(3, 30))
    low, high, lower, upper = np.repeat([*ranges, linear], [count] * len(ranges) + [count + rest], axis=0).T
    columns = [np.s_[:, start : start + count, None] for start in range(0, used - count, count)]

    def predict(x: Array) -> Any:
        y = (x[:, None, used - count : used] @ shape(t, *[x[column] for column in columns]))[:, 0]
        return y + x[:, used:] @ basis if rest else y

    return predict, low * (high / low) ** d.rng.random(len(low)), lower, upper


@FAMILIES.add
def decay(d: Draw) -> Model:
    """A sum of exponentials, with bounds on the rates that are far too wide."""
    predict, best, *box = _components(d, lambda t, k: np.exp(-k * t), (0.5, 30, 0, d.knob(40, 600)))
    return Model(misfit(predict, best), best, *box)


@FAMILIES.add
def photon_counts(d: Draw) -> Model:
    """The Poisson likelihood of fluorescence lifetimes, on log scales."""
    background = d.uniform(0, 1, d.D, d.m) ** 8 * d.knob(0.05, 0.5) + 1e-3
    predict, best, *box = _components(
        d, lambda t, life: np.exp(t / -life), (0.05, 1, 2e-3, d.knob(3, 100)), background=background
    )
    return Model(deviance(predict, best), best, *box, log=True)


@FAMILIES.add
def gaussian_peaks(d: Draw) -> Model:
    """Positions, widths and heights of the peaks in a chromatogram."""
    width = d.knob(0.04, 0.12)
    predict, best, *box = _components(
        d,
        lambda t, centre, w: np.exp(-np.minimum(((t - centre) / w) ** 2, 200)),
        (0.15, 0.9, 0, 1),
        (width, 2 * width, 0.01, d.knob(0.3, 2)),
    )
    return Model(misfit(predict, best, d.pick(squares, norm)), best, *box)


@FAMILIES.add
def lorentzian_peaks(d: Draw) -> Model:
    """Narrow spectral lines under a robust loss."""
    width = d.knob(0.02, 0.1)
    predict, best, *box = _components(
        d,
        lambda t, centre, w: w * w / ((t - centre) ** 2 + w * w),
        (0.15, 0.9, 0, 1),
        (width, 0.15, 5e-3, 0.5),
    )
    return Model(misfit(predict, best, d.pick(absolute, huber)), best, *box)


@FAMILIES.add
def sinusoids(d: Draw) -> Model:
    """Tones of unknown frequency and phase."""
    top = d.knob(12, 2.5 * d.m)
    predict, best, *box = _components(
        d, lambda t, w, phase: np.sin(w * t + phase), (top / 5, 0.95 * top, 0, top), (0.5, 6, 0, 2 * np.pi)
    )
    return Model(misfit(predict, best), best, *box)


@FAMILIES.add
def growth(d: Draw) -> Model:
    """Waves of Gompertz growth, flat wherever an onset lies outside the data."""
    reach = d.knob(0.1, 3)
    predict, best, *box = _components(
        d,
        lambda t, onset, rate: np.exp(-np.exp(np.minimum(rate * (onset - t), 5))),
        (0.15, 0.8, -reach, 1 + reach),
        (5, 25, 0, d.knob(30, 150)),
    )
    return Model(misfit(predict, best, d.pick(squares, huber)), best, *box)


@FAMILIES.add
def changepoints(d: Draw) -> Model:
    """Times and sizes of jumps in a series; the loss is a staircase in the times."""
    predict, best, *box = _components(d, lambda t, time: (t > time).astype(float), (0.1, 0.9, 0, 1))
    return Model(misfit(predict, best, d.pick(squares, absolute)), best, *box)


@FAMILIES.add
def rational(d: Draw) -> Model:
    """A ratio of Chebyshev series, with poles among the data in most of the box."""
    order = min(d.D // 2, d.pick(2, 4, 8))
    basis = np.cos(np.outer(np.arange(d.D), np.linspace(0, np.pi, d.m)))
    below, above = basis[1 : order + 1], basis[: d.D - order]
    best = d.normal()
    best[:order] *= d.knob(0.5, 0.95) / np.abs(best[:order]).sum()
    f = misfit(lambda x: x[:, order:] @ above / (1 + x[:, :order] @ below), best, d.pick(squares, huber))
    return Model(f, best, *d.box(best, np.where(np.arange(d.D) < order, d.knob(0.5, 4), d.knob(4, 40))))


@FAMILIES.add
def power_law(d: Draw) -> Model:
    """An engineering correlation: a few products of powers, whose misfit spans many decades."""
    terms = min(d.D // 2, d.pick(1, 2, 3))
    inputs = d.groups(terms) - 1
    logs = d.normal(inputs, d.m) * d.knob(0.5, 1.5) / np.sqrt(inputs)
    best = np.r_[d.spread(0.2, 3, terms), d.uniform(-1, 1, terms * inputs)]

    def predict(x: Array) -> Any:
        powers = np.exp(x[:, terms:].reshape(-1, inputs) @ logs).reshape(len(x), terms, -1)
        return (x[:, None, :terms] @ powers)[:, 0]

    factor = np.arange(len(best)) < terms
    return Model(misfit(predict, best), best, np.where(factor, 0, -3), np.where(factor, d.knob(5, 500), 3))


@FAMILIES.add
def kinetics(d: Draw) -> Model:
    """Michaelis-Menten constants of a pathway from its flux, over decades, not always declared as such."""
    steps, decades = d.groups(2), d.knob(10, 1000)
    enzymes = d.spread(0.02, 1, steps, d.m) ** 2
    starved = enzymes * d.spread(0.1, 10, steps, d.m)
    best = d.spread(0.2, 5, 2 * steps)
    f = misfit(lambda x: np.log(1 / x[:, :steps] @ enzymes + x[:, steps:] / x[:, :steps] @ starved), best)
    return Model(f, best, 0.2 / decades, 5 * decades, log=d.chance(0.5))


@FAMILIES.add
def alignment(d: Draw) -> Model:
    """The knots of a time warp that lays one oscillating trace on another; it can skip cycles."""
    t = np.linspace(0, d.D - 1, d.m)
    hats = np.maximum(0, 1 - np.abs(t - np.arange(d.D)[:, None]))
    clock, trend = d.uniform(0, 2 * np.pi, d.m), d.knob(0.03, 0.5)
    best = d.normal()

    def predict(x: Array) -> Any:
        warp = x @ hats
        return np.sin(clock + warp) + trend * warp

    return Model(misfit(predict, best, d.pick(squares, saturating)), best, *d.box(best, d.knob(6, 30)))
