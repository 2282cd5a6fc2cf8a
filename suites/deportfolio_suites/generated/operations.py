"""Control, planning and the tuning of simulators."""

from typing import Any

import numpy as np

from deportfolio import Array
from deportfolio_suites.generated.draw import Draw
from deportfolio_suites.generated.losses import absolute, misfit, pinball, squares
from deportfolio_suites.generated.model import Families, Model

FAMILIES = Families()


@FAMILIES.add
def tracking_control(d: Draw) -> Model:
    """Quadratic tracking by an oscillating plant whose best inputs often saturate."""
    lag = np.maximum(0, np.arange(1, d.D + 1) - np.arange(d.D)[:, None])
    response = np.sin(d.knob(0.1, 1) * lag) * np.exp(d.pick(-3, -1, 2) * lag / d.D)
    response = np.hstack([response, d.knob(0.01, 0.5) * np.eye(d.D)])
    saturated = d.some(d.knob(0.2, 0.8)) * d.signs()
    best = np.where(saturated, saturated, d.uniform(-0.9, 0.9))
    error, push = misfit(lambda x: x @ response, best), saturated * d.spread(0.01, 1)
    return Model(lambda x: error(x) + (best - x) @ push, best, -1, 1)


@FAMILIES.add
def reservoir(d: Draw) -> Model:
    """Releases that meet a demand for power, which depends on the head; a full reservoir spills."""
    best = d.uniform(0.2, 1.8)
    inflow, room, head = d.uniform(0.5, 1.7), d.knob(0.3, 3), d.knob(0.1, 0.6)

    def power(x: Array) -> Any:
        level = (inflow - x).cumsum(1)
        level -= np.maximum.accumulate(np.maximum(level - room, 0), axis=1)
        return x * np.maximum(1 + head * level, 0.2)

    return Model(misfit(power, best, d.pick(squares, pinball(0.8))), best, 0, d.knob(2, 5))


@FAMILIES.add
def allocation(d: Draw) -> Model:
    """A budget split in proportion to the variables, for diminishing returns; poor uses get nothing."""
    size = d.D + 1
    funded = np.r_[d.some(d.knob(0.3, 0.9)), True]
    best, rate = funded * d.uniform(0.1, 0.9, size), d.spread(1, d.knob(3, 100), size) * size
    worth = (1 / rate + best / best.sum()) * np.where(funded, 1, d.uniform(0.3, 0.9, size))
    return Model(
        lambda x: -np.log(1 + rate * x / x.sum(1)[:, None]) @ worth, best, 0, 1, minimum=None, maximize=True
    )


@FAMILIES.add
def pricing(d: Draw) -> Model:
    """Profit under logit demand, flat wherever a product is priced out of the market."""
    cost, sensitivity, odds = d.uniform(1, 5), d.spread(0.5, 3), d.spread(0.1, 1) * d.knob(1, 10) / d.D
    profit = float(odds @ (1 / sensitivity))
    best = cost + 1 / sensitivity + profit
    appeal = np.log(odds) + sensitivity * best

    def f(x: Array) -> Any:
        demand = np.exp(appeal - sensitivity * x)
        return np.vecdot(cost - x, demand) / (1 + demand.sum(1))

    return Model(f, best, cost, best + d.knob(2, 20) * d.uniform(0.3, 1), minimum=-profit, maximize=True)


@FAMILIES.add
def lot_sizing(d: Draw) -> Model:
    """Economic order quantities with bulk discounts, so that some optima sit on the edge of a cliff."""
    economic, weights = d.spread(1, d.knob(3, 300)), d.spread(0.1, 1)
    bulk, discount = economic * d.spread(0.5, 4), d.spread(0.05, d.knob(0.2, 2))

    def costs(x: Array) -> Any:
        return economic / x + x / economic - discount * (x >= bulk)

    larger = np.maximum(economic, bulk)
    best = np.where(costs(larger) < costs(economic), larger, economic)
    return Model(lambda x: costs(x) @ weights, best, 0.1, 1.5 * larger.max(), minimum=None, log=d.chance(0.3))


@FAMILIES.add
def gear_train(d: Draw) -> Model:
    """Whole numbers of teeth for the ratios of several shafts."""
    size, most = max(4, d.D), d.pick(24, 40, 60)
    stages = np.arange(size)[:, None] - np.arange(0, size - 1, d.pick(2, 4))
    meshes = ((stages >= 0) & (stages < 4)) * (-1.0) ** stages
    best = d.whole(12, most, size)
    return Model(misfit(lambda x: np.log(x) @ meshes, best), best, 12, most, integer=True)


