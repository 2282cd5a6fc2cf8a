"""Designs with switches: a unit that is off must carry exactly nothing, and one that is on has a fixed cost.

Each unit is best on its own at a common price for what it makes, and the demand is what the units then make.
By Everett's theorem that design is the global optimum.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from deportfolio import Array
from deportfolio_suites.generated.categories.blocks import integers, joined, reals
from deportfolio_suites.generated.draw import Draw
from deportfolio_suites.generated.model import Families, Model
from deportfolio_suites.generated.planting import SLACK

FAMILIES = Families()


def _fixed_costs(d: Draw, profit: Array) -> tuple[NDArray[np.bool_], Array]:
    """Which units are on, and fixed costs that only their most `profit` repays. The first is always on."""
    on = np.sort(d.some(d.knob(0.3, 0.7), len(profit)))[::-1]
    return on, profit * np.where(on, d.uniform(0.3, 0.9, len(on)), d.uniform(1.1, 2, len(on)))


@FAMILIES.add
def process_units(d: Draw) -> Model:
    """Parallel reactors, each with a switch, a feed and a size, that must make an exact amount."""
    n = d.groups(3)
    feed, size = d.uniform(2, 10, n), d.uniform(2, 6, n)
    rate = d.uniform(1.5, 3, n) / size
    converted = -np.expm1(-rate * size)
    # At a price of 1, these costs make `feed` and `size` the pair at which a unit's profit is highest.
    per_size, per_feed = feed * rate * (1 - converted), converted / (3 * feed**2)
    profit = feed * converted - per_size * size - per_feed * feed**3
    on, fixed = _fixed_costs(d, profit)
    demand = (on * feed * converted).sum()

    def f(flow: Array, switch: Array, volume: Array) -> Any:
        return switch @ fixed + volume @ per_size + flow**3 @ per_feed

    def g(flow: Array, switch: Array, volume: Array) -> Any:
        return np.hstack([flow - 15 * switch, volume - 8 * switch])

    def h(flow: Array, _: Array, volume: Array) -> Any:
        return (flow * -np.expm1(-rate * volume)).sum(1, keepdims=True) - demand

    blocks = reals(on * feed, 0, 15), integers(on, 0, 1), reals(on * size, 0, 8)
    return joined(d, f, *blocks, minimum=None, inequalities=g, equalities=h)


@FAMILIES.add
def boiler_house(d: Draw) -> Model:
    """Boilers that are off or between a least and a most load, and must together cover a demand."""
    n = d.groups(2)
    load, linear = d.uniform(2, 8, n), d.uniform(0.2, 0.8, n)
    least, most = load * d.uniform(0.3, 0.9, n), load * d.uniform(1.1, 1.8, n)
    curvature = (1 - linear) / (2 * load)
    on, fixed = _fixed_costs(d, curvature * load**2)
    demand = (on * load).sum() * (1 - SLACK)

    def f(heat: Array, switch: Array) -> Any:
        return switch @ fixed + heat @ linear + heat**2 @ curvature

    def g(heat: Array, switch: Array) -> Any:
        short = demand - heat.sum(1, keepdims=True)
        return np.hstack([heat - most * switch, least * switch - heat, short])

    return joined(d, f, reals(on * load, 0, 15), integers(on, 0, 1), minimum=None, inequalities=g)


@FAMILIES.add
def few_holdings(d: Draw) -> Model:
    """The least risk less return, fully invested in a limited number of assets."""
    n = d.groups(2)
    wish, variance = d.uniform(0.3, 1, n), d.spread(0.3, 3, n)
    by_worth = np.argsort(-variance * wish**2)
    wish, variance = wish[by_worth], variance[by_worth]
    held = np.arange(n) < max(1, round(n * d.knob(0.3, 0.7)))
    wish /= wish[held].sum()
    returns = 2 * variance * wish + d.uniform(-0.3, 0.3, 1)

    def f(weight: Array, _: Array) -> Any:
        return weight**2 @ variance - weight @ returns

    def g(weight: Array, switch: Array) -> Any:
        return np.hstack([weight - 1.5 * switch, switch.sum(1, keepdims=True) - held.sum()])

    def h(weight: Array, _: Array) -> Any:
        return weight.sum(1, keepdims=True) - 1

    blocks = reals(held * wish, 0, 1.5), integers(held, 0, 1)
    return joined(d, f, *blocks, minimum=None, inequalities=g, equalities=h)


@FAMILIES.add
def depots(d: Draw) -> Model:
    """Depots that serve two markets through one congested yard each, but only if they are open."""
    n = d.groups(3)
    flows, own, shared = d.uniform(1, 5, 2, n), d.uniform(0.01, 0.05, 2, n), d.uniform(0.005, 0.02, n)
    freight = 1 - 2 * own * flows - 2 * shared * flows.sum(0)
    on, fixed = _fixed_costs(d, (own * flows**2).sum(0) + shared * flows.sum(0) ** 2)
    demands, capacity = flows @ on * (1 - SLACK), flows.sum(0) * d.uniform(1.1, 2, n)

    def f(east: Array, switch: Array, west: Array) -> Any:
        hauls = east @ freight[0] + east**2 @ own[0] + west @ freight[1] + west**2 @ own[1]
        return switch @ fixed + hauls + (east + west) ** 2 @ shared

    def g(east: Array, switch: Array, west: Array) -> Any:
        short = demands - np.column_stack([east.sum(1), west.sum(1)])
        return np.hstack([east + west - capacity * switch, short])

    blocks = reals(on * flows[0], 0, 10), integers(on, 0, 1), reals(on * flows[1], 0, 10)
    return joined(d, f, *blocks, minimum=None, inequalities=g)


@FAMILIES.add
def two_speed_pumps(d: Draw) -> Model:
    """Pumps whose switch selects one of two separate ranges of flow, each with its own running cost."""
    n = d.groups(2)
    slow, fast, curvature = d.uniform(1, 3, n), d.uniform(6, 9, n), d.uniform(0.02, 0.05, n)
    high, fixed = _fixed_costs(d, curvature * (fast**2 - slow**2))
    reach, best = d.uniform(0.3, 1, n), np.where(high, fast, slow)
    demand = best.sum() * (1 - SLACK)

    def f(flow: Array, switch: Array) -> Any:
        rated = slow + switch * (fast - slow)
        return (switch * fixed + flow * (1 - 2 * curvature * rated) + curvature * flow**2).sum(1)

    def g(flow: Array, switch: Array) -> Any:
        off = flow - slow - switch * (fast - slow)
        return np.hstack([off - reach, -off - reach, demand - flow.sum(1, keepdims=True)])

    return joined(d, f, reals(best, 0, 10), integers(high, 0, 1), minimum=None, inequalities=g)
