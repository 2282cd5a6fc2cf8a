"""The selector on problems that it has never seen, beside the baselines that it must beat.

    python benchmarks/unseen.py [--store DIR] [--jobs N] [--sets NAME,...]
    python benchmarks/unseen.py --among rasp-shade,rde,rsde,ushade

Runs are stored, so it resumes.
"""

import argparse
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np

from deportfolio.cli.output import progress
from deportfolio.contract.presets import SHIPPED
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.scores import Reference
from deportfolio.selection.assessment import interval, resampled_means
from deportfolio.selection.auto import Auto
from deportfolio.selection.drawing import draw_tasks
from deportfolio.selection.recipe import KindRecipe, TrainingRecipe
from deportfolio.selection.relay_training import fit_relay, forks_path, load_states
from deportfolio.selection.selector import find_selector
from deportfolio.selection.table import TrainingTable
from deportfolio.selection.training import table_path

RECIPE = Path(__file__).parents[1] / "configs" / "selector.toml"
# Kind, suites (by default the recipe's held-out families), cases, budgets for each variable, and the budget
# above which cases are thinned.
SETS = {
    "held-out-large": ("unconstrained", (), 250, (300, 3000), 5000),
    "held-out-small": ("unconstrained", (), 200, (5, 300), 1500),
    "held-out-constrained": ("constrained", (), 60, (5, 3000), 4000),
    "fresh": ("unconstrained", ("fresh",), 96, (5, 3000), 6000),
    "fresh-constrained": ("constrained", ("fresh-constrained",), 30, (5, 3000), 4000),
}
# For --among: how many cases, their dimensions and budgets, and the budget above which they are thinned.
REGIONS = {
    "20·D to 1000·D": (60, (2, 40), (20, 1000), 5000),
    "5000·D to 20,000·D": (12, (10, 30), (5000, 20_000), 100_000),
}


def spelled(figures):
    """A figure, with its interval if it has one."""
    first, *ends = (f"{figure:z.2f}".replace("-", "−") for figure in figures)
    return f"{first} ({' to '.join(ends)})" if ends else first


def solvers(kind):
    """`auto`, and its baselines: the fixed schedule, `auto` without its relay, and the single best preset.

    The schedule learns from the same runs as `auto`, but sees only dimension, budget and past turns.
    """
    shipped = find_selector()
    model, table = shipped.models[kind], TrainingTable.load(table_path(SHIPPED, kind))
    known = [name for name in model.relay.features if name.startswith(("task.", "left.", "turns."))]
    schedule = fit_relay(load_states(forks_path(SHIPPED, kind)), model.relay.options, known, 0)

    def changed(name, **fields):
        selector = replace(shipped, models={**shipped.models, kind: replace(model, **fields)})
        return Auto(f"{Auto.find().revision} {name}", pickle.dumps(selector))

    single = table.columns[table.single_best()].preset
    return [Auto.find(), changed("schedule", blend=1.0, relay=schedule), changed("once", relay=None), single]


def tasks_of(kind, suites, cases, budgets, thin_above):
    shipped = TrainingRecipe.load(RECIPE)
    part = KindRecipe(dict.fromkeys(suites, 1)) if suites else shipped.parts[kind]
    ranges = {"budgets": budgets, "thin_above": thin_above, "held_out": 0 if suites else shipped.held_out}
    recipe = replace(shipped, parts={kind: part}, batched=0, held_out_seeds=1, **ranges)
    return [task._replace(probe=False) for task in draw_tasks(recipe, kind, cases, held_out=True)]


def portfolio_rows(dispatcher, names):
    yield "Set", "Families, cases", "`auto`", "Lead over the schedule", "Over one choice", "Over one preset"
    for name in names:
        tasks, arms = tasks_of(*SETS[name]), solvers(SETS[name][0])
        outcomes = dispatcher.outcomes([task.spec(solver) for task in tasks for solver in arms], name)
        runs = [outcomes[start : start + len(arms)] for start in range(0, len(outcomes), len(arms))]
        families = np.array([task.case.family for task in tasks])
        scores = np.array([Reference.of(own).log_errors(own) for own in runs])
        auto, *others = resampled_means(scores, families).T
        leads = (spelled(interval(other - auto)) for other in others)
        yield name, f"{len(set(families))}, {len(tasks)}", spelled(auto[:1]), *leads


def among_rows(dispatcher, variants):
    """The choice among the presets of `variants`, on held-out families, against chance and hindsight."""
    yield "Budget", "Families, runs", "Lead over a random choice", "Over the best in hindsight"
    kind, shipped = "unconstrained", TrainingRecipe.load(RECIPE)
    model = find_selector().models[kind]
    named = np.array([column.preset.variant in variants for column in model.columns])
    for title, (cases, dimensions, budgets, thin_above) in REGIONS.items():
        ranges = {"dimensions": dimensions, "budgets": budgets, "thin_above": thin_above}
        part = shipped.parts[kind]
        if budgets[1] > shipped.budgets[1]:
            part = replace(part, suites=part.strata[0].suites, leave_out=part.strata[0].leave_out)
        recipe = replace(shipped, parts={kind: part}, batched=0, held_out_seeds=1, **ranges)
        table = TrainingTable()
        places = np.array([table.add_column(column) for column in model.columns])
        table.add_tasks(dispatcher, draw_tasks(recipe, kind, cases, held_out=True))
        table.fill(dispatcher, range(cases), places[named].tolist(), title)
        scores, allowed = table.scores(), named & model.serving(table.features)
        choice = model.predict(table.features).verdicts(allowed).choice
        fixed = scores[:, allowed.all(axis=0)]
        columns = [scores[np.arange(cases), choice], np.nanmean(scores[:, named], axis=1), fixed]
        means = resampled_means(np.column_stack(columns), np.array(table.families))
        rivals = means[:, 1], means[:, 2 + means[0, 2:].argmin()]
        leads = (spelled(interval(rival - means[:, 0])) for rival in rivals)
        yield title, f"{len(set(table.families))}, {cases}", *leads


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--store", type=Path, default=Path("build", "unseen"))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--sets", default=",".join(SETS))
    parser.add_argument("--among", help="variants, to judge the choice among them instead")
    arguments = parser.parse_args()
    with Dispatcher(arguments.store, arguments.jobs, progress=progress) as dispatcher:
        if arguments.among:
            rows = among_rows(dispatcher, arguments.among.split(","))
        else:
            rows = portfolio_rows(dispatcher, arguments.sets.split(","))
        for number, cells in enumerate(rows):
            print(f"| {' | '.join(cells)} |", flush=True)
            if not number:
                print("| --- " * len(cells) + "|")


if __name__ == "__main__":
    main()
