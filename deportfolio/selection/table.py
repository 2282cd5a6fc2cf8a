"""The training table: a row per task with its features, and a column per preset with what it reached."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.npz import read_npz, write_npz
from deportfolio.contract.presets import Preset, checked, revision_of
from deportfolio.contract.registry import registry
from deportfolio.contract.variant import Array
from deportfolio.errors import DeportfolioError
from deportfolio.experiments.cases import Case, FileCase, SuiteCase
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.runs import FLOOR, ROUNDING, Outcome, RunSpec, Task, begin
from deportfolio.experiments.scores import Reference, log_errors, right_minimum_first
from deportfolio.selection.features import NAMES, UNKNOWN, features
from deportfolio.solving import run as runner

Use = Literal["portfolio", "among", "baseline"]


@dataclass(frozen=True)
class Column:
    preset: Preset
    use: Use = "portfolio"
    """`auto` chooses from the portfolio, and from the others only when `among` names them. A baseline is
    there to be compared with, and runs without the probe."""
    max_budget: int | None = None
    """Above so many evaluations for each variable, `auto` passes it over."""
    about: str = ""
    """Where it wins."""
    min_budget: int = 0
    """And so it does below so many."""
    plugins: Mapping[str, str] = field(default_factory=dict)
    """The package and version, by name, of what plugins provided when its runs were made."""
    revision: str = ""
    """That of their code, if there are any."""

    def stamped(self) -> "Column":
        """With the plugins as they are now."""
        known, preset = registry(), self.preset
        shipped = preset.path is not None and known.presets.get(preset.label) == preset.path
        plugins = known.origins([*preset.engines, *([("preset", preset.label)] if shipped else [])])
        return replace(self, plugins=plugins, revision=revision_of(preset) if plugins else "")

    def answers_to(self, name: str) -> bool:
        return name in (self.preset.label, self.preset.variant)

    def is_built_in(self) -> bool:
        return all(registry().has(*item) and not registry().is_plugin(*item) for item in self.preset.engines)

    def obstacle(self) -> str | None:
        """Why it cannot run, if so: its plugin is missing, or it no longer fits."""
        try:
            if not self.is_built_in():
                checked(self.preset, self.plugins, {})
        except DeportfolioError as error:
            return str(error)
        return None

    def change(self) -> str | None:
        """How its plugins have changed since its runs were made, if so. It must have no obstacle."""
        if not self.plugins:
            return None
        now = registry().origins([*self.preset.engines, ("preset", self.preset.label)])
        for name, origin in self.plugins.items():
            if now.get(name, origin) != origin:
                return f"it was trained with {origin}, and now there is {now[name]}"
        changed = self.revision != revision_of(self.preset)
        return f"the code of {', '.join(sorted({*self.plugins.values()}))} has changed" if changed else None

    def spec(self, task: Task) -> RunSpec:
        return task._replace(probe=self.use != "baseline").spec(self.preset)

    def serves(self, task: Task) -> bool:
        return self.min_budget <= task.budget / task.case.dimension <= (self.max_budget or np.inf)

    def header(self) -> dict[str, Any]:
        return {"name": self.preset.label, **self.preset.table(), **{key: vars(self)[key] for key in _KEYS}}

    @classmethod
    def restore(cls, header: dict[str, Any]) -> "Column":
        preset = Preset(**{key: value for key, value in header.items() if key not in _KEYS})
        return cls(preset, **{key: header[key] for key in _KEYS if key in header})


_KEYS = ("use", "max_budget", "about", "min_budget", "plugins", "revision")
_ARRAYS = ("held_out", "solved", "optimum", "features", "values")


def training_task(case: Case, budget: int, seed: int, batch_size: int = 1) -> Task:
    """It starts with the probe, as a run on "auto" does; and a user's problem may raise."""
    return Task(case, budget, seed, True, case.suite == "file", batch_size)


def reached(outcome: Outcome) -> float:
    """The table's entry for a run: its best feasible value, or +inf. A lucky estimate is no solution."""
    if outcome.feasible and outcome.stderr and outcome.optimum is not None and not outcome.beats_optimum:
        return max(outcome.value, outcome.optimum + outcome.stderr)
    return outcome.value if outcome.feasible else np.inf


def inspect(task: Task) -> tuple[list[float], float, bool]:
    """A task's features, its optimum (NaN if unknown), and whether the probe alone ends the run."""
    run = begin(*task)
    optimum = run.evaluator.problem.optimum
    measured = list(features(run.probed, run.evaluator).values())
    return measured, np.nan if optimum is None else run.evaluator.sign * optimum, run.ending is not None


def revision(preset: Preset) -> str:
    """What a column's entries depend on, besides the preset itself."""
    return f"{runner.VERSION}/{revision_of(preset)}"


