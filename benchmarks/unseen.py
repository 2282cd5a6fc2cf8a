"""The selector on problems that it has never seen, beside the baselines that it must beat.

    python benchmarks/unseen.py [--store DIR] [--jobs N] [--sets NAME,...]

The held-out families are in the shipped tables. The other sets are run here, and their runs are stored.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from deportfolio.cli.output import progress
from deportfolio.contract.presets import SHIPPED
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.selection.assessment import assess
from deportfolio.selection.building import add_held_out
from deportfolio.selection.drawing import draw_tasks
from deportfolio.selection.recipe import KindRecipe, TrainingRecipe
from deportfolio.selection.selector import find_selector
from deportfolio.selection.table import TrainingTable
from deportfolio.selection.training import table_path

RECIPE = Path(__file__).parents[1] / "configs" / "selector.toml"
# Kind, suites, cases, and the budget above which cases are thinned: CUTEst takes a millisecond a point.
SETS = {
    "held-out": ("unconstrained", (), 0, 0),
    "held-out-constrained": ("constrained", (), 0, 0),
    "statsmodels-fits": ("unconstrained", ("statsmodels-fits",), 90, 4000),
    "cutest": ("unconstrained", ("cutest",), 30, 250),
    "cutest-constrained": ("constrained", ("cutest-constrained",), 16, 150),
    "cec2022": ("unconstrained", ("cec2022",), 56, 12000),
    "cec2011": ("unconstrained", ("cec2011",), 26, 3000),
    "bbob-mixint": ("unconstrained", ("bbob-mixint",), 54, 4000),
    "bbob-noisy": ("unconstrained", ("bbob-noisy",), 48, 4000),
}


def measure(dispatcher, kind, suites, cases, thin_above):
    table = TrainingTable.load(table_path(SHIPPED, kind))
    if suites:
        part = KindRecipe(dict.fromkeys(suites, 1))
        recipe = replace(
            TrainingRecipe.load(RECIPE), parts={kind: part}, held_out=0, batched=0, thin_above=thin_above
        )
        table.keep_rows(~table.held_out)
        add_held_out(dispatcher, table, draw_tasks(recipe, kind, cases, held_out=True))
    return assess(table, find_selector().models[kind])


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--store", type=Path, default=Path("build", "unseen"))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--sets", default=",".join(SETS))
    arguments = parser.parse_args()
    print("| Set | Families, runs | `auto` | Ahead of fixed | Ahead of dimension and budget | Oracle |")
    print("| --- " * 6 + "|")
    with Dispatcher(arguments.store, arguments.jobs, progress=progress) as dispatcher:
        for name in arguments.sets.split(","):
            found = measure(dispatcher, *SETS[name])
            scores = found["scores"]
            figures = (
                scores["selector"],
                found["gain_over_single_best"],
                found["gain_over_dimension_and_budget"],
                scores["oracle"],
            )
            cells = " | ".join("{:.2f} ({:.2f} to {:.2f})".format(*figure) for figure in figures)
            print(
                f"| {name} | {found['families']}, {found['runs']} | {cells} |".replace(" -", " −").replace(
                    "(-", "(−"
                )
            )


if __name__ == "__main__":
    main()
