"""Rerunning a published experiment, and the rule by which a row matches."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from deportfolio.errors import DeportfolioError
from deportfolio.experiments.benchmark import list_runs, suite_cases
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.published import PublishedRow, ReproductionRecipe
from deportfolio.experiments.runs import Outcome, RunSpec

Verdict = Literal["match", "better", "worse"]
STANDARD_ERRORS = 3
RELATIVE = 0.1


class Sample(NamedTuple):
    mean: float
    sd: float | None
    """None if it was not published, or there is only one run."""
    runs: int

    @classmethod
    def of(cls, values: Sequence[float]) -> "Sample":
        with np.errstate(invalid="ignore", over="ignore"):
            sd = float(np.std(values, ddof=1)) if len(values) > 1 else None
            return cls(float(np.mean(values)), sd, len(values))

    @property
    def standard_error(self) -> float:
        return (self.sd or 0.0) / math.sqrt(self.runs)


def judge(ours: Sample, theirs: Sample, rounding: float = 0.0) -> Verdict:
    """Means match within three combined standard errors, or within 10% of theirs. Lower is better.

    An unknown SD counts as 0. `rounding` is taken off the gap first.
    """
    gap = abs(ours.mean - theirs.mean) - rounding
    noise = STANDARD_ERRORS * math.hypot(ours.standard_error, theirs.standard_error)
    if gap <= RELATIVE * abs(theirs.mean) or gap <= noise < math.inf:
        return "match"
    return "better" if ours.mean < theirs.mean else "worse"


def _failures(feasible: float, runs: int) -> Sample:
    """The share of infeasible runs, with the SD of a coin that falls so."""
    return Sample(1 - feasible, math.sqrt(feasible * (1 - feasible)), runs)


@dataclass(frozen=True)
class RowComparison:
    """Our runs of one function, beside the published row."""

    published: PublishedRow
    ours: Sample
    feasible: float
    violation: float
    verdict: Verdict | None
    """On the mean; None where the row is left out."""
    feasibility_verdict: Verdict | None
    """On the share of feasible runs; None where none was published."""


def compare(recipe: ReproductionRecipe, row: PublishedRow, outcomes: Sequence[Outcome]) -> RowComparison:
    def floored(figure: float | None) -> float:
        if figure is None:
            raise DeportfolioError(
                f"{recipe.name}: the optimum of {recipe.suite} {row.function} is unknown; "
                'set measure = "value", under [published] or in a column'
            )
        return 0.0 if abs(figure) <= recipe.floor else figure

    raw = recipe.measure == "value"
    ours = Sample.of([floored(outcome.value if raw else outcome.error) for outcome in outcomes])
    feasible = sum(outcome.feasible for outcome in outcomes) / len(outcomes)
    verdict = feasibility_verdict = None
    if row.mean is not None and not row.left_out:
        theirs = Sample(floored(row.mean) if raw else row.mean, row.sd, recipe.published_runs)
        verdict = judge(ours, theirs, recipe.rounding) if feasible == 1 else "worse"
    if row.feasible is not None:
        feasibility_verdict = judge(
            _failures(feasible, len(outcomes)), _failures(row.feasible, recipe.published_runs)
        )
    violation = float(np.mean([outcome.mean_violation for outcome in outcomes]))
    return RowComparison(row, ours, feasible, violation, verdict, feasibility_verdict)


@dataclass(frozen=True)
class Reproduction:
    recipe: ReproductionRecipe
    comparisons: Sequence[RowComparison]

    @property
    def comparable(self) -> int:
        return sum(comparison.verdict is not None for comparison in self.comparisons)

    @property
    def matched(self) -> int:
        return sum(comparison.verdict == "match" for comparison in self.comparisons)

    @property
    def on_target(self) -> bool:
        return not self.comparable or self.matched / self.comparable >= self.recipe.target


def adapted(
    recipe: ReproductionRecipe,
    runs: int | None,
    functions: Sequence[int] | None,
    changes: Mapping[str, object],
) -> ReproductionRecipe:
    """The recipe with other runs, only some of its rows, or other parameter values."""
    rows = tuple(row for row in recipe.rows if functions is None or row.function in functions)
    if not rows:
        raise DeportfolioError(f"{recipe.name} has no row for any of these functions")
    preset = recipe.preset.updated(changes)
    if changes:
        settings = ",".join(f"{name}={value}" for name, value in changes.items())
        preset = replace(preset, name=f"{preset.label}:{settings}")
    return replace(recipe, preset=preset, runs=runs or recipe.runs, rows=rows)


def runs_of(recipe: ReproductionRecipe, seed: int) -> list[RunSpec]:
    """The runs of every row that has a mean or a feasible rate to compare."""
    functions = [row.function for row in recipe.rows if not row.left_out or row.feasible is not None]
    cases = suite_cases(recipe.suite, functions, [recipe.dimension]) if functions else []
    return list_runs([recipe.preset], cases, recipe.runs, {"budget": recipe.budget, "seed": seed})


def reproduce(
    recipe: ReproductionRecipe,
    specs: Sequence[RunSpec],
    dispatcher: Dispatcher,
    origin: Mapping[str, Any] | None = None,
) -> Reproduction:
    """Carry out `specs`, as the stored experiment that has the recipe's name."""
    dispatcher.store.name_experiment(recipe.name, specs, origin)
    outcomes = pd.Series(dispatcher.outcomes(specs, recipe.name), [s.case.function for s in specs], object)
    by_function = outcomes.groupby(level=0).agg(list).to_dict()
    rows = [row for row in recipe.rows if row.function in by_function]
    return Reproduction(recipe, [compare(recipe, row, by_function[row.function]) for row in rows])
