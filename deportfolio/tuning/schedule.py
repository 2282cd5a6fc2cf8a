"""The size of a tuning, its split into training and held-out problems, and the tasks on each."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import sha256
from itertools import count, islice

from deportfolio.contract.registry import registry
from deportfolio.errors import DeportfolioError
from deportfolio.experiments.cases import SuiteCase
from deportfolio.experiments.dispatcher import check_run_count
from deportfolio.experiments.families import held_out_among, position
from deportfolio.experiments.runs import Task
from deportfolio.racing.race import cost
from deportfolio.tuning.recipe import TuningRecipe
from deportfolio.tuning.subjects import Subject

TRIALS = 129
"""For one variant, unless the recipe says otherwise."""
SOLVER_TRIALS = (49, 241)
SOLVER_EVALUATIONS = 5_000_000
"""The whole solver gets as many trials between those two as fit this: minutes, for a cheap objective."""
CHECKS = 200
"""A cap keeps so many evaluations of each problem for recognising and timing it."""
_SMALLEST_BLOCK, _SMALLEST_CAPPED_BLOCK = 4, 2
_BLOCKS_A_LAP = 3
"""The sampler learns most from many candidates with few runs each, so a block is only part of a lap."""
_FEWEST_HELD_OUT_RUNS, _FEWEST_CAPPED_RUNS = 30, 5
_VERDICT_SHARE = 0.25
"""Under a cap, the held-out runs get about this share of it."""
_HELD_OUT_PROBLEMS_A_FAMILY = 4
_FIRST_HELD_OUT_INSTANCE = 6000
"""Beyond any that the longest race reaches."""
_FIRST_ABLATION_INSTANCE, _FAMILY_STREAM = 8000, -1
_MOST_MEMBERS = 100
"""A prior keeps the answers of so many problems."""
PLANS, _REHEARSED = 9, 12
"""So many ways to start from a prior are tried, each on at most so many problems."""


def ablation_blocks(trials: int) -> int:
    """The ablation costs a quarter of a long race."""
    return max(cost(trials) // 4, min(trials + 4, 20))


def fitting_trials(blocks: float, limit: int) -> int:
    """The most trials, up to `limit`, whose race and ablation take so many blocks; 1 if none do."""
    return next((n for n in range(limit, 1, -1) if cost(n) + ablation_blocks(n) <= blocks), 1)


def _held_out(families: Mapping[str, Sequence[Subject]], share: float) -> list[str]:
    """Of a user's problems, just that share. A suite's families keep the side that they have in `train`."""
    own = sorted((name for name, (first, *_) in families.items() if first.variables), key=position)
    count = min(max(math.floor(share * len(own) + 0.5), share > 0), max(len(own) - 1, 0))
    return held_out_among(families.keys() - own, share) + sorted(own[len(own) - count :])


@dataclass(frozen=True)
class Schedule:
    recipe: TuningRecipe
    training: list[list[Subject]]
    """Family by family."""
    judged: Sequence[Subject]
    trials: int
    runs: int
    """On each of `judged`."""
    smallest_block: int = _SMALLEST_BLOCK
    rehearsed: int = _REHEARSED

    @classmethod
    def of(cls, subjects: Sequence[Subject], recipe: TuningRecipe) -> "Schedule":
        families: dict[str, list[Subject]] = {}
        for subject in sorted(subjects, key=lambda subject: (subject.family, position(subject.name))):
            families.setdefault(subject.family, []).append(subject)
        held_out = [families.pop(family) for family in _held_out(families, recipe.hold_out)]
        judged = [s for family in held_out for s in family[:_HELD_OUT_PROBLEMS_A_FAMILY]] or subjects
        runs = max(recipe.runs, math.ceil(_FEWEST_HELD_OUT_RUNS / len(judged)))
        trials = recipe.trials or (TRIALS if recipe.alg else SOLVER_TRIALS[1])
        schedule = cls(recipe, list(families.values()), judged, trials, runs)
        if not (recipe.trials or recipe.alg):
            fitting = schedule._fitted(SOLVER_EVALUATIONS).trials
            schedule = replace(schedule, trials=max(fitting, SOLVER_TRIALS[0]))
        if recipe.max_evaluations:
            schedule = schedule._capped(recipe.max_evaluations, CHECKS * len(subjects))
        check_run_count(schedule.run_count)
        return schedule

    def _fitted(self, evaluations: int) -> "Schedule":
        runs = (evaluations - self.runs * self._verdict_lap) / self._longest
        runs -= len(self.training) + self.family_runs
        return replace(self, trials=fitting_trials(runs / self.block_size, self.trials))

    def _capped(self, cap: int, checks: int) -> "Schedule":
        """Fewer held-out runs, then fewer trials, and smaller blocks rather than very few trials."""
        if self.evaluations + checks <= cap:
            return self
        fewest = max(2, math.ceil(_FEWEST_CAPPED_RUNS / len(self.judged)))
        fewer = replace(self, runs=min(max(int(_VERDICT_SHARE * cap / self._verdict_lap), fewest), self.runs))
        if (fitted := fewer._fitted(cap - checks)).trials < min(self.trials, SOLVER_TRIALS[0]):
            fitted = replace(fewer, smallest_block=_SMALLEST_CAPPED_BLOCK, rehearsed=0)._fitted(cap - checks)
        least = replace(fitted, trials=2, runs=fewest)
        if cap < least.evaluations + checks:
            raise DeportfolioError(
                f"max_evaluations={cap} is too few: the smallest tuning makes {least.run_count} runs and "
                f"needs {least.evaluations + checks}; raise it, lower the budget, or just run auto"
            )
        return fitted if fitted.trials > 1 else least

    @property
    def block_size(self) -> int:
        return max(self.smallest_block, math.ceil(len(self.training) / _BLOCKS_A_LAP))

    @property
    def solvers_judged(self) -> int:
        """Auto, the winner, that with polish, a named variant's defaults, and two with a prior."""
        return 3 + bool(self.recipe.alg) + 2 * bool(self.members)

    @cached_property
    def members(self) -> list[Subject]:
        """The problems whose answers make a prior: those of the training, if all share their variables."""
        training = [subject for family in self.training for subject in family]
        names = {s.variables and frozenset(s.variables.names) for s in (*training, *self.judged)}
        return training[:_MOST_MEMBERS] if len(training) > 1 and len(names) == 1 and None not in names else []

    @property
    def family_runs(self) -> int:
        return 2 * len(self.members) + PLANS * len(self.members[: self.rehearsed])

    def family_task(self, member: Subject, lap: int) -> Task:
        return self._task(member, lap, _FAMILY_STREAM)

    @property
    def _longest(self) -> int:
        return max(subject.budget for family in self.training for subject in family)

    @property
    def _verdict_lap(self) -> int:
        return self.solvers_judged * sum(subject.budget for subject in self.judged)

    @property
    def _training_runs(self) -> int:
        return (
            len(self.training) + cost(self.trials) * self.block_size + self.ablation_runs + self.family_runs
        )

    @property
    def ablation_runs(self) -> int:
        return ablation_blocks(self.trials) * self.block_size

    @property
    def run_count(self) -> int:
        return self._training_runs + self.solvers_judged * self.runs * len(self.judged)

    @property
    def evaluations(self) -> int:
        """The most that the runs can take."""
        return self._training_runs * self._longest + self.runs * self._verdict_lap

    @property
    def training_families(self) -> list[str]:
        return [family[0].family for family in self.training]

    @property
    def held_out_families(self) -> list[str]:
        """Empty if only seeds are held out."""
        return sorted({subject.family for subject in self.judged} - {*self.training_families})

    def tasks(self, first_instance: int = 0) -> Iterator[Task]:
        """Endless laps of the training families. No two tasks share a seed, here or in `held_out`."""
        for lap in count():
            yield from (
                self._task(family[lap % len(family)], lap, first_instance) for family in self.training
            )

    def ablation_tasks(self) -> list[Task]:
        return list(islice(self.tasks(_FIRST_ABLATION_INSTANCE), self.ablation_runs))

    def first_lap(self) -> list[Task]:
        return list(islice(self.tasks(), len(self.training)))

    def held_out(self) -> dict[Subject, list[Task]]:
        return {
            subject: [self._task(subject, lap, _FIRST_HELD_OUT_INSTANCE) for lap in range(self.runs)]
            for subject in self.judged
        }

    def _task(self, subject: Subject, lap: int, first_instance: int) -> Task:
        case = subject.case
        if isinstance(case, SuiteCase) and registry().suite(case.suite).has_instances:
            # An unknown optimum has to be estimated from many runs on one instance.
            case = replace(case, instance=first_instance + lap * subject.optimum_known)
        labels = repr((self.recipe.seed, subject.name, first_instance, lap))
        seed = int.from_bytes(sha256(labels.encode()).digest()[:4]) >> 1
        return Task(case, subject.budget, seed, skip_errors=self.recipe.on_error == "skip")
