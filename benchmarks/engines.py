"""Each global engine in its niche, against every other preset that `auto` chooses from.

python benchmarks/engines.py [--instances N] [--jobs N]

The lead is in decades of error, over the preset that is best on average in that niche, and over the best one
for each function and dimension. `surrogate.py` does the same for DYCORS.
"""

import argparse
from itertools import product

import numpy as np
from joblib import Parallel, delayed
from training_cases import Case, interval, score

from deportfolio.contract.presets import find_preset
from deportfolio.reports.tables import Table
from deportfolio.selection.selector import find_selector

DIMENSIONS = (5, 20)
FIRST_INSTANCE = 401
NICHES = {
    "Separable, with many minima": ("brent-step", {}, (3, 4), 300),
    "A funnel under steps or ripples": ("cma", {"cma.wide": True}, (7, 17, 18), 1000),
}
"""The engine, its parameters, BBOB's functions and the budget for each variable."""


def rivals(engine, budget):
    columns = find_selector().models["unconstrained"].columns
    return [
        column.preset
        for column in columns
        if column.use == "portfolio"
        and column.min_budget <= budget <= (column.max_budget or np.inf)
        and not (
            column.preset.polish_method == engine.polish_method
            and column.preset.polish_params == engine.polish_params
        )
    ]


def run(case, preset):
    return score(case.problem(), case.budget, case.instance, preset)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--instances", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=1)
    options, rows = parser.parse_args(), []
    for niche, (name, params, functions, budget) in NICHES.items():
        instances = range(FIRST_INSTANCE, FIRST_INSTANCE + options.instances)
        cases = [Case("bbob", f, d, i, budget * d) for f, d, i in product(functions, DIMENSIONS, instances)]
        presets = [engine := find_preset(name).updated(params), *rivals(engine, budget)]
        found = Parallel(options.jobs)(delayed(run)(case, preset) for case in cases for preset in presets)
        scores = np.reshape(found, (-1, len(instances), len(presets)))
        leads = scores[..., 1:] - scores[..., :1]
        best = int(leads.mean(axis=(0, 1)).argmin())
        each = np.take_along_axis(leads, leads.mean(axis=1, keepdims=True).argmin(axis=2)[..., None], 2)
        rows.append(
            [niche, name, presets[1 + best].label, *map(interval, (leads[..., best].ravel(), each.ravel()))]
        )
    headings = ["Niche", "Engine", "Best rival", "Lead", "Lead over the best for each problem"]
    print(Table("Leads in decades, with 95% intervals", headings, rows).markdown())


if __name__ == "__main__":
    main()
