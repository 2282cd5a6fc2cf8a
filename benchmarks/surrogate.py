"""`dycors` against pySOT's DYCORS and the portfolio's presets, on objectives that move in steps.

    python benchmarks/surrogate.py [--suite steps] [--budgets 5 15] [--instances 3]
    python benchmarks/surrogate.py --time      # its own CPU time for each evaluation at 50·D

A run's *regret* is its error as a share of a random point's median error, and no less than a thousandth, so
that one lucky step onto the optimum does not rule a mean. Where the optimum is unknown, the best value of any
run stands in. The table gives the mean log10 regret, and the lead of `dycors` with a 95% interval. All start
without `x0`. It needs the extra `peers`.
"""

import argparse
import time

import numpy as np
from poap.controller import SerialController
from pySOT.experimental_design import SymmetricLatinHypercube
from pySOT.optimization_problems import OptimizationProblem
from pySOT.strategy import DYCORSStrategy
from pySOT.surrogate import CubicKernel, LinearTail, RBFInterpolant
from training_cases import interval

import deportfolio
from deportfolio.contract.registry import registry
from deportfolio.contract.suite import own_dimensions
from deportfolio.reports.tables import Table
from deportfolio.selection.selector import find_selector
from deportfolio.solving.geometry.space import Space

DIMENSIONS = (4, 6, 10)
FIRST_INSTANCE = 100
"""The engine's settings were chosen on instances below this."""
LEAST_REGRET = 1e-3


class Meter:
    """A problem's values as losses, all of which it keeps."""

    def __init__(self, problem):
        self.problem, self.losses = problem, []

    def __call__(self, x):
        losses = self.problem.objective(x) * (-1 if self.problem.maximize else 1)
        self.losses += np.nan_to_num(losses, nan=np.inf, posinf=np.inf).tolist()
        return losses


class ForPySOT(OptimizationProblem):
    """The unit cube, with whole numbers for the discrete variables. pySOT has no categories."""

    def __init__(self, meter):
        self.meter, self.space = meter, Space(meter.problem.variables)
        self.levels = levels = np.array([axis.levels for axis in self.space.kinds])
        self.dim, self.lb, self.ub = len(levels), np.zeros(len(levels)), np.where(levels, levels - 1.0, 1.0)
        self.int_var, self.cont_var = np.flatnonzero(levels), np.flatnonzero(levels == 0)

    def eval(self, x):
        self.meter(self.space.decode(np.where(self.levels, (x + 0.5) / np.maximum(self.levels, 1), x)[None]))
        worst = max((loss for loss in self.meter.losses if loss < np.inf), default=0.0)
        return min(self.meter.losses[-1], worst)


def run_pysot(meter, budget, seed):
    np.random.seed(seed)  # noqa: NPY002
    posed = ForPySOT(meter)
    D, controller = posed.dim, SerialController(posed.eval)
    surrogate = RBFInterpolant(D, posed.lb, posed.ub, kernel=CubicKernel(), tail=LinearTail(D))
    controller.strategy = DYCORSStrategy(budget, posed, SymmetricLatinHypercube(D, 2 * (D + 1)), surrogate)
    controller.run()


def best_loss(solver, problem, budget, seed):
    meter = Meter(problem)
    if solver == "pySOT":
        run_pysot(meter, budget, seed)
    else:
        box = problem.variables
        bounds = [
            kind if listed else type(kind)(low, high, log=log)
            for kind, listed, low, high, log in zip(
                box.kinds, box.counted, box.lower, box.upper, box.log, strict=True
            )
        ]
        deportfolio.minimize(meter, bounds, vectorized=True, variant=solver, budget=budget, seed=seed)
    return min(meter.losses[:budget])


def regrets(problem, solvers, budgets, seed):
    """log10 regrets, (budgets, solvers)."""
    D, chance = problem.dimension, Meter(problem)
    chance(Space(problem.variables).decode(np.random.default_rng(0).random((60, D))))
    reached = np.array([[best_loss(solver, problem, n * D, seed) for solver in solvers] for n in budgets])
    if problem.optimum is None:
        least = min(reached.min(), *chance.losses)
    else:
        least = problem.optimum * (-1 if problem.maximize else 1)
    typical = np.median([loss for loss in chance.losses if least < loss < np.inf]) - least
    return np.log10(np.clip((reached - least) / typical, LEAST_REGRET, 1 / LEAST_REGRET))


def compare(name, budgets, instances):
    suite = registry().suite(name)
    pairs = own_dimensions(suite).items() or [(f, D) for D in DIMENSIONS for f in suite.functions(D)]
    presets = [
        column.preset.label
        for column in find_selector().models["unconstrained"].columns
        if column.use == "portfolio" and column.preset.variant != "dycors"
    ]
    solvers = ["dycors", "pySOT", "auto", *presets]
    cases = [(f, D, FIRST_INSTANCE + i) for f, D in pairs for i in range(instances)]
    scores = np.array([regrets(suite.problem(*case), solvers, budgets, k) for k, case in enumerate(cases)])
    families = np.array([suite.function_name(f) for f, _, _ in cases])
    for n, table in zip(budgets, scores.swapaxes(0, 1), strict=True):
        columns = dict(zip(solvers, table.T, strict=True))
        each = {one: table[families == one, 3:].mean(axis=0).argmin() for one in families}
        columns["each function's best preset"] = table[np.arange(len(table)), [3 + each[f] for f in families]]
        rows = [(who, f"{own.mean():.2f}", interval(own - table[:, 0])) for who, own in columns.items()]
        print(f"{name} at {n}·D, {len(cases)} problems")
        print(Table("", ("solver", "log10 regret", "lead of dycors"), rows).text(), end="\n\n", flush=True)


def own_time():
    def ripples(x):
        return (x * x - np.cos(6 * x)).sum(axis=1)

    for D in (2, 2, 5, 10, 20, 40, 100):  # the first run pays for imports
        began = time.process_time()
        deportfolio.minimize(ripples, [(-4, 6)] * D, vectorized=True, variant="dycors", budget=50 * D, seed=0)
        print(f"D = {D}: {(time.process_time() - began) / (50 * D) * 1e3:.2f} ms")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--suite", default="steps")
    parser.add_argument("--budgets", type=int, nargs="+", default=[5, 15], help="in multiples of D")
    parser.add_argument("--instances", type=int, default=3)
    parser.add_argument("--time", action="store_true")
    given = parser.parse_args()
    own_time() if given.time else compare(given.suite, given.budgets, given.instances)
