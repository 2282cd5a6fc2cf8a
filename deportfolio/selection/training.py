"""Training a selector: from a recipe, or by extending the table of an existing one."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from deportfolio.contract.hookspecs import PROJECT
from deportfolio.contract.presets import AUTO, Preset, find_preset
from deportfolio.contract.registry import registry
from deportfolio.errors import DeportfolioError
from deportfolio.experiments.cases import FileCase
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.selection import upkeep
from deportfolio.selection.assessment import assess
from deportfolio.selection.building import build_tables, built_in_variants
from deportfolio.selection.extension import Extension, column_of, kinds_of
from deportfolio.selection.forecast import Forecast, recipe_runs
from deportfolio.selection.model import Model
from deportfolio.selection.newcomers import worth
from deportfolio.selection.recipe import KINDS, TrainingRecipe
from deportfolio.selection.relay_training import train_relay
from deportfolio.selection.selector import FILE, Selector, find_selector
from deportfolio.selection.table import TrainingTable
from deportfolio.selection.upkeep import table_path as table_path

Say = Callable[[str], None]


def train(
    dispatcher: Dispatcher,
    recipe: TrainingRecipe | None = None,
    *,
    add: Sequence[str] = (),
    remove: Sequence[str] = (),
    problems: Sequence[Path] = (),
    budget: str | None = None,
    cases: int | None = None,
    seed: int = 0,
    max_evaluations: int | None = None,
    dry_run: bool = False,
    say: Say = lambda text: None,
) -> dict[str, Any]:
    """Write a selector and its tables under the dispatcher's artifacts, and return a summary.

    A kind of problem that `recipe` lacks starts from the table there, or else from the shipped one. What
    `add` names is run on the training rows, or on `cases` of them. A `dry_run` returns the forecast.
    """
    folder, jobs = dispatcher.artifacts, dispatcher.executor.jobs
    if recipe and max_evaluations:
        raise DeportfolioError("a recipe sets its own size; leave out --max-evaluations, and lower its cases")
    with nullcontext() if dry_run else _alone(folder, say):
        newcomers = list(
            {preset.label: preset for preset in (_newcomer(name, folder) for name in add)}.values()
        )
        stored = {
            kind: upkeep.stored_table(folder, kind)
            for kind in KINDS
            if not recipe or kind not in recipe.parts
        }
        old = find_selector(folder if stored else None, quiet=True)
        upkeep.refuse_losses(folder, old, stored, [*remove, *(preset.label for preset in newcomers)])
        building = list(recipe_runs(recipe)) if recipe else []
        if recipe:
            say(f"Building tables from the recipe. {Forecast.of(building, {}, jobs).sentence('about')}")
        built = build_tables(dispatcher, recipe) if recipe and not dry_run else {}
        # A dry run builds nothing, so it plans the rest on the tables that exist.
        tables = {
            kind: built.get(kind) or stored.get(kind) or upkeep.stored_table(folder, kind) for kind in KINDS
        }
        removed = [label for name in dict.fromkeys(remove) for label in upkeep.remove(tables, old, name)]
        if removed:
            wide = [preset for preset in newcomers if not column_of(preset).max_budget]
            upkeep.refuse_gaps(tables, {kind for preset in wide for kind in kinds_of(preset)})

        extension = Extension(dispatcher, tables, newcomers, problems, budget, cases, seed)
        if max_evaluations:
            extension.cap(max_evaluations)
        runs = list(extension.runs())
        own = list(dict.fromkeys(task.case for task in runs if isinstance(task.case, FileCase)))
        timings = dispatcher.timings(own) if own else {}
        if runs:
            forecast = Forecast.of(runs, timings, jobs).sentence("at most")
            say("\n".join([*extension.announcement(), f"{forecast} --max-evaluations sets a cap."]))
        if dry_run:
            if not (runs or building):
                say("No run is missing, so training would only fit the selector again.")
            return Forecast.of([*building, *runs], timings, jobs)._asdict()
        extension.carry_out()

        considered = set(old.considered if stored else ())
        if recipe and any(part.additions for part in recipe.parts.values()):
            considered |= set(built_in_variants())
        for kind, table in built.items():
            for column in (table.columns[place] for place in table.used_for("portfolio", "among")):
                about = {"portfolio": kind} if column.use == "portfolio" else {}
                _save(column.preset, folder, about, column.about)
        for preset in extension.made:
            _save(preset, folder, {"portfolio": kinds_of(preset)[-1]})
        models = {kind: Model.fit(table, ~table.held_out, seed) for kind, table in tables.items()}
        for kind, model in models.items():
            if recipe and kind in built:
                relay = train_relay(dispatcher, recipe, kind, Selector(models, []))
            else:
                relay = (kept := old.models[kind].relay) and kept.without([*remove, *removed])
            models[kind] = replace(model, relay=relay)
        _write(tables, models, considered, folder)
    obstacles = {one.preset.label: one.obstacle() for table in tables.values() for one in table.columns}
    return {
        "selector": folder / FILE,
        "runs": {"made": dispatcher.executed, "reused": dispatcher.reused},
        "skipped": extension.skipped,
        "removed": removed,
        "refreshed": extension.refreshed,
        "unusable": {label: why for label, why in obstacles.items() if why},
        **{kind: _summary(tables[kind], models[kind], extension.added[kind], seed) for kind in KINDS},
    }


@contextmanager
def _alone(folder: Path, say: Say) -> Iterator[None]:
    """Each training goes on from the tables of the one before, so those of one folder take turns."""
    lock = FileLock(folder / "train.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        say(f"Waiting for another `train` in {folder} to finish.")
        lock.acquire()
    except OSError as error:
        raise DeportfolioError(f"cannot lock {lock.lock_file}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def _newcomer(name: str, folder: Path) -> Preset:
    """A prior fits one family of problems only, so it stays out of the selector."""
    if (preset := find_preset(name, folder)).variant == AUTO:
        raise DeportfolioError(f"{name} holds only a prior, which the selector cannot use; run it with --alg")
    return replace(preset, prior=None)


def _save(preset: Preset, folder: Path, about: dict[str, str], role: str = "") -> None:
    """Write a preset that training made, so that its name can be run."""
    if preset.name not in ("", preset.polish_method) and preset.path is None:
        role = role or f"{preset.variant} with polish and restarts"
        preset.save(folder / "presets" / f"{preset.name}.toml", {**about, "role": role})


def _write(tables: upkeep.Tables, models: dict[str, Model], considered: set[str], folder: Path) -> None:
    # A plugin's variant counts as tried only while it has a column.
    considered = {name for name in considered if registry().packages.get(("variant", name)) == PROJECT}
    for kind, table in tables.items():
        table.save(table_path(folder, kind))
        considered |= {column.preset.variant for column in table.columns}
    Selector(models, sorted(considered)).save(folder / FILE)


def _summary(table: TrainingTable, model: Model, added: list[int], seed: int) -> dict[str, Any]:
    """Where there are newcomers, every preset is scored on their cases only, and they on each preset's."""
    training = ~table.held_out
    scores = table.scores()[training]
    made = np.isfinite(scores) & np.isfinite(scores[:, added]).all(axis=1, keepdims=True)
    chosen = np.array(table.used_for("portfolio", "among"))[model.judge(table.features[training]).choice]

    def mean(place: int, on: int) -> float:
        return float(scores[made[:, on], place].mean()) if made[:, on].any() else np.nan

    portfolio = [
        {
            "preset": table.columns[place].preset.label,
            **table.columns[place].preset.table(),
            "cases": int(made[:, place].sum()),
            "score": mean(place, place),
            "added_scores": {table.columns[new].preset.label: mean(new, place) for new in added},
            "chosen": float(np.mean(chosen == place)),
        }
        for place in table.used_for("portfolio")
    ]
    return {
        "cases": len(scores),
        "families": len(set(np.array(table.families)[training])),
        "portfolio": portfolio,
        "added": worth(table, added, seed),
        "held_out": assess(table, model),
    }
