"""How a run divides its budget between local search and the variant's populations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from deportfolio.contract.presets import Preset
from deportfolio.contract.variant import Batch
from deportfolio.solving.evaluation.account import Account
from deportfolio.solving.evaluation.evaluator import Converged
from deportfolio.solving.evaluation.points import Point, concatenate
from deportfolio.solving.search.context import Context
from deportfolio.solving.search.descents import Descents
from deportfolio.solving.search.grid import Grid
from deportfolio.solving.search.polish import Polisher
from deportfolio.solving.search.stage import Ending, Stage
from deportfolio.solving.search.stopping import stop_if_converged
from deportfolio.solving.search.turns import Option, take_turn

_IDLE_TURNS = 20
"""After this many turns in a row that asked for no new point, there is none to be had."""


@dataclass
class Lane:
    """Where one of the searches that run side by side stands between two turns."""

    number: int
    known: Batch | None
    """The points from which its first population is taken."""
    leads: list[Point]
    """The points that are still to be descended from. All lanes share the list."""
    hopped: bool = False
    stage: Stage | None = None
    turn: int = 0
    """The length of the population's last turn, if it is to go on."""


class Search:
    """Hops and a population take turns.

    A population's first turn is what the preset does not keep for polish. While it is on course to beat the
    best point it goes on, with turns that double, and hops get no more than it does. Otherwise the next
    starts afresh, if restarts are on.

    Between two turns all its state is in its fields, so it can be copied there.
    """

    def __init__(self, context: Context, preset: Preset, rng: np.random.Generator) -> None:
        self._context, self._preset, self._rng = context, preset, rng
        self._evaluator, self._scales, self._basins, self._policy = context
        self._polisher = Polisher(context, rng, preset.adaptive, preset.polish_method, preset.polish_params)
        self._descents = Descents(context, self._polisher, rng, "polish", preset.hops, self._check)
        # The more of the budget the variant has, the more is kept for polishing what it finds.
        self._descents.most = preset.polish**2 if preset.adaptive else 1.0
        self._grid = Grid(context.evaluator)
        self._stage: Stage | None = None
        self._sized = False
        """Whether the latest fresh population searched at the best point's scale."""
        self.restarts = self._idle = 0
        self.lane = Lane(0, None, [])
        """The only one, in a run without batches."""

    def recent(self) -> list[Batch]:
        """The last points of the variant, if it kept any."""
        return self._stage.recent() if self._stage else []

    @property
    def is_descending(self) -> bool:
        """Whether the descent that holds the best point has yet to come to rest."""
        best = self._evaluator.best
        return bool(self._descents.paused or (best and any(lead.ties(best) for lead in self.lane.leads)))

    def run(self, known: Batch | None, leads: list[Point], choose: Callable[[], Option | None]) -> None:
        """Search until the evaluator stops the run. `leads` are points to descend from first."""
        evaluator, preset = self._evaluator, self._preset
        self._descents.share = Account(int(preset.polish * evaluator.remaining))
        has_several_searches = preset.restarts or preset.polish
        if evaluator.scheduler.asynchronous or (evaluator.batch_size > 1 and has_several_searches):
            evaluator.scheduler.side_by_side(
                evaluator, lambda number: self._go_on(Lane(number, None if number else known, leads))
            )
        else:
            self.lane = Lane(0, known, leads)
            self.go_on(choose)

    def go_on(self, choose: Callable[[], Option | None]) -> None:
        """Before each turn, `choose` may name another engine to take it."""
        while True:
            if option := choose():
                self._lend(option)
            else:
                self._step(self.lane)

    def _go_on(self, lane: Lane) -> None:
        while True:
            self._step(lane)

    def _lend(self, option: Option) -> None:
        evaluator, descents = self._evaluator, self._descents
        before, spent = evaluator.best, evaluator.nfev
        finished = take_turn(option, self._context, self._rng)
        descents.share.charge(int(self._preset.polish * (evaluator.nfev - spent)))
        if evaluator.best is not before:
            self.lane.leads[:] = [] if finished else filter(None, [evaluator.best])
            descents.paused = None
        self._check()

    def _step(self, lane: Lane) -> None:
        """One turn: the descents from the leads, the first hops, or a population and the hops after it."""
        leads = lane.leads
        if not lane.hopped and (stray := self._evaluator.take_stray()):
            leads[:0] = [stray] * all(stray.standing < lead.standing for lead in leads)
        if leads:
            while leads:
                self._descents.descend(leads.pop(0), self._policy.radii[0], independent=False)
        elif not lane.hopped:
            lane.hopped = True
            self._descents.hop(1 - self._policy.turn, fresh=lane.number > 0)
            self._descents.test_for_valley()
        else:
            self._evolve(lane)

    def _evolve(self, lane: Lane) -> None:
        evaluator, preset = self._evaluator, self._preset
        stage = lane.stage = lane.stage or self._new_stage(lane.number, lane.known)
        before, spent = evaluator.best, evaluator.nfev
        lane.turn = max(2 * lane.turn, (evaluator.remaining - self._reserve()) // (lane.number + 1), 1)
        ending, best, converged = self._take_turn(stage, lane.turn)
        self._check()
        leading = evaluator.best is not before and not converged
        goes_on = ending is Ending.PAUSED and not converged and (leading or stage.is_on_course())
        self._descents.hop(1 - self._policy.turn, most=lane.turn if goes_on else None)
        self._descents.test_for_valley()
        self._idle = self._idle + 1 if evaluator.nfev == spent else 0
        self._grid.advance()
        if goes_on and not self._idle:
            return
        lane.turn = 0
        carries_on = not preset.restarts or ending is Ending.AT_SEAM or (leading and ending is Ending.SPENT)
        if best and carries_on and not self._idle:
            lane.stage = self._new_stage(lane.number, concatenate([*stage.recent(), best.batch()]), stage)
        else:
            lane.stage, lane.known, self.restarts = None, None, self.restarts + 1

    def _reserve(self) -> int:
        """The evaluations that are kept for polish. Once that has stalled, a population gets a full turn."""
        share = min(self._preset.polish, self._policy.turn if self._polisher.has_stalled else 1)
        reserve = min(self._descents.share.remaining, int(share * self._evaluator.remaining))
        return reserve if reserve >= self._polisher.least else 0

    def _new_stage(self, lane: int, known: Batch | None, last: Stage | None = None) -> Stage:
        """A population in the space of the `last`, or else under the other hypothesis than the one before."""
        evaluator, best = self._evaluator, self._evaluator.best
        space = last.space if last else self._scales.plain
        if not last and best and best.f < np.inf:
            # Where the bounds are only somewhat wide, the first population takes them whole.
            likely = self.restarts > 0 and self._scales.sized_share(best.x) > 0.5
            self._sized = not self._sized and (likely or self._scales.is_loose(best.x))
            space = self._scales.focused(best.x, self._sized)
            mostly_fails = 2 * evaluator.failures > evaluator.nfev
            if self._preset.adaptive and mostly_fails:  # a sample may hold no valid point
                known = concatenate([best.batch(), *([known] if known else [])])
        budget = max(evaluator.remaining - self._reserve(), int(self._policy.turn * evaluator.remaining))
        self._descents.most = 1.0
        self._stage = Stage(
            self._context,
            self._preset,
            space,
            max(budget // (lane + 1), 1),
            self._rng,
            known,
            independent=not last and space is self._scales.plain,
        )
        return self._stage

    def _take_turn(self, stage: Stage, turn: int) -> tuple[Ending, Point | None, bool]:
        """How the turn ended, the population's best point after polish, and whether that is a minimum."""
        before, until = self._evaluator.best, stage.used + turn
        reserve = min(self._reserve(), self._evaluator.remaining // 10)
        ending, best = stage.run(until, min(reserve, self._descents.share.remaining), self._check), stage.best
        if self._descents.paused and self._evaluator.best is before:
            self._descents.resume()
        converged = False
        if best and (polished := self._descents.descend(best, self._policy.radii[1], stage.independent)):
            best, converged = polished.best, polished.converged and ending is not Ending.PAUSED
            stage.independent &= not polished.finished
        if best and ending is Ending.EXHAUSTED and stage.independent:
            self._basins.add(best, self._scales.lengths(best.x), smooth=False, independent=True)
        return ending, best, converged

    def _check(self, *_: object) -> None:
        """End the run if it should."""
        if self._idle > _IDLE_TURNS * self._evaluator.batch_size:
            raise Converged("the search finds no point that it has not evaluated")
        stop_if_converged(self._context, alone=not (self._preset.restarts or self._preset.adaptive))
