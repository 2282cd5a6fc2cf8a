"""Which measured facts moved a choice."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from deportfolio.selection.landscape import TOPICS, Seen, measured
from deportfolio.selection.model import Model

_STAND_INS = 24
"""So many training cases lend their features, in turn, in place of those of a topic."""
_FACTS = 3
_LEAST = 0.005
"""Decades of lead below which a fact has not moved the choice."""


def moving_facts(
    model: Model,
    features: Mapping[str, float],
    winner: int,
    allowed: NDArray[np.bool_],
    seen: Seen | None = None,
) -> list[str]:
    """The facts without which the `winner`'s lead over the other `allowed` presets would shrink most.

    They are told from the features in `seen`, by default all that were measured.
    """
    seen = measured(features) if seen is None else seen
    rivals = allowed & (np.arange(len(allowed)) != winner)
    topics = {sentence: topic for topic in TOPICS if (sentence := topic.say(seen))}
    lenders = model.examples[np.linspace(0, len(model.examples) - 1, _STAND_INS).astype(int)]
    own = np.array([features[name] for name in model.features])

    def lead(prefixes: tuple[str, ...]) -> float:
        lent = [name.startswith(prefixes) for name in model.features]
        expected = model.forest.predict(np.where(lent, lenders, own)).mean(axis=0)
        return float(expected[rivals].mean() - expected[winner])

    whole = lead(())
    moved = {sentence: whole - lead(topic.prefixes) for sentence, topic in topics.items()}
    return [fact for fact in sorted(moved, key=lambda fact: -moved[fact])[:_FACTS] if moved[fact] > _LEAST]
