"""Print the tables of docs/speed.md: the optimiser's own time per evaluation, and that of whole processes.

    python benchmarks/speed.py [SECTION ...] [--write]

All sections together take under four minutes of one core, once the kernels are in numba's cache. It uses only
the public API, so with another release first on PYTHONPATH it measures that one. The section `minionpy` needs
the extra `cec`. docs/speed.md gives the method.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", DEPORTFOLIO_COMPILE="always")

import argparse
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections import deque
from functools import cache, partial
from pathlib import Path

import numpy as np

from deportfolio import minimize
from deportfolio_variants import deportfolio_variants

PAGE = Path(__file__).parents[1] / "docs" / "speed.md"
DIMENSIONS = (10, 30)
LARGE = [(100, 1, 200_000), (300, 1, 150_000), (1000, 1, 60_000), (1000, 16, 20_000)]
"""Dimensions, batch sizes and budgets."""
PAPERS_BUDGET, DEFAULT_BUDGET, WARM_UP_BUDGET = 10_000, 2000, 6000
"""The first two are for each variable."""
CALLS_PER_LAP = 20
"""Few enough that some repeat runs each lap undisturbed, and enough to make reading the clock cheap."""
MINION_NAMES = {"lshade": "LSHADE", "jso": "jSO", "l-srtde": "LSRTDE"}
FORMULAS = {
    "sphere": lambda z: (z**2).sum(axis=-1),
    "Rastrigin": lambda z: (z**2 / 400 + 10 - 10 * np.cos(np.pi / 10 * z)).sum(axis=-1),
}
PROBLEM = "def objective(x):\n    return ((x - 1) ** 2).sum()\n\n\nbounds = [(-5, 5)] * 10\n"
TINY_PROBLEM = PROBLEM.replace("* 10", "* 2") + "budget = 1000\n"
SCRIPT = """
import numpy as np
from {} import differential_evolution
print(differential_evolution(lambda x: {}, [(-5, 5)] * {}, rng=0).nfev)
"""
SMALL_PROBLEMS = {
    ("sphere", 3): "1 + ((x - 1) ** 2).sum()",
    ("Rosenbrock", 5): "(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()",
    ("Rastrigin", 5): "51 + (x * x - 10 * np.cos(2 * np.pi * x)).sum()",
}


class Objective:
    """A shifted formula, for a batch or one point. It keeps the shape of each call, and times laps."""

    def __init__(self, dimension, formula):
        self.formula = formula
        self.bounds = [(-100.0, 100.0)] * dimension
        self.shift = np.linspace(-50, 50, dimension)
        self.shapes, self._clock = [], []

    def __call__(self, x):
        self.shapes.append(x.shape)
        if len(self.shapes) % CALLS_PER_LAP == 0:
            self._clock.append(time.process_time())
        return self.formula(x - self.shift)

    def on_lists(self, rows):
        return self(np.asarray(rows)).tolist()

    def evaluations(self):
        return sum(shape[0] if len(shape) == 2 else 1 for shape in self.shapes)

    def laps(self, run):
        """The CPU seconds of each lap of `run`, which calls this objective."""
        started = time.process_time()
        run()
        return np.diff([started, *self._clock, time.process_time()])

    def laps_alone(self, on_lists):
        """The laps of the calls so far when they are made again, with no optimiser between them."""
        twin, rng = Objective(len(self.shift), self.formula), np.random.default_rng(0)
        inputs = {shape: rng.uniform(-100, 100, shape) for shape in set(self.shapes)}
        if on_lists:
            inputs = {shape: x.tolist() for shape, x in inputs.items()}
        function, calls = twin.on_lists if on_lists else twin, [inputs[shape] for shape in self.shapes]
        return twin.laps(lambda: deque(map(function, calls), maxlen=0))


def ours(variant, objective, budget, vectorized=True, **how):
    minimize(
        objective, objective.bounds, variant=variant, budget=budget, seed=0, vectorized=vectorized, **how
    )


def minion(variant, objective, budget):
    from minionpy import Minimizer

    options = {"x_tol": -1.0, "f_tol": -1.0}
    algorithm = MINION_NAMES[variant]
    Minimizer(
        objective.on_lists, objective.bounds, algo=algorithm, maxevals=budget, seed=0, options=options
    ).optimize()


def scipy_de(objective, budget, vectorized):
    from scipy.optimize import differential_evolution

    differential_evolution(
        (lambda x: objective(x.T)) if vectorized else objective,
        objective.bounds,
        maxiter=round(budget / (15 * len(objective.bounds))) - 1,
        tol=0,
        atol=-1,
        polish=False,
        rng=0,
        vectorized=vectorized,
        updating="deferred" if vectorized else "immediate",
    )


class Timing:
    """Repeats of one run. Each lap counts at its quickest, as other work on the machine only adds time."""

    def __init__(self, solver, dimension, budget, formula="sphere", lists=False):
        self._solver, self._budget = solver, budget
        self._objective = partial(Objective, dimension, FORMULAS[formula])
        self._whole, self._calls = [], {False: [], True: []} if lists else {False: []}
        solver(self._objective(), WARM_UP_BUDGET)  # pays for imports and compilation

    def repeat(self):
        objective = self._objective()
        self._whole.append(objective.laps(partial(self._solver, objective, self._budget)))
        self._made = objective.evaluations()
        if abs(self._made / self._budget - 1) > 0.05:
            sys.exit(f"{self._solver} made {self._made} evaluations with a budget of {self._budget}")
        for on_lists, times in self._calls.items():
            times.append(objective.laps_alone(on_lists))

    def own(self, on_lists=False):
        """Microseconds per evaluation outside the objective. With `on_lists`, converting lists is inside."""
        whole, calls = (np.min(laps, axis=0).sum() for laps in (self._whole, self._calls[on_lists]))
        return 1e6 * (whole - calls) / self._made


def take_turns(rows, repeats):
    """Repeat the timings of a table in whole rounds, so that a busy spell spoils few runs of any one."""
    for _ in range(repeats):
        for timings in rows.values():
            for timing in timings:
                timing.repeat()
    return rows.items()


def against_minionpy(repeats):
    yield "Variant", "D", "Ours, µs", "MinionPy, µs", "Without lists, µs"
    rows = {
        (name, D): (
            Timing(partial(ours, name), D, PAPERS_BUDGET * D),
            Timing(partial(minion, name), D, PAPERS_BUDGET * D, lists=True),
        )
        for D in DIMENSIONS
        for name in MINION_NAMES
    }
    for (name, D), (us, it) in take_turns(rows, repeats):
        yield f"`{name}`", D, us.own(), it.own(), it.own(on_lists=True)


def auto_and_scipy(repeats):
    yield "Objective", "D", "`auto`, µs", "scipy, µs"
    cases = [(formula, D, True) for formula in FORMULAS for D in DIMENSIONS] + [("Rastrigin", 10, False)]
    rows = {
        (formula if vectorized else f"{formula}, not vectorised", D): [
            Timing(partial(solver, vectorized=vectorized), D, DEFAULT_BUDGET * D, formula)
            for solver in (partial(ours, "auto"), scipy_de)
        ]
        for formula, D, vectorized in cases
    }
    for case, (us, it) in take_turns(rows, repeats):
        yield *case, us.own(), it.own()


def many_variables(repeats):
    yield "D", "Batch", "Evaluations", "`auto`, µs"
    rows = {
        (D, batch, budget): [Timing(partial(ours, "auto", batch_size=batch), D, budget)]
        for D, batch, budget in LARGE
    }
    for case, (timing,) in take_turns(rows, repeats):
        yield *case, timing.own()


def other_variants(repeats):
    yield "Variant", *(f"D = {D}, µs" for D in DIMENSIONS)
    left_out = {*MINION_NAMES, "dycors"}  # a surrogate is meant for far smaller budgets
    names = [variant.name for variant in deportfolio_variants() if variant.name not in left_out]
    rows = {name: [Timing(partial(ours, name), D, DEFAULT_BUDGET * D) for D in DIMENSIONS] for name in names}
    for name, timings in take_turns(rows, repeats):
        yield f"`{name}`", *(timing.own() for timing in timings)


@cache
def workplace():
    """A folder for the commands, which lasts as long as this process."""
    folder = tempfile.TemporaryDirectory()
    Path(folder.name, "problem.py").write_text(PROBLEM)
    Path(folder.name, "tiny.py").write_text(TINY_PROBLEM)
    return folder


def command(words, kernels="cached"):
    """The CPU seconds and the output of a Python command.

    Its `kernels` are "cached" in numba's usual folder, to be put there by a "fill", or "absent".
    """
    folder = Path(workplace().name)
    own = {
        "DEPORTFOLIO_ARTIFACTS": str(folder / "artifacts"),
        "DEPORTFOLIO_COMPILE": "always" if kernels == "fill" else "auto",
        # pip compiles bytecode on installing, but a checkout may lack it.
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    if kernels == "absent":
        own["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, *words], cwd=folder, env=os.environ | own, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{done.stderr}")
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2]), done.stdout


def quickest(commands, repeats):
    """The least CPU seconds of each (words, kernels), which take turns."""
    return np.min([[command(*each)[0] for each in commands] for _ in range(repeats)], 0)


def scripts(repeats):
    yield "Problem", "D", "Evaluations, ours/scipy's", "scipy, s", "Ours, s", "First use, s"
    for (problem, D), formula in SMALL_PROBLEMS.items():
        us, it = (["-c", SCRIPT.format(home, formula, D)] for home in ("deportfolio", "scipy.optimize"))
        counts = "/".join(command(words, "fill")[1].strip() for words in (us, it))
        peer, *times = quickest([(it, "cached"), (us, "cached"), (us, "absent")], repeats)
        yield problem, D, counts, peer, *(f"{seconds:.2f} ({seconds / peer:.1f}×)" for seconds in times)


def commands(repeats):
    yield "Command", "Time, s", "First use, s"
    for line in ("--help", "run tiny.py --seed 0", "run problem.py --seed 0"):
        command(words := ["-m", "deportfolio", *line.split()], "fill")
        yield f"`deportfolio {line}`", *quickest([(words, "cached"), (words, "absent")], repeats)


SECTIONS = {
    "scripts": ("A whole script against scipy", scripts, 3),
    "commands": ("Commands", commands, 2),
    "auto": ("`auto` against scipy", auto_and_scipy, 3),
    "large": ("`auto` with many variables", many_variables, 3),
    "minionpy": ("Against MinionPy", against_minionpy, 3),
    "variants": ("The other variants", other_variants, 3),
}
"""Each table's heading, its rows, and its usual number of repeats."""


