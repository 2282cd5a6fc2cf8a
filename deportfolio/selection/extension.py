"""The runs that extend training tables: on a user's problems, of new presets, and of changed ones."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from deportfolio.contract.presets import Preset
from deportfolio.contract.registry import registry
from deportfolio.errors import DeportfolioError
from deportfolio.experiments.cases import Case, FileCase
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.runs import Task
from deportfolio.experiments.sources import random_points, source_of
from deportfolio.problems.problem_file import load_problem
from deportfolio.selection.building import polished, sizing_race
from deportfolio.selection.recipe import KINDS
from deportfolio.selection.table import Column, TrainingTable, training_task
from deportfolio.selection.upkeep import Tables, renew

OWN_SEEDS, _FEWEST_SEEDS = 12, 2
"""A user's own problem is this many rows, enough for the trees to set it apart; a cap may lower that."""
FEWEST_CASES = 10
_HISTORY_BUDGET = 50
"""A variant that takes the history costs milliseconds a point, so it serves budgets up to this times D."""
_OWN = "Your problems"
_CHECKS = 100
"""The most evaluations that recognising and timing a user's problem take."""
_TRIES = 10
"""So many points are drawn, at most, to find one at which a user's problem shows its outputs."""


def kinds_of(preset: Preset) -> Sequence[str]:
    """The portfolios that a newcomer joins. One that is named after its local search stands for that."""
    name = preset.name if preset.name == preset.polish_method else preset.variant
    return KINDS[: 1 + registry().algorithm(name).handles_constraints]


def column_of(preset: Preset) -> Column:
    slow = registry().variant(preset.variant).takes_history
    return Column(preset, max_budget=_HISTORY_BUDGET if slow else None)


