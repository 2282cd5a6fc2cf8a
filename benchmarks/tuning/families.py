"""Families of problems with the same variables, whose answers lie near each other. Every optimum is 0.

A family makes a member from a random generator. A stranger has the same model, and its answer anywhere.
"""

import numpy as np

from deportfolio import Problem
from deportfolio.variables import Categorical, Integer

T = np.linspace(0, 10, 80)


def near(rng, stranger, usual, bounds, spread=0.1):
    """An answer about `spread` from the `usual` one, half of which all variables share."""
    low, high = np.array(bounds, float).T
    if stranger:
        return rng.uniform(low + 0.1 * (high - low), high - 0.1 * (high - low))
    return np.clip(usual * np.exp(spread * (rng.normal(size=len(low)) + rng.normal()) / 2**0.5), low, high)


def peaks(rng, stranger):
    """Three overlapping peaks, which may come in any order."""

    def model(p):
        height, place, width = p.reshape(3, 3).T[..., None]
        return (height * np.exp(-(((T - place) / width) ** 2))).sum(axis=0)

    bounds = [(0, 10), (0, 10), (0.1, 3)] * 3
    y = model(near(rng, stranger, np.array([3, 3.5, 0.7, 5, 5, 0.9, 2, 6.5, 0.6]), bounds, 0.06))
    return Problem(lambda p: ((model(p) - y) ** 2).sum(), bounds), 1e-4


def absolute(rng, stranger):
    """Absolute errors of three decays, whose parameters span many scales."""
    t = np.geomspace(1e-3, 1e3, 40)

    def model(p):
        return np.log((p[::2, None] / (1 + p[1::2, None] * t) ** 2).sum(axis=0) + 1e-300)

    usual = np.array([2e3, 80, 15, 0.9, 0.04, 0.01])
    truth = usual * (10 ** rng.uniform(-1, 0.6, 6) if stranger else np.exp(0.2 * rng.normal(size=6)))
    y = model(truth)
    return Problem(lambda p: np.abs(model(p) - y).mean(), [(1e-4, 1e4)] * 6), 1e-3


def rugged(rng, stranger):
    """Ripples on a bowl, with answers near a line."""
    line = np.array([1.5, -2, 0.5, 2.5, -1]) + rng.uniform(-1, 1) * np.array([1, 0.8, -1.2, 0.5, 1])
    answer = rng.uniform(-4, 4, 5) if stranger else line + 0.08 * rng.normal(size=5)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]

    def objective(x):
        z = turn @ (x - answer)
        return (z**2 + 2 * (1 - np.cos(2 * np.pi * z))).sum()

    return Problem(objective, [(-5, 5)] * 5), 1e-4


def vibration(rng, stranger):
    """A fit of two damped modes, with a minimum at every wrong frequency."""

    def model(p):
        size, damping, frequency, phase = p.reshape(2, 4).T[..., None]
        return (size * np.exp(-damping * T) * np.sin(frequency * T + phase)).sum(axis=0)

    bounds = [(0, 5), (0, 1), (0.5, 20), (0, 6.3)] * 2
    y = model(near(rng, stranger, np.array([2, 0.2, 4.1, 1, 1, 0.1, 11, 2.5]), bounds, 0.04))
    return Problem(None, bounds, residuals=lambda p: model(p) - y), 1e-4


def mixed(rng, stranger):
    """A fit that also chooses its waveform and its number of harmonics."""
    waves = {
        "sine": np.sin,
        "bell": lambda u: np.exp(np.cos(u)) - 1,
        "flat": lambda u: np.tanh(3 * np.sin(u)),
    }

    def model(wave, harmonics, size, frequency, phase, fading):
        k = np.arange(1, harmonics + 1)[:, None]
        return size * (fading ** (k - 1) * waves[wave](k * (frequency * T + phase))).sum(axis=0)

    reals = {"size": (0, 5), "frequency": (0.2, 6), "phase": (0, 6.3), "fading": (0.3, 1)}
    wave, harmonics = (
        (rng.choice(list(waves)), rng.integers(1, 7)) if stranger else ("bell", rng.integers(3, 5))
    )
    y = model(wave, harmonics, *near(rng, stranger, np.array([2, 1.3, 2, 0.7]), list(reals.values()), 0.04))
    bounds = {"wave": Categorical(list(waves)), "harmonics": Integer(1, 6), **reals}
    return Problem(None, bounds, residuals=lambda **p: model(**p) - y, named=True), 1e-4


def sensors(rng, stranger):
    """The places of three sources, from the sum of their fields along a ring."""
    ring = 6 * np.column_stack([np.cos(T / 1.6), np.sin(T / 1.6)])

    def model(p):
        sources = p.reshape(3, 3)
        distances = np.linalg.norm(ring - sources[:, None, :2], axis=2)
        return (sources[:, 2:] * np.cos(2 * distances) / (1 + distances)).sum(axis=0)

    bounds = [(-4, 4), (-4, 4), (0, 5)] * 3
    y = model(near(rng, stranger, np.array([2, 1, 3, -2.5, 1.5, 2, 0.5, -3, 1.5]), bounds))
    return Problem(None, bounds, residuals=lambda p: model(p) - y), 1e-4


def calibration(rng, stranger):
    """A smooth curve with one minimum, which any descent finds."""

    def model(p):
        return p[0] / (1 + np.exp(-p[1] * (T - p[2]))) + p[3] + p[4] * T

    bounds = [(0, 20), (0.1, 5), (0, 10), (-5, 5), (-1, 1)]
    y = model(near(rng, stranger, np.array([8, 1.2, 4, 1, 0.2]), bounds))
    return Problem(lambda p: ((model(p) - y) ** 2).sum(), bounds), 1e-4


FAMILIES = {f.__name__: f for f in (peaks, absolute, rugged, vibration, mixed, sensors, calibration)}
