"""Spending a race's runs on the parameters that matter: the sampler draws those, and the rest are held."""

import warnings
from collections.abc import Sequence

import numpy as np
import optuna
from optuna.importance import PedAnovaImportanceEvaluator
from optuna.trial import FrozenTrial, create_trial

from deportfolio.contract.parameters import Size, Value
from deportfolio.contract.presets import Preset
from deportfolio.racing.space import SearchSpace

_LEAST_CHANCE = 0.5
"""Even a parameter that seems idle is drawn in this share of the trials, since few runs can mislead."""
_MATTERING = 0.25
"""A parameter with this share of the largest importance is always drawn."""
_FEWEST_TRIALS = 24
"""It takes so many trials to tell what matters."""
_BACK_TO_DEFAULT = 0.3
"""So often a held parameter takes its default in place of the leader's value, so that idle changes fade."""


def chances(space: SearchSpace, trials: Sequence[FrozenTrial]) -> dict[str, float]:
    """For each of Optuna's parameters, the chance that the next trial draws it.

    The first round is mostly about sizes, since those of a paper suit only its own budget.
    """
    axes = {space.key(v, name): axis for v, b in space.branches.items() for name, axis in b.axes.items()}
    if len(trials) <= 1:
        found = {key: float(isinstance(axis.parameter, Size)) for key, axis in axes.items()}
    elif len(scored := [trial for trial in trials if trial.value is not None]) < _FEWEST_TRIALS:
        return dict.fromkeys(axes, 1.0)
    else:
        study = optuna.create_study(direction="maximize")  # the evaluator would ignore pruned trials
        study.add_trials(
            create_trial(params=t.params, distributions=t.distributions, value=t.value) for t in scored
        )
        with warnings.catch_warnings(action="ignore"):  # of a conditional parameter that few trials have
            shares = PedAnovaImportanceEvaluator(target_quantile=0.25, evaluate_on_local=False).evaluate(
                study
            )
        found = {key: shares.get(key, 0.0) for key in axes}
    enough = _MATTERING * max(found.values(), default=0.0) or 1.0
    least = max(_LEAST_CHANCE, 2 / max(len(axes), 1))
    return {key: max(share / enough, least) for key, share in found.items()}


def held(
    space: SearchSpace, chance: dict[str, float], leader: Preset, rng: np.random.Generator
) -> dict[str, Value]:
    """The values of the parameters that one trial does not draw."""
    defaults: dict[str, Value] = {}
    for branch in space.branches.values():
        defaults = space.locate(branch.defaults)[0] | defaults
    leading = defaults | space.locate(leader)[0]
    return {
        key: (defaults if key in defaults and rng.random() < _BACK_TO_DEFAULT else leading)[key]
        for key in chance
        if rng.random() > chance[key] and key in leading
    }
