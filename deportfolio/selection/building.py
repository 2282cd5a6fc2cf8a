"""Building the tables of a recipe: the portfolio first, then a preset of every variant, then the baseline."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from hashlib import sha256
from itertools import count
from typing import Any

import numpy as np

from deportfolio.contract.parameters import Size
from deportfolio.contract.presets import SETTINGS, Preset, find_preset, finishing_method, preset_files
from deportfolio.contract.registry import registry
from deportfolio.errors import DeportfolioError
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.runs import Task
from deportfolio.experiments.scores import gains
from deportfolio.files import safe_name
from deportfolio.selection.drawing import all_tasks
from deportfolio.selection.portfolio import complement
from deportfolio.selection.recipe import KINDS, KindRecipe, Role, TrainingRecipe
from deportfolio.selection.table import Column, TrainingTable
from deportfolio.selection.validation import worth_choosing

_POLISHED: dict[str, Any] = {"polish": 0.3, "restarts": True, "adaptive": True}
"""What a bare variant is given: enough local search to finish its work, and most of the budget to tell."""
_SMALL = {"N_max": "3D", "gensize": 12}
"""Papers size their populations for 10000·D evaluations; most budgets want smaller ones."""
_LARGE: dict[str, Any] = {"polish": 0.05, "restarts": True, "adaptive": True}
_LARGE_ROLE = "its paper's population with a little polish, for many minima and a large budget"
_LARGE_FROM, _SMALL_UP_TO = 1000, 3000
"""The budgets for each variable that a variant's two presets serve."""
_VARIANT_CASES, _VARIANT_RUNS = 30, 120
"""The race for a variant's sizes has at most so many cases, and four runs for each."""
_TELLING = (100, 6000)
"""Its budgets: from this multiple of D, below which polish takes all, to so many evaluations, for speed."""


def built_in_variants() -> list[str]:
    """The variants that a recipe tries. A plugin joins by being named, so a recipe means the same everywhere.

    So does a variant that takes the history, which is too slow for most budgets.
    """
    known = registry()
    return [
        name
        for name, variant in known.variants.items()
        if not (known.is_plugin("variant", name) or variant.takes_history)
    ]


def build_tables(dispatcher: Dispatcher, recipe: TrainingRecipe) -> dict[str, TrainingTable]:
    tables = {kind: _portfolio_table(dispatcher, recipe, kind) for kind in recipe.parts}
    if kinds := [kind for kind, part in recipe.parts.items() if part.variant_cases]:
        presets = []
        for variant in built_in_variants():
            home = KINDS[registry().variant(variant).handles_constraints]
            tasks = open_tasks(tables[home if home in kinds else kinds[0]])
            presets.append(
                _released(f"{variant}-polished") or polished(dispatcher, variant, tasks, recipe.seed)
            )
        for kind in kinds:
            most = _SMALL_UP_TO if recipe.parts[kind].large_cases else None
            columns = [
                Column(preset, "among", most, "a small population with polish and restarts")
                for preset in presets
            ]
            _sample(
                dispatcher, tables[kind], columns, recipe.parts[kind].variant_cases, f"Every variant, {kind}"
            )
    for kind, table in tables.items():
        if recipe.held_out:
            add_held_out(dispatcher, table, all_tasks(recipe, kind, True), recipe.parts[kind].rivals)
    return tables


def add_held_out(
    dispatcher: Dispatcher, table: TrainingTable, tasks: Sequence[Task], rivals: Sequence[str] = ()
) -> None:
    """Add rows to judge the model by, with the runs of the portfolio and of the baselines.

    Those are the `rivals`, and each preset of the portfolio that serves every budget.
    """
    members = [table.columns[place] for place in table.used_for("portfolio")]
    fixed = [column.preset for column in members if not (column.max_budget or column.min_budget)]
    for preset in [*fixed, *(replace(find_preset(name), name=name) for name in rivals)]:
        table.add_column(Column(preset, "baseline"))
    table.add_tasks(dispatcher, tasks, held_out=True)
    places = table.used_for("portfolio", "baseline")
    table.fill(dispatcher, np.flatnonzero(table.held_out), places, "Held-out cases")


