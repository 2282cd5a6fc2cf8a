"""The stored runs of some experiments, as a table and by problem."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from deportfolio.contract.presets import SETTINGS
from deportfolio.contract.registry import registry
from deportfolio.contract.variant import Array
from deportfolio.errors import DeportfolioError, spelling, unknown
from deportfolio.experiments import caveats
from deportfolio.experiments.runs import FLOOR, Outcome
from deportfolio.experiments.statistics import final
from deportfolio.experiments.store import RunStore

_OF_SPEC = ("variant", "suite", "dimension", "budget", "function", "instance", "seed")
_OF_OUTCOME = ("value", "feasible", "violation", "mean_violation", "nfev", "seconds")
COLUMNS = ("algorithm", *_OF_SPEC, "error", *_OF_OUTCOME, "problem", "batch_size", "nfailed", "stderr")
"""Of the DataFrame and the CSV file. New ones go last, since programs may count them."""
_POSED = ["suite", "dimension", "budget", "function"]
_NOT_OF_ALGORITHM = {*_OF_SPEC, "probe", "skip_errors", "stops", "revisions", "plugins", "packages"}


@dataclass(frozen=True)
class ProblemRuns:
    """The outcomes of each algorithm on one function, in all its instances."""

    suite: str
    dimension: int
    budget: int
    function: int | str
    name: str
    outcomes: dict[str, list[Outcome]]
    instances: dict[str, list[int]] = field(default_factory=dict)
    """That of each of the `outcomes`."""
    beaten: bool = False
    """Whether runs have beaten the stated optimum. The best value then stands in its place."""

    @property
    def title(self) -> str:
        """The name, after the number by which papers know a suite's function."""
        return f"{self.function}. {self.name}" if isinstance(self.function, int) else self.name

    @property
    def has_optimum(self) -> bool:
        return all(outcome.optimum is not None for own in self.outcomes.values() for outcome in own)


@dataclass(frozen=True)
class Results:
    name: str
    algorithms: dict[str, dict[str, Any]]
    """The `Preset.table` and the batch size behind each label. The first is the baseline."""
    runs: pd.DataFrame
    """A row for each run: the `COLUMNS`, its `outcome` and `packages`, its problem's `position`, the `code`
    of its algorithm, and the `margin` by which any run has beaten the stated optimum."""
    origins: dict[str, dict[str, Any]] = field(default_factory=dict)
    """How each of the experiments was made."""

    def frame(self) -> pd.DataFrame:
        """The table that users get."""
        return self.runs[list(COLUMNS)].reset_index(drop=True)

    def curves(self) -> pd.DataFrame:
        """A row for each stored improvement of a feasible best point, and one for each run's end."""
        steps = [progress(outcome) for outcome in self.runs["outcome"]]
        evaluations, value, error = np.concatenate(steps).T
        names = self.runs.assign(problem=self.runs["position"].map(self._full_names), run=self.runs["seed"])
        names = names[["algorithm", "problem", "run"]].reset_index(drop=True)
        rows = names.loc[names.index.repeat([len(own) for own in steps])].reset_index(drop=True)
        return rows.assign(evaluations=evaluations.astype(int), value=value, error=error)

    @cached_property
    def _full_names(self) -> dict[int, str]:
        """By position. Problems of one name also get whatever tells them apart."""
        words = {"suite": "{}", "function": "function {}", "dimension": "D = {}", "budget": "budget {}"}
        names = {}
        for name, alike in self.runs.drop_duplicates("position").groupby("problem"):
            differing = [column for column in words if alike[column].nunique() > 1]
            for row in alike.to_dict("records"):
                names[row["position"]] = ", ".join([name, *(words[c].format(row[c]) for c in differing)])
        return names

    @cached_property
    def twins(self) -> dict[str, str]:
        """The algorithms that only repeat an earlier one, each with its label."""
        by_label = self.runs.groupby("algorithm")
        code, ran_on = by_label["code"].first(), by_label["position"].agg(set)
        settings = {label: (_in_effect(table), code[label]) for label, table in self.algorithms.items()}
        first = {
            label: next(o for o in settings if settings[o] == settings[label] and ran_on[o] >= ran_on[label])
            for label in settings
        }
        return {label: first[other] for label, other in first.items() if other != label}

    @cached_property
    def packages(self) -> list[str]:
        """Each package behind any of the runs, with its version."""
        return sorted({" ".join(each).strip() for own in self.runs["packages"] for each in own.items()})

    @cached_property
    def caveats(self) -> list[str]:
        runs = self.runs.assign(problem=self.runs["position"].map(self._full_names))
        beaten = runs[runs["margin"] > 0].groupby("problem", sort=False)["margin"].max().to_dict()
        failed = runs[runs["nfailed"] > 0].astype({"nfailed": int}).groupby("problem", sort=False)["nfailed"]
        noise = runs[runs["feasible"]].groupby("problem", sort=False)["stderr"].agg(["min", "max"])
        lucky = noise.index[(noise["min"] == 0) & (noise["max"] > FLOOR)].tolist()
        return [
            *([caveats.beaten_optima(beaten)] if beaten else []),
            *([caveats.failed_evaluations(failed.agg(list).to_dict())] if len(failed) else []),
            *([caveats.unnoticed_noise(lucky)] if lucky else []),
            *(caveats.same_settings(*pair) for pair in self.twins.items()),
        ]

    @cached_property
    def problems(self) -> list[ProblemRuns]:
        problems = []
        for _, runs in self.runs.groupby("position"):
            [first] = runs[[*_POSED, "problem"]].head(1).to_dict("records")
            own = runs.groupby("algorithm", sort=False)
            outcomes, instances = (own[column].agg(list).to_dict() for column in ("outcome", "instance"))
            first["beaten"] = bool(runs["margin"].notna().any())
            problems.append(
                ProblemRuns(name=first.pop("problem"), outcomes=outcomes, instances=instances, **first)
            )
        return problems

    @classmethod
    def load(
        cls, store: RunStore, names: Sequence[str], labels: Sequence[str] = (), baseline: str | None = None
    ) -> "Results":
        """The finished runs of the experiments `names`; of all algorithms, unless `labels` chooses."""
        algorithms, runs = _read(store, names)
        wanted = [*([baseline] if baseline else []), *(labels or algorithms)]
        chosen = list(dict.fromkeys(spelling(label, algorithms) for label in wanted))
        for label in chosen:
            if label not in algorithms:
                raise unknown("algorithm", label, algorithms, ", ".join(names))
        runs = runs.assign(
            position=runs.groupby([*_POSED, "revision"], sort=False).ngroup(),
            order=runs["algorithm"].map({label: order for order, label in enumerate(chosen)}),
        )
        runs = (
            _rescored(runs)
            .dropna(subset="order")
            .drop_duplicates(["position", "algorithm", "instance", "seed"])
        )
        runs = runs.assign(problem=runs["position"].map(_problem_names(runs)))
        tables = {label: algorithms[label] for label in chosen}
        origins = {name: store.origin(name) for name in names}
        return cls(" + ".join(names), tables, runs.sort_values(["position", "order"]), origins)


