"""Fitting the relay to forked runs. The states are kept beside the training tables."""

from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.npz import read_npz, write_npz
from deportfolio.contract.registry import registry
from deportfolio.contract.variant import Array
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.runs import Task
from deportfolio.selection.drawing import fork_tasks
from deportfolio.selection.features import NAMES, UNKNOWN
from deportfolio.selection.forest import Forest
from deportfolio.selection.forks import Forking, State
from deportfolio.selection.model import Model
from deportfolio.selection.progress import row
from deportfolio.selection.recipe import TrainingRecipe
from deportfolio.selection.relay import Relay
from deportfolio.selection.selector import FILE, Selector
from deportfolio.selection.table import revision
from deportfolio.solving.search.turns import Option

_TREES, _LEAF, _SHARE = 40, 6, 0.4
_FOLDS = 5
_MARGINS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)
"""In decades. The last is for an option that pays at none."""


def forks_path(folder: Path, kind: str) -> Path:
    return folder / FILE.with_name(f"forks-{kind}.npz")


def train_relay(dispatcher: Dispatcher, recipe: TrainingRecipe, kind: str, first: Selector) -> Relay | None:
    """Fork the recipe's cases from the choices of the selector `first`, and learn which turns pay."""
    options, tasks = recipe.parts[kind].options, fork_tasks(recipe, kind)
    if not tasks:
        return None
    path, key = forks_path(dispatcher.artifacts, kind), _key(first.models[kind], options, tasks)
    if not (path.exists() and _stored_key(path) == key):
        runs = dispatcher.map(Forking(first, options), tasks, f"Forked runs, {kind}")
        save_states(path, [state for run in runs for state in run], key)
    states = load_states(path)
    under_way = sorted({name for state in states for name in state.features} - set(NAMES))
    return fit_relay(states, options, [*first.models[kind].features, *under_way], recipe.seed)


def _key(model: Model, options: Sequence[Option], tasks: Sequence[Task]) -> str:
    """A hash of what decides the states, so that a training that is repeated finds them again."""
    versions = [registry().revision(*option.item) for option in options]
    text = repr((list(map(revision, model.presets)), model.header(), options, versions, tasks))
    return sha256(text.encode() + model.forest.values.tobytes()).hexdigest()


def _stored_key(path: Path) -> str:
    with read_npz(path) as (header, _):
        return str(header["key"])


def fit_relay(states: Sequence[State], options: Sequence[Option], features: list[str], seed: int) -> Relay:
    """An option that was never tried is left out."""
    relay = Relay([], features, [], [])
    for option in options:
        if own := [state for state in states if option.name in state.merits]:
            x = np.array([row(state.features, features) for state in own])
            gains = np.array([state.gain(option.name) for state in own])
            families = np.unique([state.family for state in own], return_inverse=True)[1]
            relay.options.append(option)
            relay.forests.append(_forest(x, gains, seed))
            relay.margins.append(_margin(x, gains, families, seed))
    return relay


def _forest(x: Array, gains: Array, seed: int) -> Forest:
    return Forest.fit(x, gains[:, None], trees=_TREES, leaf=_LEAF, share=_SHARE, seed=seed)


def _margin(x: Array, gains: Array, families: NDArray[np.intp], seed: int) -> float:
    """The margin that gains most, less two standard errors, on families that the forest has not seen."""
    folds, predicted = families % _FOLDS, np.zeros(len(gains))
    for fold in np.unique(folds) if folds.any() else ():
        unseen = folds == fold
        predicted[unseen] = _forest(x[~unseen], gains[~unseen], seed).predict(x[unseen])[:, 0]
    earned = gains[:, None] * (predicted[:, None] > _MARGINS)
    sure = earned.mean(axis=0) - 2 * earned.std(axis=0) / np.sqrt(len(gains))
    return _MARGINS[int(sure.argmax()) if sure.max() > 0 else -1]


def save_states(path: Path, states: Sequence[State], key: str) -> None:
    names = sorted({name for state in states for name in state.features})
    header = {
        "key": key,
        "features": names,
        "families": [state.family for state in states],
        "merits": [{name: np.round(own, 3).tolist() for name, own in one.merits.items()} for one in states],
    }
    write_npz(path, header, {"features": np.array([row(one.features, names) for one in states], np.float16)})


def load_states(path: Path) -> list[State]:
    with read_npz(path) as (header, arrays):
        rows = (zip(header["features"], values, strict=True) for values in arrays["features"].tolist())
        features = [{name: value for name, value in pairs if value != UNKNOWN} for pairs in rows]
        return list(map(State, header["families"], features, header["merits"]))
