"""Objectives that move in steps: counts, tables and rounded readings. Slopes say nothing of them."""

from typing import Any

import numpy as np

from deportfolio import Array
from deportfolio_suites.generated.categories.blocks import (
    Indices,
    choices,
    chosen,
    integers,
    joined,
    reals,
    shifts,
    split,
    surcharges,
)
from deportfolio_suites.generated.draw import Draw
from deportfolio_suites.generated.losses import squares
from deportfolio_suites.generated.model import Families, Model, scatter

FAMILIES = Families()


def _importance(d: Draw, size: int) -> Array:
    """Weights that fall from 1 by a common ratio, in any order: a few settings matter most."""
    return d.rng.permutation(d.knob(0.03, 0.6) ** np.linspace(0, 1, size))


@FAMILIES.add
def misclassified(d: Draw) -> Model:
    """The share of cases that a linear rule gets wrong, where one rule gets all of them right."""
    best, cases = d.normal(), d.regressors(d.knob(1, 5), d.D, 30 * d.m) * (30 * d.m) ** 0.5
    cutoff = d.knob(0.2, 1) * best.std()
    labels = best @ cases > cutoff
    return Model(lambda x: ((x @ cases > cutoff) != labels).mean(1), best, *d.box(best, d.knob(3, 8)))


@FAMILIES.add
def ranking_errors(d: Draw) -> Model:
    """How far a scoring rule moves items from their true ranks. One feature's weight is fixed at 1."""
    best, features, anchor = d.uniform(0.05, 0.95), d.normal(d.D, 4 * d.m), d.normal(4 * d.m)
    features *= _importance(d, d.D)[:, None] * d.knob(1, 4)

    def ranks(x: Array) -> Any:
        return (x @ features + anchor).argsort(1).argsort(1)

    true = ranks(best[None])
    return Model(lambda x: np.abs(ranks(x) - true).mean(1) / d.m, best, 0, 1)


@FAMILIES.add
def scrapped_parts(d: Draw) -> Model:
    """The share of parts that miss their tolerance, which differs by part, as a machine's settings drift."""
    best, count = d.uniform(0.1, 0.9), 10 * d.m
    effects = d.normal(d.D, count) * _importance(d, d.D)[:, None]
    tolerance = d.spread(d.knob(0.003, 0.05), 1, count)
    return Model(lambda x: (np.abs((x - best) @ effects) > tolerance).mean(1), best, 0, 1)


@FAMILIES.add
def tuning_table(d: Draw) -> Model:
    """A learner's error, measured once at each node of a grid and looked up at the nearest node."""
    nodes, hashed, jitter = d.whole(8, d.pick(12, 30, 100)), scatter(d, d.D), d.knob(0.02, 0.3)
    node = np.floor(nodes * d.uniform(0.1, 0.9))
    effects = (np.eye(d.D) + d.normal(d.D, d.D) * d.knob(0.1, 0.5) / d.D**0.5) * _importance(d, d.D)
    steep, skew = d.knob(2, 8), d.uniform(-0.6, 0.6)

    def f(x: Array) -> Any:
        cell = np.minimum(np.floor(x * nodes), nodes - 1)
        z = (cell - node) / nodes @ effects * steep
        error = squares(z + skew * np.abs(z))
        return error / (1 + error) * (1 + jitter * hashed(cell))

    return Model(f, (node + 0.5) / nodes, 0, 1)


@FAMILIES.add
def tree_ensemble(d: Draw) -> Model:
    """A response as a forest of shallow trees predicts it: each leaf is a box that adds a constant."""
    best, count, depth = d.uniform(0.1, 0.9), 40 * d.D, d.pick(1, 2, 3)
    weights = _importance(d, d.D)
    axes = d.rng.choice(d.D, (count, depth), p=weights / weights.sum())
    cuts = d.uniform(0, 1, count, depth)
    # A leaf lies beyond its first cut, as seen from the best point, and on either side of the others.
    above = np.column_stack([best[axes[:, 0]] < cuts[:, 0], d.signs(count, depth)[:, 1:] > 0])
    heights = d.spread(0.1, 1, count) * np.abs(cuts[:, 0] - best[axes[:, 0]]) / d.D
    return Model(lambda x: ((x[:, axes] > cuts) == above).all(2) @ heights, best, 0, 1)


@FAMILIES.add
def assay_reading(d: Draw) -> Model:
    """A yield that an instrument reads to a few digits. Each reagent has its own best conditions."""
    n, m = split(d, 0.15, most=3)
    best, moves, gaps = d.uniform(0.2, 0.8, m), shifts(d, n, m) * 0.15, surcharges(d, n, 0.05, 1)
    effects, digits = d.regressors(d.knob(2, 10), m, m) * d.knob(3, 8) / m**0.5, d.pick(100, 1000)

    def f(reagent: Indices, x: Array) -> Any:
        off = squares((x - best - chosen(moves, reagent).sum(1)) @ effects) + chosen(gaps, reagent).sum(1)
        return np.round(digits * off / (1 + off)) / digits

    return joined(d, f, choices(d.whole(2, 5, n)), reals(best, 0, 1), maximize=True)


@FAMILIES.add
def whole_loads(d: Draw) -> Model:
    """Shortfalls and surpluses are hauled in whole loads, and a surplus costs less than a shortfall."""
    best, routes = d.uniform(0.1, 0.9), d.regressors(d.knob(1, 10), d.D, 2 * d.D)
    load, price = d.spread(0.5, 2, 2 * d.D) * d.knob(0.003, 0.05), d.spread(0.2, 1, 2 * d.D)
    surplus = d.knob(0.1, 1)

    def f(x: Array) -> Any:
        loads = np.round((x - best) @ routes / load)
        return np.maximum(surplus * loads, -loads) @ (price * load)

    return Model(f, best, 0, 1)


@FAMILIES.add
def missed_deadlines(d: Draw) -> Model:
    """The share of requests that a server answers late, by its shares of time and its counts of threads."""
    whole, m = split(d, 0.4)
    share, threads = d.uniform(0.1, 0.9, m), np.round(d.spread(2, 40, whole))
    demands = d.spread(0.05, 1, d.D, 10 * d.m) * _importance(d, d.D)[:, None]
    slack = d.spread(d.knob(1e-3, 0.03), 2, 10 * d.m)

    def f(x: Array, count: Array) -> Any:
        delays = np.hstack([4 * (x - share) ** 2, (count / threads + threads / count - 2) / 4])
        return (delays @ demands > slack).mean(1)

    return joined(d, f, reals(share, 0, 1), integers(threads, 1, 64, log=True))
