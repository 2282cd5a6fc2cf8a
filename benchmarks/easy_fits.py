"""The calls that our `differential_evolution` and scipy's make on easy fits, both at their defaults.

python benchmarks/easy_fits.py [--seeds N]

The fits are posed as lmfit and `scipy.stats.fit` pose them: a sum of squares or a likelihood, in fair bounds.
"""

import argparse

import numpy as np
import scipy.optimize
from scipy.special import gammaln

import deportfolio
from deportfolio.reports.tables import Table

T = np.linspace(0, 10, 80)
WRONG = 1e-3
"""A value this share above the better of the two answers is that of another minimum."""


def peak(height, centre, width):
    return height * np.exp(-(((T - centre) / width) ** 2) / 2)


def squares(model, truth, bounds):
    def pose(rng):
        data = model(*truth) + rng.normal(0, 0.05, len(T))
        return lambda p: ((model(*p) - data) ** 2).sum(), bounds

    return pose


def normal(rng):
    data = rng.normal(3, 2, 200)
    return lambda p: (((data - p[0]) / p[1]) ** 2 / 2 + np.log(p[1])).sum(), [(-10, 10), (0.1, 10)]


def gamma(rng):
    data = rng.gamma(2.5, 1.5, 200)

    def misfit(p):
        return (gammaln(p[0]) + p[0] * np.log(p[1]) - (p[0] - 1) * np.log(data) + data / p[1]).sum()

    return misfit, [(0.1, 20), (0.1, 20)]


FITS = {
    "A decay": squares(lambda a, k: a * np.exp(-k * T), (3, 0.6), [(0, 10), (0, 5)]),
    "A decay on a level": squares(
        lambda a, k, c: a * np.exp(-k * T) + c, (3, 0.6, 1), [(0, 10), (0, 5), (-5, 5)]
    ),
    "A damped sine": squares(
        lambda a, k, w, phase: a * np.exp(-k * T) * np.sin(w * T + phase),
        (2, 0.2, 2.2, 0.5),
        [(0, 10), (0, 2), (0.1, 6), (-np.pi, np.pi)],
    ),
    "Two peaks": squares(
        lambda *p: peak(*p[:3]) + peak(*p[3:]), (2, 3, 0.6, 1.2, 6.5, 0.9), [(0, 5), (0, 10), (0.1, 3)] * 2
    ),
    "A normal likelihood": normal,
    "A gamma likelihood": gamma,
}


def compare(pose, seed):
    objective, bounds = pose(np.random.default_rng(seed))
    theirs, ours = (
        solver(objective, bounds, rng=seed)
        for solver in (scipy.optimize.differential_evolution, deportfolio.differential_evolution)
    )
    best = min(theirs.fun, ours.fun)
    return theirs.nfev, ours.nfev, *(run.fun > best + WRONG * abs(best) for run in (theirs, ours))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = range(parser.parse_args().seeds)
    runs = {name: np.array([compare(pose, seed) for seed in seeds]) for name, pose in FITS.items()}
    rows = []
    for name, own in {**runs, "All": np.concatenate(list(runs.values()))}.items():
        theirs, ours = np.exp(np.log(own[:, :2]).mean(axis=0))
        rows.append([name, f"{theirs:.0f}", f"{ours:.0f}", f"{ours / theirs:.2f}", *own[:, 2:].sum(axis=0)])
    headings = ["Fit", "scipy's calls", "Ours", "Ratio", "scipy's wrong minima", "Ours"]
    print(Table("Geometric means of the calls", headings, rows).markdown())


if __name__ == "__main__":
    main()
