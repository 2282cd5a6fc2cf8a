"""Other libraries' solvers behind one interface, each held to exactly the same number of evaluations."""

import warnings
from contextlib import suppress

import numpy as np
from scipy import optimize

from deportfolio.solving.space import Space


class Spent(Exception):
    pass


class Meter:
    """A problem on the unit cube, minimised. It keeps the best value found within the budget.

    Every peer thus gets the same scaling, log scales and rounding of integers as deportfolio does.
    """

    def __init__(self, problem, budget, target):
        self.problem, self.budget, self.target = problem, budget, target
        self.space = Space(problem)
        self.dimension = self.space.dimension
        self.nfev, self.best = 0, np.inf

    @property
    def done(self):
        return self.nfev >= self.budget or self.best <= self.target

    def many(self, points):
        """Values of a batch. Points past the budget are not evaluated; they and failures get a huge value."""
        points = np.nan_to_num(np.array(points, dtype=float, order="C", ndmin=2), nan=0.5)
        values = np.full(len(points), 1e30)
        if not self.done:
            count = min(len(points), self.budget - self.nfev)
            found = self.problem.objective(self.space.decode(points[:count])) * (
                -1 if self.problem.maximize else 1
            )
            values[:count] = np.where(np.isfinite(found), found, 1e30)
            self.nfev, self.best = self.nfev + count, min(self.best, values.min())
        return values

    def strict(self, points):
        if self.done:
            raise Spent
        return self.many(points)

    def with_gradient(self, point, step=1e-8):
        """scipy's default forward differences, evaluated as a batch."""
        steps = np.where(point + step > 1, -step, step)
        values = self.strict(np.vstack([point, point + np.diag(steps)]))
        return values[0], (values[1:] - values[0]) / steps


def descend(meter, start):
    options = {"ftol": 1e-15, "gtol": 1e-12, "maxfun": meter.budget, "maxiter": meter.budget}
    optimize.minimize(
        meter.with_gradient,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, 1)] * meter.dimension,
        options=options,
    )


def scipy_de(meter, rng):
    """Default settings, with a fifth of the budget left for its L-BFGS-B polish; repeated to the budget."""
    while True:
        generations = int(0.8 * (meter.budget - meter.nfev)) // (15 * meter.dimension) - 1
        found = optimize.differential_evolution(
            lambda x: meter.strict(x.T),
            [(0, 1)] * meter.dimension,
            maxiter=max(generations, 0),
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=rng,
        )
        descend(meter, found.x)


def restarted_lbfgsb(meter, rng):
    while True:
        descend(meter, rng.random(meter.dimension))


def bipop(meter, rng):
    import cma

    options = {
        "bounds": [0, 1],
        "seed": int(rng.integers(1, 2**31)),
        "verbose": -9,
        "verb_log": 0,
        "tolfun": 1e-12,
        "tolx": 1e-13,
    }
    if meter.dimension == 1:
        options["maxstd"] = np.inf  # pycma 4.6 fails when it caps the step size in one dimension
    while True:
        cma.fmin2(
            None,
            lambda: rng.uniform(0.1, 0.9, meter.dimension),
            0.2,
            dict(options),
            restarts=9,
            bipop=True,
            parallel_objective=lambda points: meter.strict(points).tolist(),
        )
        options["seed"] += 1000


def minion(algorithm):
    def solve(meter, rng):
        import minionpy

        minionpy.Minimizer(
            func=lambda points: meter.many(points).tolist(),
            bounds=[(0.0, 1.0)] * meter.dimension,
            algo=algorithm,
            maxevals=meter.budget,
            seed=int(rng.integers(2**31)),
            options={"x_tol": 0.0, "f_tol": -1.0},
        ).optimize()

    return solve


PEERS = {
    "scipy DE + polish": scipy_de,
    "restarted L-BFGS-B": restarted_lbfgsb,
    "pycma BIPOP": bipop,
    "MinionPy L-SHADE": minion("LSHADE"),
    "MinionPy L-SRTDE": minion("LSRTDE"),
    "MinionPy ARRDE": minion("ARRDE"),
}


def run_peer(name, problem, budget, seed, target):
    """The best value (as minimised) that a peer reaches, and the evaluations that it made."""
    meter = Meter(problem, budget, target)
    with warnings.catch_warnings(), suppress(Spent):
        warnings.simplefilter("ignore")
        PEERS[name](meter, np.random.default_rng(seed))
    return float(meter.best), meter.nfev
