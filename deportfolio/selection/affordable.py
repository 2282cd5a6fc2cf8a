"""Far from the training data, a variant that the model favours may not suit the problem's size at all."""

import numpy as np

from deportfolio.contract.presets import Preset
from deportfolio.contract.registry import registry
from deportfolio.solving.evaluation.evaluator import Evaluator
from deportfolio.solving.geometry.space import Space
from deportfolio.solving.search.stage import MAX_POPULATION_NUMBERS

_FEW_GENERATIONS = 3
_MANY_VARIABLES = 50
"""Up to this many, no preset's population is out of proportion to the budgets that it was trained on."""


def affordable(preset: Preset, evaluator: Evaluator) -> bool:
    """Whether the first population fits memory and budget, and a surrogate has few enough variables."""
    dimension, budget = max(Space(evaluator.problem.variables).dimension, 1), evaluator.limits.budget
    try:
        kind = registry().variant(preset.variant)
        size = kind(dimension, budget, np.random.default_rng(0), preset.params).initial_size()
    except (Exception, SystemExit):  # too large a size, or a plugin's fault that must not end others' runs
        return False
    return size * dimension <= MAX_POPULATION_NUMBERS and (
        dimension <= _MANY_VARIABLES or (size * _FEW_GENERATIONS <= budget and not kind.takes_history)
    )