def progress(outcome: Outcome) -> Array:
    """Rows of (evaluations, value, error) while the best point was feasible, and at the end in any case."""
    steps = outcome.history[(outcome.history[:, 2] == 0) & (outcome.history[:, 0] < outcome.nfev), :2]
    last = outcome.value if outcome.feasible else np.nan
    evaluations, values = np.vstack([steps, [outcome.nfev, last]]).T
    return np.column_stack([evaluations, values, outcome.errors(values)])


def _in_effect(table: dict[str, Any]) -> dict[str, Any]:
    """Without a share of the budget, the local search and its settings make no difference."""
    idle = ("polish_method", "polish_params") if table["polish"] == 0 else ()
    return {key: value for key, value in table.items() if key not in idle}


def _rescored(runs: pd.DataFrame) -> pd.DataFrame:
    """With each run's `error`, from the best value of all runs wherever that beats the stated optimum."""
    better = runs["outcome"].map(lambda run: run.value if run.beats_optimum else np.nan)
    best = better.groupby([runs["position"], runs["instance"]]).transform("min")
    outcomes = [
        run if np.isnan(value) else replace(run, optimum=value)
        for run, value in zip(runs["outcome"], best, strict=True)
    ]
    return runs.assign(
        outcome=outcomes,
        error=[np.nan if run.optimum is None else final(run) for run in outcomes],
        margin=pd.to_numeric(runs["outcome"].map(lambda run: run.optimum)) - best,
    )


def _read(store: RunStore, names: Sequence[str]) -> tuple[dict[str, dict[str, Any]], pd.DataFrame]:
    algorithms: dict[str, dict[str, Any]] = {}
    revisions: dict[str, list[str]] = {}
    plugins: dict[tuple[object, ...], list[str]] = {}
    # What held for runs that were stored before these could be set.
    unstored = {**{name: setting.default for name, setting in SETTINGS.items()}, "batch_size": 1}
    rows = []
    for name in names:
        for label, stored, outcome in store.experiment(name):
            spec = unstored | stored
            algorithm = {key: spec[key] for key in ("variant", *unstored, "params")}
            algorithm |= {key: value for key, value in spec.items() if key not in _NOT_OF_ALGORITHM}
            *code, revision = spec["revisions"]
            used = spec.get("plugins", [])  # which depend on the problem's size too
            before = plugins.setdefault((label, spec["suite"], spec["dimension"], spec["budget"]), used)
            if (algorithms.get(label, algorithm), revisions.get(label, code), before) != (
                algorithm,
                code,
                used,
            ):
                label = f"{label} ({name})"  # another experiment means something else by this label
            algorithms[label], revisions[label] = algorithm, code
            rows.append(
                {key: spec[key] for key in (*_OF_SPEC, "batch_size", "packages")}
                | {key: getattr(outcome, key) for key in _OF_OUTCOME}
                | {
                    "nfailed": np.nan if outcome.nfailed is None else outcome.nfailed,
                    "stderr": outcome.stderr,
                }
                | {"algorithm": label, "revision": revision, "code": str([*code, *used]), "outcome": outcome}
            )
    if not rows:
        raise DeportfolioError(f"{', '.join(names)} has no finished runs; repeat the command that made it")
    return algorithms, pd.DataFrame(rows)


def _problem_names(runs: pd.DataFrame) -> dict[int, str]:
    """By position. Different problems that are posed alike, such as two files of one name, are numbered."""
    problems = runs.drop_duplicates("position")
    problems = problems.assign(earlier=problems.groupby(_POSED, sort=False).cumcount())
    return {
        row.position: function_name(row.suite, row.function, row.dimension)
        + (f" ({row.earlier + 1})" if row.earlier else "")
        for row in problems.itertuples()
    }


def function_name(suite: str, function: int | str, dimension: int) -> str:
    """A function in words. The suite of a stored run may have changed since, or be no longer installed."""
    if isinstance(function, str):
        return function
    known = registry().suites.get(suite)
    if known is None or dimension not in known.dimensions or function not in known.functions(dimension):
        return f"function of {suite}"
    return known.function_name(function)
