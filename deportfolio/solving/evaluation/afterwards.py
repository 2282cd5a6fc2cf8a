"""Evaluating a fit's whole residuals after its search, and not again when it is resumed.

A checkpoint logs these points as they come, and they are looked up by place. Residuals that are too long to
log whole are logged as sketches once the work is done, together with its conclusion.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from deportfolio.problems.arrays import Array
from deportfolio.solving.evaluation.checkpoint import Checkpoint
from deportfolio.solving.evaluation.evaluator import Evaluator
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.returns import sketched
from deportfolio.solving.evaluation.sources import Source

_PHASE = "errors"
_CONCLUSION = "\0conclusion"
"""The key of a conclusion among the extras of the first logged point."""


def is_whole(outputs: Outputs) -> bool:
    """Whether one point's outputs hold its residuals themselves, and not a sketch of them."""
    with np.errstate(all="ignore"):
        gap = abs(np.nansum(outputs.residuals**2) - outputs.objective[0])
    return outputs.layout.residuals > 0 and bool(gap <= 1e-10 * outputs.objective[0])


class Afterwards:
    """Evaluates one point at a time within what the run has held back, and keeps the best: `x` and `best`."""

    def __init__(self, evaluator: Evaluator, source: Source, log: Checkpoint | None) -> None:
        self._evaluator, self._source, self._log, limits = evaluator, source, log, evaluator.limits
        # An older checkpoint may hold more of the budget than the search is given today.
        self._limit = limits.held_back + min(evaluator.nfev, max((limits.budget, *limits.extensions)))
        self._records = log.afterwards if log else []
        self._logged = {r.x.tobytes(): r.outputs for r in self._records if not _conclusion(r.outputs)}
        self._sketches: list[tuple[Array, Outputs]] = []
        self.x, self.best = np.empty(0), Outputs.failed()

    @property
    def left(self) -> int:
        return self._limit - self._evaluator.nfev

    def __call__(self, x: Array) -> Outputs:
        evaluator, logged = self._evaluator, self._logged.get(x.tobytes())
        outputs = self._evaluate(x) if logged is None else logged
        kept = Outputs(outputs.table.copy(), outputs.layout, outputs.extras, outputs.names)
        np.nan_to_num(kept.residuals, copy=False)
        short = sketched(kept, len(x))
        if short is not kept:
            self._sketches.append((x, short))
        elif self._log and logged is None:
            self._log.log_afterwards(x[None], outputs)
        evaluator.count(x[None], short, _PHASE, replayed=logged is not None)
        if not len(self.x) or (evaluator.best and (evaluator.best.x == x).all()):
            self.x, self.best = x, outputs
        return outputs

    def _evaluate(self, x: Array) -> Outputs:
        reply = self._source(x[None].copy)
        if reply.error:
            raise reply.error
        return reply.outputs

    def note(self, start: Array, absolute_sigma: bool, conclusion: Sequence[Any]) -> None:
        """Log what was concluded from `start`, unless it can be worked out again from the logged points."""
        if self._log and self._sketches and conclusion:
            x, parts = zip(*self._sketches, strict=True)
            outputs = Outputs.join(parts)
            first, *rest = outputs.extras or [{}] * len(x)
            outputs.extras = [first | {_CONCLUSION: [start.tolist(), absolute_sigma, *conclusion]}, *rest]
            self._log.log_afterwards(np.array(x), outputs)

    def recall(self, start: Array, absolute_sigma: bool) -> list[Any]:
        """Replay what `note` has logged, if anything. The whole residuals cost one evaluation again."""
        for _, x, outputs in self._records:
            noted = _conclusion(outputs)
            if noted[:2] == [start.tolist(), absolute_sigma] and len(x) <= self.left:
                assert outputs.extras and self._evaluator.best
                del outputs.extras[0][_CONCLUSION]
                self._evaluator.count(x, outputs, _PHASE, replayed=True)
                self.x = self._evaluator.best.x
                self.best = self._evaluate(self.x)
                return noted[2:] if is_whole(self.best) else []
        return []


def _conclusion(outputs: Outputs) -> list[Any]:
    noted: list[Any] = outputs.extras[0].get(_CONCLUSION, []) if outputs.extras else []
    return noted