class Extension:
    """Plans the runs, so that they can be counted and capped before `carry_out` makes them.

    A newcomer without a name is a bare variant. It is given polish, and its sizes are tuned first.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        tables: Tables,
        newcomers: Sequence[Preset],
        problems: Sequence[Path],
        budget: str | None,
        cases: int | None,
        seed: int,
    ) -> None:
        self._dispatcher, self._tables, self._seed = dispatcher, tables, seed
        self._seeds, self._cases = OWN_SEEDS, cases
        self._bare = [preset for preset in newcomers if not preset.name]
        self._obstacles: dict[FileCase | str, str | None] = {}
        self._own: dict[str, list[tuple[Case, int]]] = {kind: [] for kind in KINDS}
        loaded = [load_problem(path) for path in {path.resolve(): path for path in problems}.values()]
        budgets = [problem.evaluations(budget) for problem in loaded]
        own = [dispatcher.verified(FileCase.of(problem)) for problem in loaded]
        kinds = dispatcher.map(_kind, own, "Checking") if own else []
        for kind, case, evaluations in zip(kinds, own, budgets, strict=True):
            self._own[kind].append((case, evaluations))
        self._renewed = {kind: renew(table, dispatcher.artifacts) for kind, table in tables.items()}
        self.added: dict[str, list[int]] = {kind: [] for kind in KINDS}
        """The places of the newcomers' columns."""
        for preset in (preset for preset in newcomers if preset.name):
            self._admit(preset)
        self.made: list[Preset] = []
        """The presets that were made of bare variants."""

    def _admit(self, preset: Preset) -> None:
        for kind in kinds_of(preset):
            if (place := self._tables[kind].add_column(column_of(preset))) not in self.added[kind]:
                self.added[kind].append(place)

    @property
    def refreshed(self) -> list[str]:
        places = [(kind, place) for kind in KINDS for place in self._renewed[kind]]
        return sorted({self._tables[kind].columns[place].preset.label for kind, place in places})

    @property
    def skipped(self) -> list[str]:
        """Why some runs could not be made."""
        return sorted(f"{getattr(one, 'path', one)}: {why}" for one, why in self._obstacles.items() if why)

    def _own_tasks(self, kind: str) -> list[Task]:
        seeds = range(self._seed, self._seed + self._seeds)
        return [training_task(case, budget, seed) for case, budget in self._own[kind] for seed in seeds]

    def _runnable(self, table: TrainingTable, rows: Sequence[int]) -> list[Task]:
        """Of the rows that can be run here, a user's and the first `cases` that the probe leaves open."""
        tasks, drawn = [], 0
        for row in rows:
            case = table.tasks[row].case
            if not isinstance(case, FileCase) and self._cases and (drawn >= self._cases or table.solved[row]):
                continue
            source = case if isinstance(case, FileCase) else case.suite
            if source not in self._obstacles:
                self._obstacles[source] = _obstacle(self._dispatcher, case)
            if self._obstacles[source] is None:
                tasks.append(table.tasks[row])
                drawn += not isinstance(case, FileCase)
        return tasks

    def _newcomers_tasks(self, kind: str, preset: Preset) -> list[Task]:
        table, serves = self._tables[kind], column_of(preset).serves
        rows = [row for row in np.flatnonzero(~table.held_out).tolist() if serves(table.tasks[row])]
        tasks = [*self._runnable(table, rows), *filter(serves, self._own_tasks(kind))]
        if not tasks:
            reason = next(filter(None, self._obstacles.values()), f"none is left open to {preset.label}")
            raise DeportfolioError(f"none of the training problems can be run: {reason}")
        return list(dict.fromkeys(tasks))

    def _parts(self, kind: str) -> Iterator[tuple[list[Task], list[int], str]]:
        """Tasks, the columns to run on them, and a title. On a user's problem only what `auto` may choose."""
        table = self._tables[kind]
        if own := self._own_tasks(kind):
            yield own, _choosable(table), _OWN
        for place in self.added[kind]:
            preset = table.columns[place].preset
            yield self._newcomers_tasks(kind, preset), [place], f"Running {preset.label}"
        for place, rows in self._renewed[kind].items():
            yield self._runnable(table, rows), [place], f"Refreshing {table.columns[place].preset.label}"

    def runs(self) -> Iterator[Task]:
        """The task of each run that may have to be made. A new row's probe counts as one."""
        for kind, table in self._tables.items():
            rows = {task: row for row, task in enumerate(table.tasks)}
            own = set(self._own_tasks(kind))
            yield from own - rows.keys()
            cells = {(task, i) for tasks, places, _ in self._parts(kind) for task in tasks for i in places}
            for task, place in cells:
                missing = task in own or np.isnan(table.values[rows[task], place])
                if missing and table.columns[place].serves(task):
                    yield task
        for preset in self._bare:
            for kind in kinds_of(preset):
                yield from (tasks := self._newcomers_tasks(kind, preset))
            raced, count = sizing_race(preset.variant, tasks)
            yield from [max(raced, key=lambda task: task.budget)] * count

    def cap(self, most: int) -> None:
        """Take fewer seeds and cases, in proportion, until the runs fit into `most` evaluations."""
        cases, share = self._cases or max(len(table.tasks) for table in self._tables.values()), 1.0
        while True:
            tasks = list(self.runs())
            checked = {one for one in (*self._obstacles, *self.own_cases) if isinstance(one, FileCase)}
            if (needed := sum(task.budget for task in tasks) + _CHECKS * len(checked)) <= most:
                return
            if (self._seeds, self._cases) == (_FEWEST_SEEDS, FEWEST_CASES):
                raise DeportfolioError(
                    f"--max-evaluations {most:,} is too few: the least that this training may take is "
                    f"{needed:,}; raise it" + (", or lower --budget" if self.own_cases else "")
                )
            share *= 0.9
            self._seeds = max(round(OWN_SEEDS * share), _FEWEST_SEEDS)
            self._cases = max(round(cases * share), FEWEST_CASES)

    @property
    def own_cases(self) -> list[Case]:
        return [case for own in self._own.values() for case, _ in own]

    def announcement(self) -> list[str]:
        """What will be run, in sentences."""
        lines = []
        for kind, table in self._tables.items():
            for tasks, places, title in self._parts(kind):
                if title == _OWN:
                    count = sum(any(map(table.columns[place].serves, tasks)) for place in places)
                    names = ", ".join(str(case.function) for case, _ in self._own[kind])
                    what = "one preset" if count == 1 else f"{count} presets"
                    lines.append(
                        f"Running the {what} that auto could choose on {names}, under {self._seeds} seeds."
                    )
                else:
                    lines.append(f"{title} on {len(tasks)} {kind} cases.")
            for preset in (preset for preset in self._bare if kind in kinds_of(preset)):
                count = len(self._newcomers_tasks(kind, preset))
                lines.append(f"Running {preset.variant}, with polish and restarts, on {count} {kind} cases.")
        return lines

    def carry_out(self) -> None:
        for kind, table in self._tables.items():
            table.add_tasks(self._dispatcher, self._own_tasks(kind))
        for preset in self._bare:
            tasks = self._newcomers_tasks(kinds_of(preset)[-1], preset)
            self.made.append(polished(self._dispatcher, preset.variant, tasks, self._seed))
            self._admit(self.made[-1])
        for kind, table in self._tables.items():
            rows = {task: row for row, task in enumerate(table.tasks)}
            for tasks, places, title in self._parts(kind):
                if title == _OWN:  # the store gives such runs back, unless an outage spoiled them
                    table.values[np.ix_([rows[task] for task in tasks], places)] = np.nan
                table.fill(self._dispatcher, [rows[task] for task in tasks], places, title)
            self._refuse_unsolved(kind)

    def _refuse_unsolved(self, kind: str) -> None:
        """A problem on which no run reached a value would stay in the table for good, and teach nothing."""
        table = self._tables[kind]
        for case, _ in self._own[kind]:
            if not np.isfinite(table.values[[task.case == case for task in table.tasks]]).any():
                raise DeportfolioError(
                    f"on {case.function}, every point of every run failed or was infeasible, so there is "
                    "nothing to learn; `deportfolio run` shows why. Mend the file or leave it out; the "
                    "other runs are stored"
                )


def _kind(case: Case) -> str:
    """On a worker. An objective's dict may bring constraints, which only an evaluation shows."""
    if case.problem().constrained:
        return KINDS[True]
    source = source_of(case, skip_errors=True)
    for x in random_points(case, _TRIES):
        if np.isfinite((outputs := source(x[None].copy).outputs).objective).any():
            break
    return KINDS[outputs.layout.constraints > 0]


def _choosable(table: TrainingTable) -> list[int]:
    return [place for place in table.used_for("portfolio") if table.columns[place].obstacle() is None]


def _obstacle(dispatcher: Dispatcher, case: Case) -> str | None:
    """Why a row's problem cannot be run here, such as a missing extra or a file that has changed."""
    try:
        if not isinstance(case, FileCase):
            case.problem()
        changed = isinstance(case, FileCase) and dispatcher.verified(case.current()) != case
    except DeportfolioError as error:
        return str(error)
    return "it has changed, or the run store has no points to check it by" if changed else None
