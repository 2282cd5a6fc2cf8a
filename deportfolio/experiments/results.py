"""The stored runs of some experiments, arranged by problem and algorithm."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from deportfolio.errors import DeportfolioError, unknown
from deportfolio.experiments.runs import Outcome
from deportfolio.experiments.store import RunStore


class Setting(NamedTuple):
    """What the problems in one table of a paper have in common."""

    suite: str
    dimension: int
    budget: int

    def __str__(self) -> str:
        suite = "Problem files" if self.suite == "file" else self.suite
        return f"{suite}, {self.dimension}D, {self.budget} evaluations"


class StoredRun(NamedTuple):
    instance: int
    seed: int
    outcome: Outcome


@dataclass(frozen=True)
class Contest:
    """The runs of each algorithm on one function, in all its instances."""

    setting: Setting
    function: int | str
    name: str
    runs: dict[str, list[StoredRun]]

    def outcomes(self, label: str) -> list[Outcome]:
        return [run.outcome for run in self.runs[label]]

    @property
    def has_optimum(self) -> bool:
        return all(run.outcome.optimum is not None for runs in self.runs.values() for run in runs)


@dataclass(frozen=True)
class Results:
    name: str
    algorithms: dict[str, dict[str, Any]]
    """The `Preset.table` behind each label. The first is the baseline."""
    contests: list[Contest]

    @classmethod
    def load(
        cls, store: RunStore, names: Sequence[str], labels: Sequence[str] = (), baseline: str | None = None
    ) -> "Results":
        """The finished runs of the experiments `names`; of all algorithms, unless `labels` chooses."""
        algorithms: dict[str, dict[str, Any]] = {}
        revisions: dict[str, list[str]] = {}
        found: dict[tuple[Setting, int | str, str], dict[str, dict[tuple[int, int], StoredRun]]] = {}
        for name in names:
            for label, spec, outcome in store.experiment(name):
                preset = {key: spec[key] for key in ("variant", "polish", "restarts", "params")}
                *code, problem_revision = spec["revisions"]
                if (algorithms.get(label, preset), revisions.get(label, code)) != (preset, code):
                    label = f"{label} ({name})"  # another experiment means something else by this label
                algorithms[label], revisions[label] = preset, code
                setting = Setting(spec["suite"], spec["dimension"], spec["budget"])
                runs = found.setdefault((setting, spec["function"], problem_revision), {})
                run = StoredRun(spec["instance"], spec["seed"], outcome)
                runs.setdefault(label, {})[run.instance, run.seed] = run
        if not found:
            raise DeportfolioError(
                f"{', '.join(names)} has no finished runs; repeat the command that made it"
            )

        chosen = list(dict.fromkeys([*([baseline] if baseline else []), *(labels or algorithms)]))
        for label in chosen:
            if label not in algorithms:
                raise unknown("algorithm", label, algorithms, ", ".join(names))
        contests = []
        namesakes: Counter[tuple[Setting, int | str]] = Counter()
        for (setting, function, _), runs in found.items():
            if kept := {label: list(runs[label].values()) for label in chosen if label in runs}:
                namesakes[setting, function] += 1
                count = namesakes[setting, function]
                title = f"F{function}" if isinstance(function, int) else function
                contests.append(
                    Contest(setting, function, title + (f" ({count})" if count > 1 else ""), kept)
                )
        return cls(" + ".join(names), {label: algorithms[label] for label in chosen}, contests)
