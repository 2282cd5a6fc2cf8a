"""Spending a race's runs on the parameters that matter: a trial leaves the others at their defaults."""

import warnings
from collections.abc import Sequence

import numpy as np
import optuna
from optuna.importance import PedAnovaImportanceEvaluator
from optuna.trial import FrozenTrial, create_trial

from deportfolio.contract.parameters import Size, Value
from deportfolio.racing.space import SearchSpace

_LEAST_CHANCE = 0.4
"""Even a parameter that seems idle is varied in this share of the trials, since few runs can mislead."""
_MATTERING = 0.25
"""A parameter with this share of the largest importance is always varied."""
_FEWEST_TRIALS = 16
"""Until there are so many trials, sizes are taken to matter, since a paper's suit only its own budget."""


def chances(space: SearchSpace, trials: Sequence[FrozenTrial]) -> dict[str, float]:
    """For each of Optuna's parameters, the chance that the next trial varies it."""
    axes = {space.key(v, name): axis for v, b in space.branches.items() for name, axis in b.axes.items()}
    found = {key: float(isinstance(axis.parameter, Size)) for key, axis in axes.items()}
    if len(scored := [trial for trial in trials if trial.value is not None]) >= _FEWEST_TRIALS:
        study = optuna.create_study(direction="maximize")  # the evaluator would ignore pruned trials
        study.add_trials(
            create_trial(params=t.params, distributions=t.distributions, value=t.value) for t in scored
        )
        with warnings.catch_warnings(action="ignore"):  # of a conditional parameter that few trials have
            shares = PedAnovaImportanceEvaluator(target_quantile=0.25).evaluate(study)
        found = {key: shares.get(key, 0.0) for key in axes}
    enough = _MATTERING * max(found.values(), default=0.0) or 1.0
    least = max(_LEAST_CHANCE, 2 / max(len(axes), 1))
    return {key: max(share / enough, least) for key, share in found.items()}


def held(space: SearchSpace, chance: dict[str, float], rng: np.random.Generator) -> dict[str, Value]:
    """The parameters that one trial leaves at their defaults."""
    defaults: dict[str, Value] = {}
    for branch in space.branches.values():
        defaults = space.locate(branch.defaults)[0] | defaults
    return {key: defaults[key] for key in chance if rng.random() > chance[key] and key in defaults}
