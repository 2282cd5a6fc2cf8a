"""One life of a variant, from its first population until it is out of budget or has nothing more to give."""

from collections import deque
from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from deportfolio.contract.presets import Preset
from deportfolio.contract.registry import registry
from deportfolio.contract.variant import Array, Batch, folded
from deportfolio.errors import DeportfolioError
from deportfolio.solving.evaluation.points import Point, concatenate, order, take
from deportfolio.solving.evaluation.record import Turn
from deportfolio.solving.geometry.space import Space
from deportfolio.solving.search.blame import at_work
from deportfolio.solving.search.categories import Categories
from deportfolio.solving.search.context import Context

MAX_POPULATION_NUMBERS = 10**8
_SAMPLE_NUMBERS = 10**6
_GENERATIONS_PER_CHECK = 5
_POINTS_PER_CHECK = 60
_COLLAPSED = 1e-12
"""A spread in the cube that is little more than rounding."""
_AT_SEAM = 0.49
"""A population whose median is this far from the middle of a periodic axis presses on its ends."""


class Ending(Enum):
    SPENT = auto()
    PAUSED = auto()
    """Its turn is over. The stage can go on."""
    AT_SEAM = auto()
    """The population presses on the ends of a periodic axis, so a new stage should carry on across them."""
    EXHAUSTED = auto()
    """The population has converged or stalled."""


