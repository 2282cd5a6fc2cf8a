"""What a training will cost, said before it starts."""

from collections.abc import Iterable, Mapping
from itertools import cycle, islice
from typing import NamedTuple

from deportfolio.experiments.cases import Case
from deportfolio.experiments.runs import Task
from deportfolio.experiments.timing import Timing
from deportfolio.selection.building import built_in_variants
from deportfolio.selection.drawing import all_tasks, fork_tasks
from deportfolio.selection.forks import SEEDS
from deportfolio.selection.recipe import TrainingRecipe
from deportfolio.selection.table import Column

_EARLY, _EARLY_SECONDS, _LATE_SECONDS = 3000, 60e-6, 10e-6
"""Roughly what an evaluation costs beyond a user's objective, or in all on a suite's problem. A run's first
few thousand are mostly made singly, by local searches, and the later ones in batches."""
_FITTING_SECONDS = 10
_UNITS = (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


class Forecast(NamedTuple):
    runs: int
    evaluations: int
    seconds: float
    jobs: int

    @classmethod
    def of(cls, tasks: Iterable[Task], timings: Mapping[Case, Timing], jobs: int) -> "Forecast":
        """For a run on each of `tasks` that spends its whole budget."""
        runs, evaluations, seconds = 0, 0, 0.0
        for task in tasks:
            runs, evaluations = runs + 1, evaluations + task.budget
            timing = timings.get(task.case)
            seconds += task.budget * (_LATE_SECONDS + (timing.seconds if timing else 0))
            seconds += min(task.budget, _EARLY) * (_EARLY_SECONDS - _LATE_SECONDS)
        return cls(runs, evaluations, seconds / jobs + _FITTING_SECONDS, jobs)

    def sentence(self, bound: str) -> str:
        unit, length = next((pair for pair in _UNITS if self.seconds >= 2 * pair[1]), _UNITS[-1])
        time = f"{self.seconds / length:,.0f} {unit} on {self.jobs} process{'es' * (self.jobs > 1)}"
        return (
            f"That takes {bound} {self.runs:,} runs and {self.evaluations:,} evaluations: roughly {time}, "
            "less what is stored already."
        )


def recipe_runs(recipe: TrainingRecipe) -> Iterable[Task]:
    """About the runs that a recipe makes. Which presets its races find and keep is not known beforehand."""
    for kind, part in recipe.parts.items():
        tasks = all_tasks(recipe, kind)
        judged = all_tasks(recipe, kind, True) if recipe.held_out else []
        # A row has its probe and the presets that serve all budgets; one held out has those as baselines too.
        always = len(part.presets) + part.additions
        yield from tasks * (1 + always) + judged * (1 + 2 * always + len(part.rivals))
        for role in part.roles:
            column = Column(role.starts[0], max_budget=role.max_budget, min_budget=role.min_budget)
            yield from filter(column.serves, tasks + judged)
            if role.tune or len(role.starts) > 1:
                yield from islice(cycle(filter(column.serves, tasks)), part.race_runs)
        for task in fork_tasks(recipe, kind):
            serving = [one for one in part.options if one.serves(task.budget / task.case.dimension)]
            yield from [task] * (SEEDS * len(serving))
        samples = part.additions * part.race_runs
        samples += len(built_in_variants()) * (part.variant_cases + part.large_cases)
        yield from (tasks[i * len(tasks) // samples] for i in range(samples))
