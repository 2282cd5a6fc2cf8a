"""How far `auto` is behind COCO's record, on instances of BBOB that it was not trained on.

    python benchmarks/record.py [--store DIR] [--jobs N] [--functions]

The record is the fastest of all solvers entered from 2009 to 2016, for each function, dimension and target.
The package cocopp ships it. Its error at a budget is the smallest target whose expected running time fits.
"""

import argparse
import tarfile
from importlib.metadata import distribution
from itertools import product
from pathlib import Path

import numpy as np
from unseen import spelled

from deportfolio.cli.output import progress
from deportfolio.experiments.cases import SuiteCase
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.runs import RunSpec
from deportfolio.experiments.scores import Reference, log_errors
from deportfolio.selection.assessment import interval, resampled_means
from deportfolio.selection.auto import Auto

FUNCTIONS, DIMENSIONS, INSTANCES, BUDGETS = range(1, 25), (5, 20), (101, 102, 103), (100, 1000)


def records(budget):
    """The record's log10 error for each function and dimension, at this budget for each variable."""
    with tarfile.open(distribution("cocopp").locate_file("cocopp/refalgs/best09-16-bbob.tar.gz")) as archive:
        for function, dimension in product(FUNCTIONS, DIMENSIONS):
            file = archive.extractfile(f"best09-16-bbob/bbob-bestalg_f{function:02}_d{dimension:02}.dat")
            times, targets = np.loadtxt(file, comments="%", usecols=(0, 1)).T
            yield float(log_errors(targets[times <= budget * dimension].min(), 0.0))


def gaps(dispatcher, budget):
    """For each function, the decades by which `auto` is behind."""
    auto, cases = Auto.find(), product(FUNCTIONS, DIMENSIONS, INSTANCES)
    specs = [RunSpec(auto, SuiteCase("bbob", f, d, i), budget * d, i) for f, d, i in cases]
    ours = [Reference.of([run]).log_errors([run]) for run in dispatcher.outcomes(specs, f"{budget}·D")]
    behind = np.reshape(ours, (-1, len(INSTANCES))).mean(axis=1) - list(records(budget))
    return behind.reshape(len(FUNCTIONS), -1).mean(axis=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--store", type=Path, default=Path("build", "record"))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--functions", action="store_true", help="also print each function's gap")
    arguments = parser.parse_args()
    with Dispatcher(arguments.store, arguments.jobs, progress=progress) as dispatcher:
        for budget in BUDGETS:
            behind = gaps(dispatcher, budget)
            means = resampled_means(behind[:, None], np.array(FUNCTIONS))[:, 0]
            print(f"At {budget}·D, `auto` is behind by {spelled(interval(means))}")
            if arguments.functions:
                print(*(f"f{f}: {gap:.1f}" for f, gap in zip(FUNCTIONS, behind, strict=True)), sep=", ")


if __name__ == "__main__":
    main()