class Stage:
    """Runs a variant for up to `budget` evaluations, starting from the best `known` points in `space`."""

    def __init__(
        self,
        context: Context,
        preset: Preset,
        space: Space,
        budget: int,
        rng: np.random.Generator,
        known: Batch | None,
        independent: bool,
    ) -> None:
        self.independent = independent
        """Whether it has yet to be counted as a start that could have gone anywhere."""
        self._course: list[tuple[int, float, float]] = []
        """The evaluations used, and the standing of the middle trial, at each check."""
        self._evaluator = evaluator = context.evaluator
        kind = registry().variant(preset.variant)
        space = context.scales.plain if kind.plain_box else space
        self._policy, self._rng, self.space, self._known = context.policy, rng, space, known
        with at_work(kind, evaluator.plugins):
            self._variant = kind(space.dimension, budget, rng.spawn(1)[0], preset.params)
            if kind.contract > 1:
                self._variant.axes = space.kinds
            self._size = int(self._variant.initial_size())
            if self._size < 1:
                raise DeportfolioError(f"{kind.name}: initial_size() must be 1 or more, not {self._size}")
        self._turn = Turn.of(kind.name, "search")
        self._scales, self._basins, self._restarts = context.scales, context.basins, preset.restarts
        self._judged = preset.restarts or preset.adaptive
        needs_steering = bool((space.periodic | space.categorical).any())
        self._checked = self._judged or needs_steering or evaluator.limits.stop == "converged"
        may_be_continued = preset.polish > 0 or bool(evaluator.limits.extensions) or evaluator.noisy
        self._remember = self._checked or may_be_continued
        self._categories = Categories(space, self._policy.mutated, rng)
        self._recent: deque[Batch] = deque()
        self._recent_count = 0
        self._rival = evaluator.best
        self._records = [(np.inf, np.inf)] * 2
        self._idle_checks = 0
        self._started = False
        self.best: Point | None = None

    def recent(self) -> list[Batch]:
        """The last points evaluated, enough to choose a new first population from."""
        return [batch._replace(x=self.space.decode(batch.x)) for batch in self._recent]

    @property
    def used(self) -> int:
        return self._variant.used

    def is_on_course(self) -> bool:
        """Whether its middle trials would pass the run's best point, at the pace of their last stretch."""
        best, course = self._evaluator.best, self._course
        if best is None or len(course) < 3:
            return True
        (then, *before), (now, *after) = course[2 * len(course) // 3 - 1], course[-1]
        part = 0 if after[0] > 0 else 1  # the violation until it is 0, and then the value
        time = self._policy.turn * self._evaluator.remaining / (now - then)
        became_feasible = before[0] > after[0] == 0
        return became_feasible or (before[part] - after[part]) * time > after[part] - best.standing[part]

    def run(self, until: int, reserve: int, check: Callable[[], None]) -> Ending:
        """Search until the stage ends or has used `until` evaluations, leaving `reserve` of the run's.

        `check` is called every few generations, and may end the run.
        """
        self._turn = Turn.of(self._turn.engine, "search")
        with at_work(type(self._variant), self._evaluator.plugins):
            if not self._started and not self._start():
                return Ending.SPENT
            return self._generations(until, reserve, check)

    def _evaluate(self, u: Array) -> Batch:
        found = self._evaluator(self.space.decode(u), self._turn, self._policy.enough)
        if self.best is None or found.standing < self.best.standing:
            self.best = found.point()
        return Batch(u, found.f, found.violation, found.unmet)

    def _start(self) -> bool:
        variant, known = self._variant, self._known
        parts = []
        if variant.takes_history:
            known = self._history()
        if known is not None:
            u, rows = self.space.encode(known.x), order(known)
            inside = np.abs(u - 0.5).max(axis=1) <= 0.5 + _COLLAPSED
            rows = np.flatnonzero(inside) if variant.takes_history else rows[inside[rows]][: self._size]
            parts = [take(known._replace(x=u.clip(0, 1)), rows)]
            self.independent &= not len(rows)
        missing = max(self._size - sum(len(part.f) for part in parts), 0)
        if missing >= variant.budget:  # too small a budget for one generation: sample, in bounded memory
            step = max(1, _SAMPLE_NUMBERS // variant.dimension)
            for done in range(0, variant.budget, step):
                self._keep(self._sample(min(step, variant.budget - done)))
            return False
        if self._size * variant.dimension > MAX_POPULATION_NUMBERS:
            raise DeportfolioError(
                f"{variant.name}: a population of {self._size} in {variant.dimension} dimensions is above "
                f"the limit of {MAX_POPULATION_NUMBERS:.0e} numbers; set a smaller population"
            )
        first = concatenate([*parts, self._sample(missing)] if missing else parts)
        if self.space.periodic.any():
            x = self.space.decode(first.x)
            self.space = self.space.centred(x[order(first)[0]])
            first = first._replace(x=self.space.encode(x))
        self._categories.centre(first.x)
        variant.used = missing
        variant.start(self._for_variant(first))
        self._started = True
        return True

    def _history(self) -> Batch | None:
        """The distinct points of the run so far, in the order in which they came."""
        best = self._evaluator.best
        batches = [*self._evaluator.record.earlier, self._known, best and best.batch()]
        if not (found := [batch for batch in batches if batch is not None]):
            return None
        every = concatenate(found)
        return take(every, np.sort(np.unique(every.x, axis=0, return_index=True)[1]))

    def _sample(self, count: int) -> Batch:
        return self._evaluate(self._rng.random((count, self._variant.dimension)))

    def _generations(self, until: int, reserve: int, check: Callable[[], None]) -> Ending:
        variant, evaluator = self._variant, self._evaluator
        generations = points = 0
        while variant.used < variant.budget and (not reserve or evaluator.remaining > reserve):
            if variant.used >= until:
                return Ending.PAUSED
            u = self._ask()
            if len(u) > (room := variant.budget - variant.used):
                self._keep(self._evaluate(u[:room]))
                break
            batch = self._evaluate(u)
            variant.used += len(u)
            variant.tell(self._for_variant(batch))
            generations, points = generations + 1, points + len(u)
            if self._checked and generations >= _GENERATIONS_PER_CHECK and points >= _POINTS_PER_CHECK:
                generations = points = 0
                check()
                if ending := self._verdict():
                    return ending
        return Ending.SPENT

    def _ask(self) -> Array:
        variant = self._variant
        u = np.array(variant.ask(), dtype=np.float64, order="C")
        if u.ndim != 2 or u.shape[1] != variant.dimension or not len(u):
            raise DeportfolioError(
                f"{variant.name}: ask() must return shape (n, {variant.dimension}), not {u.shape}"
            )
        if self._categories and not variant.takes_history:
            self._categories.adjust(u, self._recent[-1])
        return u

    def _for_variant(self, batch: Batch) -> Batch:
        if self._remember:
            self._keep(Batch(batch.x.copy(), batch.f.copy(), batch.violation.copy(), batch.unmet.copy()))
        if self._evaluator.constrained and not self._variant.handles_constraints:
            return batch._replace(f=folded(batch.f, batch.violation))
        if self._evaluator.failures and self._evaluator.constrained:
            # An ε-level compares slightly infeasible points by f, which must then not hide the violation.
            return batch._replace(f=np.where(batch.f == np.inf, folded(batch.f, batch.violation), batch.f))
        return batch

    def _keep(self, batch: Batch) -> None:
        self._recent.append(batch)
        self._recent_count += len(batch.f)
        enough = max(_POINTS_PER_CHECK, min(3 * self._size, _SAMPLE_NUMBERS * 10 // self._variant.dimension))
        while self._recent_count - len(self._recent[0].f) >= enough:
            self._recent_count -= len(self._recent.popleft().f)

    def _verdict(self) -> Ending | None:
        """Judge the latest points, by their spread, their order and ratios of differences only.

        So no decision depends on the objective's offset, sign or scale.
        """
        count, batches = 0, []
        for batch in reversed(self._recent):
            batches.append(batch)
            if (count := count + len(batch.f)) >= _POINTS_PER_CHECK // 3:
                break
        latest = batches[0] if len(batches) == 1 else concatenate(batches)
        better = order(latest)[: count // 2]
        x = latest.x[better]
        spread = x.max(axis=0) - x.min(axis=0)
        if self._is_at_seam(x):
            return Ending.AT_SEAM
        if not self._judged:
            return None
        middle = (latest.violation.item(better[-1]), latest.f.item(better[-1]))
        best = self.best.standing if self.best else middle
        records = [min(self._records[0], best), min(self._records[1], middle)]
        # A variant that relaxes the constraints stays outside them on purpose, until its own schedule ends.
        relaxed = self._variant.handles_constraints and 0 < middle[0] < np.inf
        self._idle_checks = self._idle_checks + 1 if records == self._records and not relaxed else 0
        self._records = records
        self._course.append((self.used, *records[1]))
        stalled = self._idle_checks > self._policy.idle_checks + len(spread)
        collapsed = spread.max() < _COLLAPSED
        if (
            stalled
            or collapsed
            or self._is_outclassed(middle, best)
            or self._is_in_known_minimum(x[-1:], best)
        ):
            return Ending.EXHAUSTED
        return None

    def _is_at_seam(self, x: Array) -> bool:
        periodic = self.space.periodic
        return bool(periodic.any() and np.abs(np.median(x[:, periodic], axis=0) - 0.5).max() > _AT_SEAM)

    def _is_outclassed(self, middle: tuple[float, float], best: tuple[float, float]) -> bool:
        """Whether the trials' values have gathered far above the point that led when the stage began."""
        rival = self._rival
        if rival is None or rival.violation > 0 or middle[0] > 0:
            return False
        return 0 <= middle[1] - best[1] < self._policy.outclassed * (best[1] - rival.f)

    def _is_in_known_minimum(self, middle: Array, best: tuple[float, float]) -> bool:
        """Whether even the middle trial lies where a descent has already found the bottom."""
        if not (self._restarts and self._basins.found):
            return False
        x = self.space.decode(middle.copy())[0]
        known = self._basins.around(x, self._scales.lengths((self.best or self._basins.found[0].point).x))
        return bool(known and known.finished and known.point.standing <= best)