def _sample(
    dispatcher: Dispatcher, table: TrainingTable, columns: list[Column], cases: int, title: str
) -> tuple[list[int], list[int]]:
    """Add `columns`, and run them on so many of the open cases that they serve. Return rows and places."""
    places = [table.add_column(column) for column in columns]
    served = [row for row in np.flatnonzero(~table.solved).tolist() if columns[0].serves(table.tasks[row])]
    count = min(cases, len(served))
    rows = [served[i * len(served) // count] for i in range(count)]  # evenly, so that every stratum has some
    table.fill(dispatcher, rows, places, title)
    return rows, places


def _released(name: str) -> Preset | None:
    """A shipped preset is not tuned again: its name keeps its meaning, and another would only clutter."""
    return replace(find_preset(name), path=None) if name in preset_files() else None


def _promote_large(
    dispatcher: Dispatcher, table: TrainingTable, recipe: TrainingRecipe, kind: str
) -> list[int]:
    """Try every variant at its paper's size, and offer the portfolio those that add most, one by one."""
    part = recipe.parts[kind]
    settings = {**_LARGE, "polish_method": recipe.large_method or finishing_method(False)}
    presets = [
        _named(dispatcher, Preset(name).updated(settings), f"{name}-large") for name in built_in_variants()
    ]
    columns = [Column(preset, "among", None, _LARGE_ROLE, _LARGE_FROM) for preset in presets]
    members = table.used_for("portfolio")
    rows, places = _sample(dispatcher, table, columns, part.large_cases, f"Large populations, {kind}")
    merits, promoted = table.merits()[rows], list[int]()
    for _ in range(min(part.promoted, len(places)) * bool(rows)):
        # The better of two lucky runs flatters any newcomer, so what it does alone counts as much.
        best = np.nanmin(merits[:, members + promoted], axis=1, keepdims=True)
        together, alone = gains(best, np.minimum(best, merits[:, places])), gains(best, merits[:, places])
        promoted.append(place := places.pop(int((together + alone).mean(axis=0).argmax())))
    promoted += [place for place in places if table.columns[place].preset.variant in part.offered]
    for place in promoted:
        table.columns[place] = replace(table.columns[place], use="portfolio")
    table.fill(dispatcher, range(len(table.tasks)), promoted, f"The best of them, {kind}")
    return promoted


def open_tasks(table: TrainingTable) -> list[Task]:
    """The training tasks on which the choice matters, or all of them if there is none."""
    wanted = ~table.held_out & (~table.solved | table.solved[~table.held_out].all())
    return [table.tasks[row] for row in np.flatnonzero(wanted)]


def _sizes(variant: str) -> list[str]:
    declared = registry().variant(variant).parameters()
    return [name for name, parameter in declared.items() if isinstance(parameter, Size)]


def sizing_race(variant: str, tasks: Sequence[Task]) -> tuple[Sequence[Task], int]:
    """Those of `tasks` on which a variant's sizes are tuned, and the most runs that this takes."""
    telling = [task for task in tasks if _TELLING[0] * task.case.dimension <= task.budget <= _TELLING[1]]
    tasks = (telling or tasks)[:_VARIANT_CASES]
    return tasks, _VARIANT_RUNS * len(tasks) // _VARIANT_CASES if _sizes(variant) else 0


def polished(dispatcher: Dispatcher, variant: str, tasks: Sequence[Task], seed: int) -> Preset:
    """`variant` with polish and restarts, and its sizes tuned on the first of `tasks`."""
    (tasks, runs), sizes = sizing_race(variant, tasks), _sizes(variant)
    starts = _starts(variant)
    specs = [task.spec(starts[0]) for task in tasks]
    found = complement(dispatcher, specs, [], starts, sizes, runs, seed, f"Tuning {variant}")
    return _named(dispatcher, found, f"{safe_name(variant)}-polished")


def _starts(variant: str) -> list[Preset]:
    declared = registry().variant(variant).parameters()
    published = Preset(variant, polish_method=finishing_method(False), **_POLISHED).updated({})
    small = {name: size for name, size in _SMALL.items() if isinstance(declared.get(name), Size)}
    try:
        return [published.updated(small), published][: 1 + bool(small)]
    except DeportfolioError:  # a plugin may mean something else by these names
        return [published]


def _portfolio_table(dispatcher: Dispatcher, recipe: TrainingRecipe, kind: str) -> TrainingTable:
    part, table = recipe.parts[kind], TrainingTable()
    for name in part.presets:
        table.add_column(Column(find_preset(name, dispatcher.artifacts)))
    given = len(table.columns)
    table.add_tasks(dispatcher, all_tasks(recipe, kind))
    for role in part.roles:
        table.add_column(_cast(dispatcher, table, part, role, recipe.seed))
    roles = [place for place, role in enumerate(part.roles, given) if not role.kept]
    for number in range(part.additions):
        starts = [_starts(variant)[0] for variant in built_in_variants()]
        names = {name for start in starts for name in (*start.params, *SETTINGS)} - {"adaptive"}
        role = Role(starts=starts, tune=sorted(names))
        table.add_column(_cast(dispatcher, table, part, role, recipe.seed + number))
    table.fill(dispatcher, range(len(table.tasks)), range(len(table.columns)), f"The {kind} table")
    large = _promote_large(dispatcher, table, recipe, kind) if part.large_cases else []
    if roles or large:
        kept = worth_choosing(table, [*roles, *large], recipe.seed)
        for place in {*roles, *large} - set(kept):
            table.columns[place] = replace(table.columns[place], use="among")
        table.keep_columns(sorted([*kept, *table.used_for("among")]))
    return table


def _cast(dispatcher: Dispatcher, table: TrainingTable, part: KindRecipe, role: Role, seed: int) -> Column:
    """The preset for `role` that adds most to the table's (the Hydra method of Xu et al., 2010)."""
    column = Column(
        role.starts[0], max_budget=role.max_budget or None, about=role.about, min_budget=role.min_budget
    )
    tasks = [task for task in open_tasks(table) if task.budget >= role.tuned_from * task.case.dimension]
    tasks = list(filter(column.serves, tasks))[: max(part.race)]
    members = [other.preset for other in table.columns if all(map(other.serves, tasks))]
    specs, title = [column.spec(task) for task in tasks], f"Tuning {role.name or 'an addition'}"
    runs = part.race_runs if specs and (role.tune or len(role.starts) > 1) else 0
    found = complement(dispatcher, specs, members, role.starts, role.tune, runs, seed, title)
    digest = sha256(json.dumps(found.table(), sort_keys=True).encode()).hexdigest()
    return replace(column, preset=_named(dispatcher, found, role.name or f"{found.variant}-{digest[:5]}"))


def _named(dispatcher: Dispatcher, preset: Preset, stem: str) -> Preset:
    """`preset` as STEM, STEM-2, ..., whichever is the first that does not mean other settings already."""
    files = preset_files(dispatcher.artifacts)
    for edition in count(1):
        name = stem if edition == 1 else f"{stem}-{edition}"
        with suppress(DeportfolioError):  # a file that no longer fits its variant keeps its name too
            if name not in registry().variants and (name not in files or find_preset(files[name]) == preset):
                break
    return replace(preset, name=name, path=None)
