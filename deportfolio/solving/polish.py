"""One local search from one point: which methods it takes, when it is given up, and what it found."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deportfolio.solving.basins import Basin, Basins
from deportfolio.solving.batches import Point
from deportfolio.solving.evaluator import Evaluator
from deportfolio.solving.local import bfgs, cma, quadratic, shor, simplex, slsqp
from deportfolio.solving.local.gradient import descend
from deportfolio.solving.local.integers import IntegerMoves
from deportfolio.solving.local.neighbourhood import Allowance, AllowanceSpent, Neighbourhood
from deportfolio.solving.scales import Scales

MAX_CONSTRAINED = 300
"""SLSQP's work on each step grows with the cube of the number of variables."""
_OUTCLASSED = 1e-3
_WINDOW = 4
"""A descent is given up if this many iterations close less than _OUTCLASSED of its gap to the run's best."""
_CRAWL, _STEADY = 1e-2, 0.1
"""A descent crawls if an iteration gains less than the first share of the value, while its gains fall more
slowly than the second factor from one stretch to the next: it is neither getting far nor converging."""
_FOLLOWING = 8
"""The reals follow a move of the integers for about this many iterations."""
_HOPELESS, _SETTLED = 0.3, 1e-3
"""They stop sooner if two iterations close less than the first share of the gap to the point to beat, or
have passed it and add less than the second share to their gain."""
_CONTENDERS = 3
"""Integers are searched thoroughly only from a point that would be among this many best minima."""
_MODEL_POINTS = 60
"""Evaluations for each variable after which a search on models hands over to gradients, which are quicker."""
_VERY_LOOSE = 8.0
_WARPED_SHARE = (0.2, 0.7)
"""How often a descent moves loose variables by factors, not amounts: below and above _VERY_LOOSE. That
straightens the valleys of products and powers but bends those of sums, so a run tries both."""


class Polished(NamedTuple):
    best: Point
    finished: bool
    """Whether it stopped of its own accord, within its allowance."""
    converged: bool
    """Whether searching on around it is pointless: it is a smooth minimum, or far above a known one."""
    trace: list[tuple[int, float, float]]
    """(evaluations spent, violation, value) of the best point at each iteration."""
    basin: Basin | None
    """The minimum that it came to rest in."""


class _Needless(Exception):
    """The descent is settling far above the run's best point, or into a known minimum."""


