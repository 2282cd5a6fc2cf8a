"""A run seen as scipy sees one: generations, a population, and a tolerance that ends it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from deportfolio.contract.variant import Batch
from deportfolio.solving.evaluation.evaluator import Evaluator
from deportfolio.solving.evaluation.points import concatenate, order, take
from deportfolio.solving.run import Run
from deportfolio.solving.search.stopping import convergence, found_at

CONVERGED = "Optimization terminated successfully."
STOPPED = "callback function requested stop early"
EXHAUSTED = "Maximum number of iterations has been exceeded."

_STANDING_GENERATIONS = 5
"""At `maxiter`, a minimum that two searches have reached is settled if it has stood for so long."""
_NOISY_GENERATIONS = 100
"""Under noise no two starts agree, and a small standard error can be had anywhere, so length must serve."""


@dataclass(frozen=True)
class Terms:
    """How long a run may be, in scipy's words."""

    size: int
    """The evaluations in a generation."""
    maxiter: int
    tol: float
    atol: float

    @property
    def most(self) -> int:
        return (self.maxiter + 1) * self.size

    @property
    def may_converge(self) -> bool:
        return self.tol > 0 or self.atol > 0

    def margin(self, value: float) -> float:
        """Values this close to `value` count as the same."""
        return self.atol + self.tol * abs(value)


class Generations:
    """Cuts a run into generations. `report` hears of each, and a true answer stops the run.

    The probe, up to its first hop, stands for the first population, and the generations share what it leaves.
    A batch is never split, so that each report tells of new evaluations.
    """

    def __init__(self, terms: Terms, report: Callable[[float], object] | None) -> None:
        self._terms, self._report = terms, report
        self._first: list[Batch] = []
        self._last = terms.size
        """The evaluations at which the last generation ended."""
        self._trials: list[float] = []
        self._gathered = False
        """Whether a population has passed scipy's test of convergence."""
        self.nit = 0
        self.message: str | None = None
        """Why the run ended, once that is decided here."""

    def after_batch(self, run: Run) -> bool:
        """Whether the run is over."""
        evaluator, terms = run.evaluator, self._terms
        assert evaluator.latest
        if evaluator.nfev - len(evaluator.latest.f) < terms.size:
            self._first.append(Batch(*(field.copy() for field in evaluator.latest.batch())))
        if evaluator.phase == "search" and not self._gathered:
            self._note_spread(evaluator)
        if run.preset is None and not run.probed.landings and evaluator.nfev < terms.most:
            self._last = max(self._last, evaluator.nfev)
            return False
        while not self.message and self._due(evaluator.nfev, evaluator.limits.budget):
            self.nit, self._last = self.nit + 1, evaluator.nfev
            progress = self._convergence(run)
            if self._report and self._report(progress):
                self.message = STOPPED
            elif progress >= 1:
                self.message = CONVERGED
        return self.message is not None

    def _due(self, nfev: int, planned: int) -> bool:
        """Whether a generation has had its share of the evaluations, or the search all that it planned."""
        left = self._terms.maxiter - self.nit
        return left > 0 and (
            (nfev - self._last) * left >= self._terms.most - self._last or self._last < nfev == planned
        )

    def _convergence(self, run: Run) -> float:
        """How much of the search that must pass without a gain has passed; the run ends at 1."""
        evaluator, terms, answer = run.evaluator, self._terms, run.answer()
        if not terms.may_converge or answer is None or answer.point.violation > 0:
            return 0.0
        margin = terms.margin(answer.point.f)
        if evaluator.noisy:  # its answer is only made at the end of what was planned
            least = max(evaluator.limits.budget, min(_NOISY_GENERATIONS * terms.size, terms.most))
            return float(evaluator.nfev >= least and answer.error <= margin)
        return convergence(run.context, margin)

    def is_settled(self, run: Run) -> bool:
        """Whether scipy would report success, although `maxiter` came before we would have stopped."""
        evaluator, terms, top = run.evaluator, self._terms, run.basins.top
        if not terms.may_converge or evaluator.best is None:
            return False
        margin = terms.margin(evaluator.best.f)
        confirmed = top is not None and top.visits > 1 and top.point.f - evaluator.best.f <= margin
        stood = evaluator.nfev - found_at(evaluator, margin) >= _STANDING_GENERATIONS * terms.size
        return self._gathered or (confirmed and stood)

    def _note_spread(self, evaluator: Evaluator) -> None:
        """scipy's own test, on the better half of the latest trials, as they stand for the survivors."""
        assert evaluator.latest
        self._trials = [*self._trials, *evaluator.latest.f[evaluator.latest.violation == 0].tolist()]
        if len(self._trials) >= self._terms.size:
            better, self._trials = np.sort(self._trials)[: len(self._trials) // 2], []
            with np.errstate(all="ignore"):
                self._gathered = bool(better.std() <= self._terms.margin(better.mean()))

    def population(self, run: Run) -> dict[str, Any]:
        """The answer, then the best of the variant's latest points, then the run's first points."""
        size, answer = self._terms.size, run.answer()
        assert answer
        parts = [answer.point.batch()]
        if recent := run.searching and run.searching.recent():
            latest = concatenate(recent)
            parts.append(take(latest, order(latest)[: size - 1]))
        # A search that ends early may know fewer points than a population has, and then repeats them.
        known = concatenate(parts + self._first)
        members = take(known, np.arange(size) % len(known.f))
        return {
            "population": members.x,
            "population_energies": np.where(members.violation, np.inf, members.f),
        }
