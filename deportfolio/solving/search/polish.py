"""One local search from one point: which methods it takes, and what it found."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.local_search import LocalSearch
from deportfolio.contract.parameters import Value
from deportfolio.contract.variant import Array
from deportfolio.solving.evaluation.account import Account
from deportfolio.solving.evaluation.outputs import Layout
from deportfolio.solving.evaluation.points import Point
from deportfolio.solving.evaluation.record import Turn
from deportfolio.solving.geometry.basins import Basin
from deportfolio.solving.geometry.space import Space
from deportfolio.solving.search.blame import at_work
from deportfolio.solving.search.bounds import leave_bounds, touch_bounds
from deportfolio.solving.search.context import Context
from deportfolio.solving.search.integers import IntegerMoves
from deportfolio.solving.search.kinks import has_settled, rests_on_kink
from deportfolio.solving.search.methods import Methods, choose_methods
from deportfolio.solving.search.monitor import Blocked, Monitor, Needless, Trajectory
from deportfolio.solving.search.neighbourhood import Descent, Neighbourhood, Paused

_DETOUR = 3
"""A brief descent may take so many times as long while it is outside the feasible region."""


class Polished(NamedTuple):
    best: Point
    finished: bool
    """Whether it stopped of its own accord, within its limit."""
    converged: bool
    """Whether searching on around it is pointless: it is a smooth minimum, or far above a known one."""
    trajectory: Trajectory
    basin: Basin | None
    """The minimum that it came to rest in."""
    onward: Point
    """Where to go on from, unless it has finished."""


class Polisher:
    """Makes local searches by the method `name`, and adds the minima that they end in to the basins.

    Integers stay fixed unless `adaptive`. Without a name, or where that method cannot take the problem, the
    usual one is used, which also finishes what any other leaves. `lengths` gives those of a space's axes near
    a point, where a prior knows them.
    """

    def __init__(
        self,
        context: Context,
        rng: np.random.Generator,
        adaptive: bool,
        name: str | None = None,
        params: Mapping[str, Value] | None = None,
        lengths: Callable[[Space, Array], Array] | None = None,
    ) -> None:
        self._lengths = lengths
        self._rng, self._asked = rng, (adaptive, name, params or {})
        self._evaluator, self._scales, self._basins, self._policy = self._context = context
        self._reals = context.scales.plain.continuous
        self._moving = self._reals | adaptive
        self._mixed = adaptive and not self._reals.all()
        self._chosen: tuple[Layout, Methods] | None = None
        self._rescued: Point | None = None
        self.warped = False
        """Whether sized searches move the variables by factors, and not by sums."""

    @property
    def _methods(self) -> Methods:
        """They are chosen anew once the first outputs show whether there are constraints or residuals."""
        if self._chosen is None or self._chosen[0] != self._evaluator.layout:
            methods = choose_methods(self._evaluator, int(self._reals.sum()), len(self._reals), *self._asked)
            self._chosen = self._evaluator.layout, methods
        return self._chosen[1]

    @property
    def least(self) -> float:
        """The fewest evaluations worth giving to a search; infinite where none can work."""
        n, sequence = np.count_nonzero(self._moving), self._methods.sequence
        return min(2 * int(n) + 4, sequence[0].least_budget(int(n))) if n and sequence else np.inf

    @property
    def has_stalled(self) -> bool:
        """Whether a descent has needed a rescue."""
        return self._rescued is not None

    def turn(self, phase: str) -> str:
        """The phase for a turn of its first method. The probe's descents count as the probe."""
        return phase if phase == "probe" else Turn.of(self._methods.sequence[0].name, phase)

    @property
    def pausable(self) -> bool:
        return self._methods.sequence[0].pausable

    def __call__(
        self,
        start: Point,
        account: Account,
        phase: str = "polish",
        *,
        independent: bool = True,
        radius: float = 0.1,
        impatient: bool = False,
        sized: bool | None = None,
        most: int = 0,
        trial: float = np.inf,
    ) -> Polished:
        """Search from `start` on `account`. `radius` is that of a `LocalProblem`.

        A start is `independent` if it could have lain anywhere in the box. An `impatient` search pauses
        when it crawls. `sized` is the hypothesis about scale, by default the likelier. A rescue takes
        up to `most` evaluations, and may raise the account's limit to that. It pauses unless it gains within
        `trial` evaluations.
        """
        monitor = Monitor(self._context, start, impatient, patient=self._mixed)
        descent = Descent(
            self._evaluator, start, account, self.turn(phase), lambda: monitor.iterated(descent), trial
        )
        sized = self._scales.is_loose(start.x) if sized is None else sized
        finished, converged, smooth, settled, rescuer = True, True, False, False, self._methods.rescuer
        try:
            with np.errstate(all="ignore"):  # differences of huge values overflow, which only ends a descent
                with suppress(Blocked):
                    monitor.may_block = rescuer is not None
                    smooth = self._settle(descent, radius, sized)
                if not smooth and rescuer and self._has_stalled_in_front(descent):
                    if not most:
                        raise Paused
                    account.limit = min(max(account.limit, most), account.spent + most)
                    monitor.begin_rescue()
                    smooth = self._rescue(descent, rescuer)
                converged = smooth
        except Paused:
            finished = converged = False
        except Needless:
            settled = has_settled(monitor.trajectory)
        except np.linalg.LinAlgError:  # a model that rounding has spoilt; the user's errors come wrapped
            converged = False
        if descent.leads:
            account.limit += 2  # even a descent that has spent its own share
            with suppress(Paused):
                touch_bounds(descent)
        minimum = (smooth or settled) and not rests_on_kink(self._context, descent)
        best = descent.best
        self._scales.refuted = False
        monitor.trajectory.append((descent.account.spent, *best.standing))
        basin = (
            self._basins.add(best, self._scales.lengths(best.x), smooth, independent, minimum)
            if finished
            else None
        )
        return Polished(
            best,
            finished,
            converged and bool(self._moving.all()),
            monitor.trajectory,
            basin,
            descent.onward(),
        )

    def _has_stalled_in_front(self, descent: Descent) -> bool:
        """Whether it holds the run's best point, and that has not been through a rescue."""
        best, rescued = descent.best, self._rescued
        return descent.leads and bool(self._reals.any()) and not (rescued and rescued.ties(best))

    def _rescue(self, descent: Descent, rescuer: LocalSearch) -> bool:
        self._rescued, sized = descent.best, self._scales.is_loose(descent.best.x)
        smooth = self._search(descent, self._policy.radii[1], sized, [rescuer, *self._methods.sequence[-1:]])
        self._rescued = descent.best
        return smooth

    def _settle(self, descent: Descent, radius: float, sized: bool) -> bool:
        """Search, and again whenever a variable on a bound does better elsewhere. True if smooth."""
        while True:
            try:
                smooth = self._search(descent, radius, sized, self._methods.sequence)
            except Needless:
                if not leave_bounds(descent):
                    raise
            else:
                if not leave_bounds(descent):
                    return smooth

    def _apply(
        self,
        method: LocalSearch,
        descent: Descent,
        moving: NDArray[np.bool_],
        sized: bool,
        radius: float,
    ) -> bool:
        sizes = self._scales.sizes(descent.best.x, sized and not method.plain_box)
        descent.watched = not method.plain_box
        if isinstance(descent.phase, Turn) and descent.phase.engine != method.name:
            descent.phase = Turn.of(method.name, descent.phase)
        space = self._scales.warped(sizes) if method.handles_integers or self.warped else self._scales.plain
        problem = Neighbourhood(
            descent, descent.best, space, sizes, moving, self._rng, radius, method.handles_batches
        )
        if self._lengths:
            problem.shorten(self._lengths(space, descent.best.x)[moving])
        with at_work(type(method), self._evaluator.plugins):
            return bool(method.search(problem))

    def _search(self, descent: Descent, radius: float, sized: bool, methods: list[LocalSearch]) -> bool:
        """True if it ends in a smooth minimum."""
        if methods[0].handles_integers and (moving := self._moving & ~self._scales.plain.categorical).any():
            self._apply(methods[0], descent, moving, sized, radius)
            methods = methods[1:] or methods
        if not self._mixed:
            return self._descend(descent, methods, radius, sized)
        space, sizes = self._scales.plain, self._scales.sizes(descent.best.x, sized)
        moves = IntegerMoves(
            descent, space, sizes, lambda start: self._follow(descent, start, sized), self._policy
        )
        moves.settle()
        # Reals that are polished to the last digit under the wrong integers are polished in vain.
        self._follow(descent, descent.best, sized)
        moves.settle()
        while True:
            while moves.lead():
                moves.settle()
            smooth = not self._reals.any() or self._descend(descent, methods, radius, sized)
            if not moves.settle():
                return smooth

    def _follow(self, descent: Descent, start: Point, sized: bool) -> None:
        """Descend the reals briefly from `start`, as a part of `descent`."""
        if not ((usual := self._methods.usual) and self._reals.any() and start.f < np.inf):
            return
        policy, iterates, goal = self._policy, [start], descent.best

        def iterated() -> None:
            if brief.onward() is not brief.best:  # it travels outside the feasible region, and needs longer
                account.limit = min(account.spent + brief_limit, _DETOUR * brief_limit)
                return
            iterates.append(best := brief.best)
            if len(iterates) > 2 and iterates[-3].violation == 0:
                gain, gap = iterates[-3].f - best.f, best.f - goal.f
                hopeless = gain < policy.hopeless * gap
                settled_ahead = gap <= 0 and gain < policy.outclassed * (start.f - best.f)
                if hopeless or settled_ahead:
                    raise Needless

        brief_limit = policy.following * (int(self._reals.sum()) + 2)
        account = Account(brief_limit, parent=descent.account)
        brief = Descent(self._evaluator, start, account, descent.phase, iterated)
        with suppress(Paused, Needless):
            self._descend(brief, [usual], policy.radii[-1], sized)
        descent.absorb(brief)

    def _descend(self, descent: Descent, methods: list[LocalSearch], radius: float, sized: bool) -> bool:
        """Move the reals by each method in turn."""
        smooth = any(self._apply(m, descent, self._reals, sized, radius) and m.finishes for m in methods)
        if self._evaluator.constrained:  # a constraint may hold only exactly on a bound
            touch_bounds(descent)
        return smooth