class Polisher:
    """Makes local searches, and adds the minima that they end in to `basins`.

    Integers stay fixed unless `adaptive`. A method that cannot take the problem's size or its constraints
    gives way to gradients, which also finish what any other method leaves.
    """

    def __init__(
        self, evaluator: Evaluator, scales: Scales, basins: Basins, rng: np.random.Generator, adaptive: bool
    ) -> None:
        self._evaluator, self._scales, self._basins, self._rng = evaluator, scales, basins, rng
        self._reals = ~scales.plain.integer
        self._moving = self._reals | adaptive
        self._mixed = adaptive and not self._reals.all()
        n, too_many = int(self._moving.sum()), evaluator.constrained and self._reals.sum() > MAX_CONSTRAINED
        self.least = np.inf if n == 0 or too_many else 2 * n + 4
        """The fewest evaluations worth giving to a search; infinite where none can work."""

    def __call__(
        self,
        start: Point,
        limit: int,
        method: str,
        phase: str = "polish",
        independent: bool = True,
        radius: float = 0.1,
        impatient: bool = False,
    ) -> Polished:
        """Search from `start` for at most `limit` evaluations. `radius` is the first spread of "cma".

        A start is `independent` unless it was made from a known minimum. An `impatient` search pauses
        when it crawls.
        """
        allowance, rival = Allowance(self._evaluator, start, limit, phase), self._evaluator.best or start
        trace: list[tuple[int, float, float]] = []
        lengths, window = self._scales.lengths(rival.x), _WINDOW + len(self._reals) // 2

        def iterated() -> None:
            best = allowance.best
            trace.append((allowance.spent, *best[:2]))
            if len(trace) > _WINDOW and not self._mixed:
                _, violation, then = trace[-1 - _WINDOW]
                if violation == 0 == rival.violation and 0 < then - best.f < _OUTCLASSED * (best.f - rival.f):
                    raise _Needless
            if impatient and best.violation == 0 and len(trace) > 2 * window:
                lately, earlier = (
                    trace[-1 - window][2] - best.f,
                    trace[-1 - 2 * window][2] - trace[-1 - window][2],
                )
                if _STEADY * earlier < lately < _CRAWL * window * abs(best.f):
                    raise AllowanceSpent
            known = self._basins.around(best.x, lengths)
            if known and known.smooth and known.point[:2] <= best[:2]:
                raise _Needless

        allowance.iterated = iterated
        finished, converged, smooth = True, True, False
        try:
            with np.errstate(all="ignore"):  # differences of huge values overflow, which only ends a descent
                converged = smooth = self._search(allowance, method, radius)
        except AllowanceSpent:
            finished = converged = False
        except _Needless:
            pass
        except np.linalg.LinAlgError:  # a model that rounding has spoilt; the user's errors come wrapped
            converged = False
        best = allowance.best
        trace.append((allowance.spent, *best[:2]))
        basin = (
            self._basins.add(best, self._scales.lengths(best.x), smooth, independent) if finished else None
        )
        return Polished(best, finished, converged and bool(self._moving.all()), trace, basin)

    def _near(self, allowance: Allowance, moving: NDArray[np.bool_], warped: bool = False) -> Neighbourhood:
        return Neighbourhood(allowance, allowance.best, *self._scales.local(allowance.best.x, warped), moving)

    def _search(self, allowance: Allowance, method: str, radius: float) -> bool:
        if method == "cma" and len(self._moving) <= cma.MAX_VARIABLES:
            cma.cma(self._near(allowance, self._moving, warped=True), self._rng, radius)
        if not self._mixed:
            return self._descend(allowance, method)
        space, sizes = self._scales.local(allowance.best.x, False)
        moves = IntegerMoves(allowance, space, sizes, lambda start: self._follow(allowance, start))
        moves.settle()
        # Reals that are polished to the last digit under the wrong integers are polished in vain.
        self._follow(allowance, allowance.best)
        moves.settle()
        rivals = self._basins.found[_CONTENDERS - 1 : _CONTENDERS]
        if rivals and rivals[0].point[:2] < allowance.best[:2]:
            return False
        while True:
            while moves.lead():
                moves.settle()
            smooth = not self._reals.any() or self._descend(allowance, method)
            if not moves.settle():
                return smooth

    def _follow(self, allowance: Allowance, start: Point) -> None:
        """Descend the reals briefly from `start`, on the account of `allowance`."""
        if not self._reals.any() or start.f == np.inf:
            return
        limit = min(_FOLLOWING * (int(self._reals.sum()) + 2), allowance.limit - allowance.spent)
        brief = Allowance(self._evaluator, start, limit, allowance.phase)
        values, goal = [start], allowance.best

        def iterated() -> None:
            values.append(best := brief.best)
            if len(values) > 2 and values[-3].violation == 0:
                gain, gap = values[-3].f - best.f, best.f - goal.f
                if gain < _HOPELESS * gap or (gain < _SETTLED * (start.f - best.f) and gap <= 0):
                    raise _Needless

        brief.iterated = iterated
        with suppress(AllowanceSpent, _Needless):
            self._descend(brief, "bfgs")
        allowance.spent += brief.spent
        allowance.best = min(allowance.best, brief.best, key=lambda point: point[:2])

    def _descend(self, allowance: Allowance, method: str) -> bool:
        """Move the reals. True if that ends in a smooth minimum."""
        reals, constrained = self._reals, self._evaluator.constrained
        n = int(reals.sum())
        warped = self._rng.random() < _WARPED_SHARE[self._scales.looseness(allowance.best.x) > _VERY_LOOSE]
        if method == "simplex" and n <= simplex.MAX_VARIABLES:
            simplex.simplex(self._near(allowance, reals, warped))
        elif method == "shor" and n <= shor.MAX_VARIABLES and not constrained:
            shor.shor(self._near(allowance, reals, warped))
        elif method == "quadratic" and n <= quadratic.MAX_VARIABLES and not constrained:
            quadratic.quadratic(self._near(allowance, reals, warped), _MODEL_POINTS * n)
        own = method != "slsqp" and n <= bfgs.MAX_VARIABLES and not constrained
        return descend(self._near(allowance, reals, warped), bfgs.bfgs if own else slsqp.slsqp)
