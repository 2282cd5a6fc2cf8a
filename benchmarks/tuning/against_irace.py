"""The tuner against irace and against itself with TPE drawing every parameter, on bare variants.

Each starts from the paper's defaults, searches the declared ranges, and draws on one stream of problems
and seeds. Each pick is scored on fresh instances and seeds. Needs Rscript and the R package irace.
"""

import json
import subprocess
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
import optuna
import pandas as pd

from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.executors import LocalPool
from deportfolio.experiments.runs import execute
from deportfolio.experiments.scores import Reference
from deportfolio.racing.race import Race
from deportfolio.racing.scoreboard import Scoreboard
from deportfolio.racing.space import values_of
from deportfolio.tuning.ablation import Ablation
from deportfolio.tuning.intervals import Interval
from deportfolio.tuning.recipe import TuningRecipe
from deportfolio.tuning.schedule import fitting_trials
from deportfolio.tuning.tuner import Tuner

VARIANTS = ("de", "rasp-shade", "ushade")
RECIPE = {"suites": "bbob", "functions": "1,3,6,8,10,14,17,21", "dimensions": 5, "budget": "100D"}
RUNS = 576
"""For each tuning: 72 on each function."""
FRESH_RUNS = 20
"""On each function."""
MORE = 10
"""irace also gets this many times the runs."""


def tuner_for(variant, seed):
    given = {**RECIPE, "alg": variant, "seed": seed, "hold_out": 0, "runs": FRESH_RUNS}
    return Tuner(TuningRecipe.gather(None, given), None)


def score(preset, task):
    outcome = execute(task.spec(preset))
    return float(Reference.of([outcome]).scores([outcome], task.budget)[0])


class InProcess(LocalPool):
    """The other tuners' runs pay for no worker either."""

    def map(self, function, tasks, isolate=False):
        yield from ((i, execute(spec)) for i, (spec, _) in enumerate(tasks))


def ours(tuner, runs, sampler=None):
    """The race and the ablation share the runs. The race's own winner comes second."""
    with TemporaryDirectory() as folder, Dispatcher(Path(folder), jobs=1) as dispatcher:
        dispatcher.executor, size = InProcess(1), tuner.schedule.block_size
        scoreboard, seed = Scoreboard(dispatcher), tuner.recipe.seed
        schedule = replace(tuner.schedule, trials=fitting_trials(runs / size, runs))
        race = Race(scoreboard, tuner.space, schedule.tasks(), size, seed, sampler=sampler)
        list(race.search(schedule.trials, lambda _: None))
        winner = race.candidates[race.standings(race.final(lambda _: None))[0]].solver
        ablation = Ablation(scoreboard, race, winner, schedule.ablation_tasks())
        pick, *_ = ablation.walk(lambda _: None)
        assert dispatcher.executed <= runs
    return {"": pick, ", before the ablation": winner}


def irace(tuner, runs):
    """irace sees a number as its position on the tuner's own scale, and an option by its name."""
    [branch] = tuner.space.branches.values()
    tasks = list(islice(tuner.schedule.tasks(), runs))
    defaults = {name: axis.position(values_of(branch.defaults)[name]) for name, axis in branch.axes.items()}

    def quoted(options):
        return ", ".join(f'"{option}"' for option in options)

    def declaration(name, axis):
        kind = f"c ({quoted(axis.options)})" if axis.options else "r (0, 1)"
        return f'{name} "" {kind}' + "".join(
            f" | {o} %in% c({quoted(v)})" for o, v in branch.conditions[name]
        )

    def preset(words):
        values = {
            name: axis.parameter.check(word) if axis.options else axis.at(float(word))
            for (name, axis), word in zip(branch.axes.items(), words, strict=True)
            if word != "NA"
        }
        return branch.defaults.updated(values)

    tables = [
        "\n".join(declaration(*item) for item in branch.axes.items()),
        " ".join(defaults) + "\n" + " ".join(f'"{value}"' for value in defaults.values()),
    ]
    command = ["Rscript", Path(__file__).with_name("irace.R"), *tables, str(runs), str(tuner.recipe.seed + 1)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as r:
        for line in r.stdout:
            match line.split():
                case ["RUN", instance, *words]:
                    print(score(preset(words), tasks[int(instance) - 1]), file=r.stdin, flush=True)
                case ["BEST", *words]:
                    return preset(words)
    raise click.ClickException("irace ended without an answer")


METHODS = {
    "defaults": lambda tuner: {"": tuner.space.starts[0]},
    "tune": lambda tuner: ours(tuner, RUNS),
    "tune with plain TPE": lambda tuner: ours(
        tuner, RUNS, optuna.samplers.TPESampler(seed=tuner.recipe.seed)
    ),
    "irace": lambda tuner: {"": irace(tuner, RUNS)},
    f"irace x{MORE}": lambda tuner: {"": irace(tuner, MORE * RUNS)},
}


def measure(variant, seed, method):
    tuner, started = tuner_for(variant, seed), time.process_time()
    for stage, pick in METHODS[method](tuner).items():
        fresh = [execute(task.spec(pick)) for tasks in tuner.schedule.held_out().values() for task in tasks]
        error = float(np.mean([Reference.of([outcome]).log_errors([outcome]) for outcome in fresh]))
        changes = {k: v for k, v in pick.params.items() if v != tuner.space.starts[0].params[k]}
        found = {"error": error, "seconds": time.process_time() - started, "params": changes}
        yield {"variant": variant, "seed": seed, "method": method + stage, **found}


@click.command(help=__doc__)
@click.option("--results", type=Path, default="artifacts/against-irace.jsonl", help="Resumes from this file.")
@click.option("--seeds", default=5, show_default=True)
@click.option("--method", "methods", multiple=True, type=click.Choice(list(METHODS)), default=list(METHODS))
def main(results, seeds, methods):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    results.parent.mkdir(parents=True, exist_ok=True)
    results.touch()
    rows = [json.loads(line) for line in results.read_text().splitlines()]
    done = {(row["variant"], row["seed"], row["method"]) for row in rows}
    for key in ((v, s, m) for s in range(seeds) for v in VARIANTS for m in methods):
        if key not in done:
            rows += (new := list(measure(*key)))
            with results.open("a") as file:
                file.writelines(f"{json.dumps(row)}\n" for row in new)
    errors = pd.DataFrame(rows).pivot_table("error", ["variant", "seed"], "method").dropna()
    table = errors.groupby("variant").mean().T.assign(mean=errors.mean()).round(2)
    if "tune" in errors:
        table["decades behind tune"] = [str(Interval.of(errors[m] - errors["tune"])) for m in table.index]
    click.echo(f"Mean log10 error on fresh runs, after {RUNS} runs of tuning\n{table.to_string()}")


if __name__ == "__main__":
    main()
