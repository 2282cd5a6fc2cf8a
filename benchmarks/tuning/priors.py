"""How soon `auto` solves a new member of a family, and a stranger, with and without the family's prior.

The prior is learnt from 12 past members as `tune` learns it, without knowing their optima. Each figure is a
geometric mean of the evaluations to the family's tolerance, in which a miss counts as twice the budget.
"""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
import pandas as pd
from against_irace import InProcess
from families import FAMILIES

import deportfolio
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.racing.scoreboard import Scoreboard
from deportfolio.selection.auto import Auto
from deportfolio.tuning.family import Learner
from deportfolio.tuning.intervals import Interval
from deportfolio.tuning.recipe import TuningRecipe
from deportfolio.tuning.tuner import Tuner

PAST, BUDGET = 12, 300
"""The budget is for each variable."""
FIRST_NEW = 1000


def learn(family):
    problems = [family(np.random.default_rng(number), False)[0] for number in range(PAST)]
    given = {"problems": problems, "budget": f"{BUDGET}D", "hold_out": 0}
    schedule = Tuner(TuningRecipe.gather(None, given), None).schedule
    with TemporaryDirectory() as folder, Dispatcher(Path(folder), jobs=1) as dispatcher:
        dispatcher.executor = InProcess(1)
        return (
            Learner(Scoreboard(dispatcher), schedule, Auto.find(None), lambda _: None).learn().prior().table()
        )


def needed(family, number, stranger, prior):
    problem, tolerance = family(np.random.default_rng(number), stranger)
    budget = BUDGET * problem.dimension
    result = deportfolio.minimize(problem, budget=budget, seed=number, target=tolerance, prior=prior)
    return result.nfev if result.fun <= tolerance else 2 * budget


def ratio(logs):
    return "{:.3f} ({:.2f} to {:.2f})".format(*np.exp(Interval.of(logs)))


@click.command(help=__doc__)
@click.option(
    "--priors", type=Path, default="artifacts/priors.json", help="Keeps the priors that are learnt."
)
@click.option("--family", "names", multiple=True, type=click.Choice(list(FAMILIES)), default=list(FAMILIES))
@click.option("--problems", default=24, show_default=True, help="New members, and as many strangers.")
def main(priors, names, problems):
    priors.parent.mkdir(parents=True, exist_ok=True)
    learnt, rows = json.loads(priors.read_text()) if priors.exists() else {}, []
    for name in names:
        if name not in learnt:
            learnt[name] = learn(FAMILIES[name])
            priors.write_text(json.dumps(learnt))
        for kind in ("member", "stranger"):
            for number in range(FIRST_NEW, FIRST_NEW + problems):
                pair = [needed(FAMILIES[name], number, kind == "stranger", p) for p in (None, learnt[name])]
                rows.append((kind, name, *np.log(pair)))
    runs = pd.DataFrame(rows, columns=["kind", "family", "auto", "prior"]).eval("ratio = prior - auto")
    groups = pd.concat([runs, runs.assign(family="all")]).groupby(["kind", "family"], sort=False)
    table = np.exp(groups[["auto", "prior"]].mean()).round().astype(int)
    table["ratio (95% interval)"] = groups.ratio.agg(ratio)
    click.echo(table.sort_index(level="kind", sort_remaining=False).to_string())


if __name__ == "__main__":
    main()
