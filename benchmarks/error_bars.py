"""How often the true value lies within one standard error of a fit's answer. It should be about 68%.

    python benchmarks/error_bars.py [--sets 400] [--budget 150D] [MODEL ...]

Each data set has noise of its own, and units of its own for both axes, from 1e-20 to 1e20. The fit is given
bounds and a rough guess. An error bar that is NaN counts as a miss.
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from deportfolio import fit

EPOCH = 1.7e9


class Case(NamedTuple):
    residuals: Callable[..., Any]
    truth: list[float]
    bounds: list[tuple[float, float]]
    guess: list[float]
    options: dict[str, Any] = {}  # noqa: RUF012


def decay(rng, X, Y, printed=lambda y: y, count=50):
    t, truth = X * np.linspace(0, 5, count), [3 * Y, 0.7 / X, 0.5 * Y]

    def model(p):
        return p[0] * np.exp(-p[1] * t) + p[2]

    y = model(truth) + 0.03 * Y * rng.standard_normal(count)
    bounds = [(0, 10 * Y), (0, 10 / X), (-5 * Y, 5 * Y)]
    return Case(lambda p: printed(model(p)) - y, truth, bounds, [2 * Y, 1 / X, Y])


def three_decimals(rng, X, Y):
    return decay(rng, X, Y, lambda y: Y * np.round(y / Y, 3))


def masked(rng, X, Y):
    """Half of the readings are masked, and hold nonsense."""
    case, mask = decay(rng, X, Y, count=100), rng.random(100) < 0.5
    return case._replace(residuals=lambda p: np.ma.array(case.residuals(p) + 999 * Y * mask, mask=mask))


def fixed(rng, X, Y):
    case = decay(rng, X, Y)
    return case._replace(bounds=[*case.bounds[:2], (0.5 * Y, 0.5 * Y)], guess=[*case.guess[:2], 0.5 * Y])


def known_errors(rng, X, Y):
    """Five readings for three parameters, whose scatter would say little about their errors."""
    case = decay(rng, X, Y, count=5)
    return case._replace(residuals=lambda p: case.residuals(p) / (0.03 * Y), options={"absolute_sigma": True})


def diode(rng, X, Y):
    """A saturation current of 2e-14 in bounds from 0 to 1."""
    volts, truth = X * np.linspace(0.4, 0.7, 40), [2e-14 * Y, 0.027 * X]
    amps = truth[0] * np.exp(volts / truth[1] + 0.01 * rng.standard_normal(40))
    bounds = [(0, Y), (0.013 * X, 0.08 * X)]
    return Case(lambda p: p[0] * np.exp(volts / p[1]) / amps - 1, truth, bounds, [1e-14 * Y, 0.026 * X])


def line_since_1970(rng, X, Y):
    t, truth = X * (EPOCH + np.arange(45.0)), [0.01 * Y / X, (20 - 0.01 * EPOCH) * Y]
    y = Y * (20 + 0.01 * np.arange(45) + 0.05 * rng.standard_normal(45))
    return Case(lambda p: p[0] * t + p[1] - y, truth, [(-Y / X, Y / X), (-1e9 * Y, 1e9 * Y)], [0, 0])


def peak_since_1970(rng, X, Y):
    t, truth = X * (EPOCH + np.linspace(0, 60, 100)), [3 * Y, (EPOCH + 25) * X, 4 * X]

    def model(p):
        return p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2) / 2)

    y = model(truth) + 0.05 * Y * rng.standard_normal(100)
    bounds = [(0, 10 * Y), (0, 2e9 * X), (0.1 * X, 30 * X)]
    return Case(lambda p: model(p) - y, truth, bounds, [2 * Y, (EPOCH + 23) * X, 5 * X])


def single_precision(rng, X, Y):
    grid, truth = (X * np.linspace(1540, 1560, 80)).astype(np.float32), [1550.3 * X, 1.5 * X, 5 * Y]

    def model(p, x):
        centre, width, height = map(float, p)
        return height / (1 + ((x - centre) / width) ** 2)

    y = model(truth, grid.astype(float)) + 0.1 * Y * rng.standard_normal(80)
    bounds = [(1540 * X, 1560 * X), (0.1 * X, 10 * X), (0, 20 * Y)]
    return Case(lambda p: model(p, grid) - y, truth, bounds, [1551 * X, 2 * X, 4 * Y])


def tied(rng, X, Y):
    """Two lines that an equality gives one slope."""
    x, truth = X * np.linspace(10, 15, 25), [2 * Y / X, Y, 2 * Y / X, 5 * Y]

    def model(p):
        return np.concatenate([p[0] * x + p[1], p[2] * x + p[3]])

    y = model(truth) + 0.1 * Y * rng.standard_normal(50)
    bounds, tie = [(-10 * Y / X, 10 * Y / X), (-10 * Y, 10 * Y)] * 2, lambda p: (p[0] - p[2]) * X / Y
    return Case(lambda p: model(p) - y, truth, bounds, [Y / X, Y, Y / X, Y], {"equalities": tie})


MODELS = {
    model.__name__: model
    for model in (
        *(decay, diode, line_since_1970, peak_since_1970, single_precision),
        *(three_decimals, masked, fixed, tied, known_errors),
    )
}


def deviations(name, seed, **how):
    """How many standard errors each free parameter's answer lies from the truth."""
    rng = np.random.default_rng([seed, *name.encode()])
    case = MODELS[name](rng, *(10 ** rng.uniform(-20, 20, 2)).tolist())
    with np.errstate(all="ignore"):
        result = fit(case.residuals, case.bounds, x0=case.guess, seed=seed, **case.options, **how)
    free = np.ptp(case.bounds, axis=1) > 0
    return (result.x - case.truth)[free] / np.array(list(result.stderr.values()))[free]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("models", nargs="*", default=list(MODELS), metavar="MODEL", help=", ".join(MODELS))
    parser.add_argument("--sets", type=int, default=400)
    parser.add_argument("--budget", default="150D")
    arguments = parser.parse_args()
    print("| Model | Within one error | Within two | Without an error bar |\n| --- | --- | --- | --- |")
    for name in arguments.models:
        z = np.abs([deviations(name, seed, budget=arguments.budget) for seed in range(arguments.sets)])
        print(
            f"| {name} | {np.mean(z < 1):.1%} | {np.mean(z < 2):.1%} | {np.isnan(z).mean():.1%} |", flush=True
        )


if __name__ == "__main__":
    main()
