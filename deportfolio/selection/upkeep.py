"""The tables that `train` goes on from: finding them, taking presets out, and following plugins' changes."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from deportfolio.contract.presets import SHIPPED, Preset, find_preset, preset_files
from deportfolio.contract.registry import registry
from deportfolio.errors import DeportfolioError, spelling, unknown
from deportfolio.selection.selector import FILE, Selector
from deportfolio.selection.table import Column, TrainingTable, revision

Tables = Mapping[str, TrainingTable]
"""By kind of problem."""


def table_path(folder: Path, kind: str) -> Path:
    return folder / FILE.with_name(f"table-{kind}.npz")


def stored_table(folder: Path, kind: str) -> TrainingTable:
    return TrainingTable.load(table_path(folder if table_path(folder, kind).exists() else SHIPPED, kind))


def refuse_losses(folder: Path, selector: Selector, tables: Tables, named: Collection[str]) -> None:
    """Refuse to replace a selector that was copied without its tables, by one that knows less.

    The presets that are `named` are being added again or removed, so they are no loss.
    """
    if not (folder / FILE).exists():
        return
    lost, more_cases = dict[str, Column](), False
    for kind, table in tables.items():
        model, kept = selector.models[kind], [(one.preset.label, one.preset) for one in table.columns]
        lost |= {one.preset.label: one for one in model.columns if (one.preset.label, one.preset) not in kept}
        more_cases |= len(model.examples) > int(np.count_nonzero(~table.held_out))
    start = f"{folder / FILE} came without the tables that it was trained from, so training would drop"
    cure = "Copy the files table-*.npz that lay beside it"
    if names := [label for label, column in lost.items() if not any(map(column.answers_to, named))]:
        raise DeportfolioError(
            f"{start} {', '.join(names)}. {cure}, or give --add {names[0]} to run that preset anew, or "
            f"--remove {names[0]} to do without it."
        )
    if more_cases and not lost:
        raise DeportfolioError(f"{start} the problems that it learnt. {cure}, or delete it to start afresh.")


def remove(tables: Tables, selector: Selector, name: str) -> list[str]:
    """Take out the preset `name`, or else all presets of the variant `name`. Return their names."""
    columns = [column for table in tables.values() for column in table.columns]
    columns += [column for model in selector.models.values() for column in model.columns]
    labels = [column.preset.label for column in columns]
    name = spelling(name, known := [*labels, *(column.preset.variant for column in columns)])
    if name not in known:
        raise unknown("preset", name, known, selector.source)
    gone = {name} if name in labels else {one.preset.label for one in columns if one.answers_to(name)}
    for table in tables.values():
        table.keep_columns([i for i, column in enumerate(table.columns) if column.preset.label not in gone])
    return sorted(gone)


def refuse_gaps(tables: Tables, newcomers: Collection[str]) -> None:
    """Refuse portfolios that leave some budget without a preset. `newcomers` are the kinds that get one."""
    for kind, table in tables.items():
        reached = 0.0
        members = [table.columns[place] for place in table.used_for("portfolio")]
        for column in sorted(members, key=lambda column: column.min_budget):
            if column.min_budget <= reached:
                reached = max(reached, column.max_budget or np.inf)
        if reached < np.inf and kind not in newcomers:
            raise DeportfolioError(
                f"that would leave no preset for {kind} problems at some budgets; --add another one too"
            )


def renew(table: TrainingTable, folder: Path) -> dict[int, list[int]]:
    """Empty the columns whose plugin has changed. Return the rows that each had been run on."""
    emptied = {}
    for place, column in enumerate(table.columns):
        if column.is_built_in() and not column.plugins:
            continue
        if (preset := _current(column, folder)) is None:
            continue
        rows = np.flatnonzero(~np.isnan(table.values[:, place])).tolist()
        # A table of an earlier format knows the code of a column, but not its package.
        now = revision(preset) if column.plugins else re.sub("@[^/]*", "", revision(preset))
        if preset != column.preset or now.partition("/")[2] != table.revisions[place].partition("/")[2]:
            table.values[:, place], table.revisions[place], emptied[place] = np.nan, revision(preset), rows
        table.columns[place] = replace(column, preset=preset).stamped()
    return emptied


def _current(column: Column, folder: Path) -> Preset | None:
    """A column's preset as it can run today, if at all. One that a plugin ships follows the plugin's file."""
    label, fits = column.preset.label, column.obstacle() is None
    files = registry().presets if label in column.plugins else {} if fits else preset_files(folder)
    with suppress(DeportfolioError):
        if label in files and (found := find_preset(files[label])).engines:
            return replace(found, prior=None)
    return column.preset.updated({}) if fits else None