@dataclass
class TrainingTable:
    tasks: list[Task] = field(default_factory=list)
    families: list[str] = field(default_factory=list)
    held_out: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, bool))
    solved: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, bool))
    """The rows that the probe ends by itself, so that no choice matters."""
    optimum: Array = field(default_factory=lambda: np.empty(0))
    features: Array = field(default_factory=lambda: np.empty((0, len(NAMES))))
    columns: list[Column] = field(default_factory=list)
    revisions: list[str] = field(default_factory=list)
    values: Array = field(default_factory=lambda: np.empty((0, 0)))
    """(rows, columns) entries; NaN where the run has not been made."""

    def used_for(self, *uses: Use) -> list[int]:
        return [i for i, column in enumerate(self.columns) if column.use in uses]

    def add_tasks(self, dispatcher: Dispatcher, tasks: Sequence[Task], held_out: bool = False) -> None:
        """Add rows for those of `tasks` that are new."""
        known = set(self.tasks)
        if not (tasks := [task for task in tasks if task not in known]):
            return
        measured, optimum, solved = zip(*dispatcher.map(inspect, tasks, "Probing"), strict=True)
        self.tasks += tasks
        self.families += [task.case.family for task in tasks]
        self.held_out = np.append(self.held_out, [held_out] * len(tasks))
        self.solved = np.append(self.solved, solved)
        self.optimum = np.append(self.optimum, optimum)
        self.features = np.vstack([self.features, np.array(measured, np.float32)])
        self.values = np.vstack([self.values, np.full((len(tasks), len(self.columns)), np.nan)])

    def add_column(self, column: Column) -> int:
        """The place of `column`. One of the same name is emptied if its settings or variant changed."""
        column = column.stamped()
        names = [(other.preset.label, other.use == "baseline") for other in self.columns]
        if (name := (column.preset.label, column.use == "baseline")) not in names:
            self.columns.append(column)
            self.revisions.append(revision(column.preset))
            self.values = np.column_stack([self.values, np.full(len(self.tasks), np.nan)])
            return len(names)
        place = names.index(name)
        old = self.columns[place]
        if (old.preset, self.revisions[place]) != (column.preset, revision(column.preset)):
            self.values[:, place] = np.nan
        self.columns[place] = replace(column, about=column.about or old.about)
        self.revisions[place] = revision(column.preset)
        return place

    def keep_rows(self, kept: NDArray[np.bool_]) -> None:
        self.tasks, self.families = list(compress(self.tasks, kept)), list(compress(self.families, kept))
        for name in _ARRAYS:
            setattr(self, name, getattr(self, name)[kept])

    def keep_columns(self, places: Sequence[int]) -> None:
        self.columns = [self.columns[place] for place in places]
        self.revisions = [self.revisions[place] for place in places]
        self.values = self.values[:, list(places)]

    def fill(self, dispatcher: Dispatcher, rows: Iterable[int], places: Sequence[int], title: str) -> None:
        """Make the missing runs of these rows and columns. Where the probe ends a run, one serves all."""
        cells, specs = [], []
        for row in rows:
            task, shared = self.tasks[row], None
            for place in places:
                if np.isnan(self.values[row, place]) and self.columns[place].serves(task):
                    spec = self.columns[place].spec(task)
                    if self.solved[row] and spec.probe:
                        spec = shared = shared or spec
                    cells.append((row, place))
                    specs.append(spec)
        for cell, outcome in zip(cells, dispatcher.outcomes(specs, title) if specs else (), strict=True):
            self.values[cell] = reached(outcome)

    def scores(self) -> Array:
        """log10 errors, (rows, columns). An optimum is estimated from all runs on its problem if it is
        unknown, or if a run has beaten the one that a user stated.
        """
        unknown: dict[Case, list[int]] = {}
        beaten = self.values < (self.optimum - np.maximum(FLOOR, ROUNDING * np.abs(self.optimum)))[:, None]
        false = {
            self.tasks[row].case for row in np.nonzero(beaten)[0] if self.tasks[row].case.suite == "file"
        }
        for row in np.flatnonzero(np.isnan(self.optimum) | [task.case in false for task in self.tasks]):
            unknown.setdefault(self.tasks[row].case, []).append(int(row))
        optimum, tolerance = self.optimum.copy(), np.full(len(self.tasks), FLOOR)
        for rows in unknown.values():
            optimum[rows], tolerance[rows] = astuple(Reference.estimate(self.values[rows]))
        return log_errors(self.values, optimum[:, None], tolerance=tolerance[:, None])

    def merits(self) -> Array:
        """The scores that a selector learns from and is pruned by."""
        return right_minimum_first(self.scores())

    def single_best(self) -> int:
        """The preset of the portfolio that does best on the training rows, among those run on most."""
        places = self.used_for("portfolio")
        scores = self.merits()[~self.held_out][:, places]
        gaps = np.isnan(scores).sum(axis=0)
        return places[int(np.where(gaps == gaps.min(), np.nansum(scores, axis=0), np.inf).argmin())]

    def save(self, path: Path) -> None:
        header = {
            "features": NAMES,
            "presets": [column.header() for column in self.columns],
            "revisions": self.revisions,
            "tasks": [[*_plain(task.case), task.budget, task.seed, task.batch_size] for task in self.tasks],
            "families": self.families,
        }
        arrays = {name: getattr(self, name) for name in _ARRAYS}
        write_npz(path, header, {**arrays, "features": self.features.astype(np.float32)})

    @classmethod
    def load(cls, path: Path) -> "TrainingTable":
        with read_npz(path) as (header, arrays):
            stored = dict(zip(header["features"], arrays["features"].T, strict=True))
            unknown = np.full(len(header["tasks"]), UNKNOWN)
            return cls(
                [training_task(_case(*task[:4]), *task[4:]) for task in header["tasks"]],
                header["families"],
                arrays["held_out"],
                arrays["solved"],
                arrays["optimum"],
                np.column_stack([stored.get(name, unknown) for name in NAMES]).astype(float),
                [Column.restore(entry) for entry in header["presets"]],
                header["revisions"],
                arrays["values"],
            )


def _plain(case: Case) -> list[Any]:
    if isinstance(case, FileCase):
        return [case.suite, str(case.path), case.dimension, case.revision]
    return [case.suite, case.function, case.dimension, case.instance]


def _case(suite: str, function: Any, dimension: int, detail: Any) -> Case:
    return (
        FileCase(Path(function), dimension, detail)
        if suite == "file"
        else SuiteCase(suite, function, dimension, detail)
    )
