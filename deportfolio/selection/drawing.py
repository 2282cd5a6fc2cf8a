"""Drawing the rows of a training table: a family first, so that all weigh the same, then a problem of it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from deportfolio.contract.registry import registry
from deportfolio.contract.suite import Suite
from deportfolio.errors import DeportfolioError
from deportfolio.experiments.cases import SuiteCase
from deportfolio.experiments.families import is_held_out
from deportfolio.experiments.runs import Task
from deportfolio.selection.recipe import KINDS, Stratum, TrainingRecipe
from deportfolio.selection.table import training_task

_BATCH_SIZES = (4, 8, 16, 32)
_LEAST_ROUNDS = 10
"""A case is run in batches only if its budget holds so many."""

Sources = dict[str, list[tuple[int, int]]]
"""For each suite that has a family, its (dimension, function) pairs."""


def all_tasks(recipe: TrainingRecipe, kind: str, held_out: bool = False) -> list[Task]:
    """The cases of a kind, and then those of each of its strata."""
    part = recipe.parts[kind]
    tasks = draw_tasks(recipe, kind, part.held_out_cases if held_out else part.cases, held_out)
    return tasks + _strata_tasks(recipe, kind, part.strata, 1, held_out)


def fork_tasks(recipe: TrainingRecipe, kind: str) -> list[Task]:
    """The cases for the relay, which no run in batches consults."""
    part = recipe.parts[kind]
    return _strata_tasks(replace(recipe, batched=0), kind, part.forks, 1 + len(part.strata), False)


def _strata_tasks(
    recipe: TrainingRecipe, kind: str, strata: Sequence[Stratum], first: int, held_out: bool
) -> list[Task]:
    part, tasks = recipe.parts[kind], []
    for number, one in enumerate(strata, first):
        own = replace(part, suites=one.suites or part.suites, leave_out=[*part.leave_out, *one.leave_out])
        inner = replace(
            recipe,
            seed=recipe.seed + number,
            parts={kind: own},
            thin_above=one.thin_above,
            dimensions=one.dimensions,
            budgets=one.budgets,
        )
        tasks += draw_tasks(inner, kind, one.held_out_cases if held_out else one.cases, held_out)
    return tasks


def draw_tasks(recipe: TrainingRecipe, kind: str, count: int, held_out: bool = False) -> list[Task]:
    """The first `count` cases of an endless seeded draw; held-out ones under several seeds."""
    part = recipe.parts[kind]
    families: dict[str, Sources] = {}
    for name in (name for name, weight in part.suites.items() if weight):
        for family, pair in _problems(registry().suite(name), recipe):
            # Without a split, every family is on the side that is asked for.
            side = is_held_out(family, recipe.held_out) if recipe.held_out else held_out
            if side == held_out and family not in part.leave_out:
                families.setdefault(family, {}).setdefault(name, []).append(pair)
    if count and not families:
        side_name = "held-out" if held_out else "training"
        raise DeportfolioError(f"the {kind} suites have no {side_name} family; change held_out or add suites")
    rng = np.random.default_rng([recipe.seed, KINDS.index(kind), held_out])
    tasks = islice(_endless(recipe, kind, [families[name] for name in sorted(families)], rng), count)
    seeds = range(recipe.held_out_seeds if held_out else 1)
    return [task._replace(seed=task.seed + i) for task in tasks for i in seeds]


def _problems(suite: Suite, recipe: TrainingRecipe) -> Iterator[tuple[str, tuple[int, int]]]:
    low, high = recipe.dimensions
    dimensions = [d for d in suite.dimensions if low <= d <= high]
    for dimension in dimensions or [min(suite.dimensions, key=lambda d: max(low - d, d - high))]:
        for function in suite.functions(dimension):
            yield suite.family(function), (int(dimension), int(function))


def _endless(
    recipe: TrainingRecipe, kind: str, families: list[Sources], rng: np.random.Generator
) -> Iterator[Task]:
    """Every family once, in a new order each time round."""
    while True:
        for sources in (families[i] for i in rng.permutation(len(families))):
            weights = np.array([recipe.parts[kind].suites[name] for name in sources], float)
            suite = registry().suite(list(sources)[rng.choice(len(weights), p=weights / weights.sum())])
            pairs = np.array(sources[suite.name])
            cheapest = max(recipe.thin_above, recipe.budgets[0] * pairs[:, 0].min())
            while True:
                wanted, per_dimension = np.exp(rng.uniform(*np.log([recipe.dimensions, recipe.budgets]).T))
                distance = np.abs(np.log(pairs[:, 0] / wanted))
                dimension, function = rng.choice(pairs[distance == distance.min()]).tolist()
                if rng.random() * (budget := round(per_dimension * dimension)) < cheapest:
                    break
            instance, seed = rng.integers(1, 10_000, size=2).tolist()
            size = int(rng.choice(_BATCH_SIZES))
            batched = rng.random() < recipe.batched and budget >= _LEAST_ROUNDS * size
            case = SuiteCase(suite.name, function, dimension, instance if suite.has_instances else 0)
            yield training_task(case, budget, seed, size if batched else 1)
