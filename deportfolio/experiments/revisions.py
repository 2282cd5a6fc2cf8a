"""Which stored runs belong to a user's problem as it is now, with today's data and programs."""

from collections.abc import Iterable, Mapping
from hashlib import sha256

import numpy as np

from deportfolio.experiments.cases import OwnCase
from deportfolio.experiments.sources import random_points, source_of
from deportfolio.processes.child import time_limit
from deportfolio.solving.evaluation.recheck import Evaluation, evaluate_one, still_hold

_TRIES = 5
"""So many points are drawn, at most, to find one that has a value."""


def sample(task: tuple[OwnCase, float | None]) -> Evaluation:
    """On a worker: an evaluation by which to recognise the problem later."""
    case, seconds = task
    source = source_of(case, skip_errors=True)
    with time_limit(seconds):
        for x in random_points(case, _TRIES):
            if np.isfinite((row := evaluate_one(x, source))[0]):
                break
    return Evaluation(x, row)


def identify(task: tuple[OwnCase, Mapping[str, list[Evaluation]], float | None]) -> str | None:
    """On a worker: the first of these revisions whose evaluations still hold."""
    case, known, seconds = task
    source = source_of(case, skip_errors=True)
    with time_limit(seconds):
        return next((revision for revision, stored in known.items() if still_hold(stored, source)), None)


def new_revision(
    outline: str, inputs: Mapping[str, str], known: Iterable[str], evaluation: Evaluation
) -> str:
    """The known revisions count, since the problem may have changed only elsewhere than at the evaluation."""
    words = [outline, *known, *(f"{name!a}={digest}" for name, digest in sorted(inputs.items()))]
    return sha256(" ".join(words).encode() + evaluation.row.tobytes()).hexdigest()