def markdown(headers, *rows):
    cells = (
        [f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in (headers, ["---"] * len(headers), *rows)
    )
    return "".join(f"| {' | '.join(row)} |\n" for row in cells)


def write(heading, table):
    """Replace the first table under a heading of the page, if the page shows that table."""
    pattern = rf"(^## {re.escape(heading)}\n(?:[^|#\n].*\n|\n)*)(?:\|.*\n)+"
    text = re.sub(pattern, lambda match: match[1] + table, PAGE.read_text("utf-8"), flags=re.MULTILINE)
    PAGE.write_text(text, "utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)} (default: all)"
    )
    parser.add_argument("--repeats", type=int, help="runs behind each figure (default: 3, or 2 for commands)")
    parser.add_argument("--write", action="store_true", help="also put the tables in docs/speed.md")
    arguments = parser.parse_args()
    if wrong := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {wrong.pop()}; choose from {', '.join(SECTIONS)}")
    if arguments.repeats is not None and arguments.repeats < 1:
        parser.error("use at least 1 repeat")
    for section in arguments.sections or SECTIONS:
        heading, rows, repeats = SECTIONS[section]
        table = markdown(*rows(arguments.repeats or repeats))
        print(f"## {heading}\n\n{table}", flush=True)
        if arguments.write:
            write(heading, table)


if __name__ == "__main__":
    main()