@FAMILIES.add
def staffing(d: Draw) -> Model:
    """Whole numbers of people on overlapping shifts, where a shortage costs more than idle time."""
    since = (np.arange(d.m) - np.linspace(0, d.m, d.D, endpoint=False).round()[:, None]) % d.m
    cover = (since < d.whole(4, d.pick(6, 9, 12), d.D, 1)).astype(float)
    most = d.pick(10, 30, 100)
    best = d.whole(0, most - 1)
    return Model(misfit(lambda x: x @ cover, best, pinball(d.knob(0.6, 0.95))), best, 0, most, integer=True)


@FAMILIES.add
def hyperparameters(d: Draw) -> Model:
    """A noisy validation loss: few settings matter, some are whole, and too high a rate diverges to NaN."""
    integer = d.some(0.3)
    best = np.where(integer, d.whole(2, 40), d.spread(1e-4, 0.1))
    effects = np.zeros((d.D, relevant := min(d.D, d.pick(2, 4, 7))))
    effects[d.rng.permutation(d.D)[:relevant]] = d.regressors(d.knob(1, 10), relevant, relevant)
    rate, centre, skew = int(integer.argmin()), np.log(best), d.uniform(-0.5, 0.5, relevant)
    unstable = best[rate] * d.knob(1.5, 30)

    def f(x: Array) -> Any:
        z = (np.log(x) - centre) @ effects
        return np.where(x[:, rate] > unstable, np.nan, np.log1p(squares(z + skew * np.abs(z))))

    box = np.where(integer, 1, 1e-5), np.where(integer, 64, 1)
    return Model(f, best, *box, integer=integer, log=~integer, noise=d.knob(1e-3, 0.5))


@FAMILIES.add
def process_yield(d: Draw) -> Model:
    """The product of the pass rates of many checks, which is nearly zero in most of the box."""
    best, checks = d.uniform(0.15, 0.85), d.regressors(d.knob(1, 20)) * d.knob(5, 14) / np.sqrt(d.D)
    skew = d.uniform(-0.7, 0.7, d.m)

    def f(x: Array) -> Any:
        z = (x - best) @ checks
        return 1 - 1 / (1 + (z + skew * np.abs(z)) ** 2).prod(1)

    return Model(f, best, 0, 1, maximize=True, noise=d.pick(0, 0, d.knob(1e-6, 1e-2)))


@FAMILIES.add
def rounded_simulator(d: Draw) -> Model:
    """Calibration of a code that prints few digits, and that returns inf beyond a plane."""
    best, effects = d.uniform(0.1, 0.9), d.regressors(d.knob(1.5, 30)) * 3
    bend, step = d.uniform(-0.5, 0.5, d.m), d.knob(1e-5, 1e-2)
    crash = d.normal()
    crash *= np.sign((best - 0.5) @ crash) / np.linalg.norm(crash)
    edge = best @ crash + d.knob(0.01, 0.2)

    def f(x: Array) -> Any:
        y = (x - best) @ effects
        return np.where(x @ crash > edge, np.inf, squares(np.rint(y * (1 + bend * y) / step)) * step**2)

    return Model(f, best, 0, 1)


@FAMILIES.add
def queues(d: Draw) -> Model:
    """Capacity against waiting time, which is infinite once any queue is overloaded."""
    service = np.eye(d.D) + d.knob(0.05, 0.5) * np.eye(d.D)[d.rng.permutation(d.D)]
    best = d.spread(0.5, 3)
    spare = best @ service * d.spread(d.knob(0.03, 0.3), 0.5)
    load = best @ service - spare
    weights = load / d.D / 10
    prices = service @ (weights / spare**2)

    def f(x: Array) -> Any:
        return 1 / np.maximum(x @ service - load, 0) @ weights + x @ prices

    return Model(f, best, 0, best * d.uniform(2, 4) * (1 + d.D / 8), minimum=None)


@FAMILIES.add
def scheduling(d: Draw) -> Model:
    """Jobs run in the order of their priorities; Smith's rule minimises the weighted completion time."""
    time, weight = d.spread(1 / d.knob(2, 30), 1, d.D + 3), d.spread(0.1, 1, d.D + 3)
    best = np.sort(d.uniform(0, 1, d.D + 3))[(time / weight).argsort().argsort()]

    def f(x: Array) -> Any:
        order = x.argsort(1)
        return np.vecdot(time[order].cumsum(1), weight[order])

    return Model(f, best, 0, 1, minimum=None)


@FAMILIES.add
def penalised_design(d: Draw) -> Model:
    """Constraints folded into the cost as fines that jump, with the optimum on their edge."""
    count = min(d.D - 1, d.pick(1, 2, 4))
    best, rules, cost = d.uniform(0.1, 0.9), d.rotation(count, d.D).T, d.spread(1 / d.knob(1, 20), 1)
    gain, steep, fine = d.uniform(0.1, 1, count), d.knob(1, 1000), d.knob(0.01, 100)

    def f(x: Array) -> Any:
        z = x - best
        excess = z @ rules
        return squares(z * cost) - excess @ gain + absolute((excess > 0) * (fine + steep * excess))

    return Model(f, best, 0, 1)
