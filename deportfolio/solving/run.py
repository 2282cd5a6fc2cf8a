"""One run of one problem: an optional probe, then a search, then a result."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from deportfolio.contract.presets import Preset, finishing_method
from deportfolio.contract.priors import Prior
from deportfolio.contract.registry import registry
from deportfolio.contract.variant import Array, Batch
from deportfolio.problems.known import Known
from deportfolio.problems.variables import ZIP_HINT
from deportfolio.solving.evaluation.evaluator import Converged, Evaluator, Replan, Stop
from deportfolio.solving.evaluation.points import Point, concatenate
from deportfolio.solving.evaluation.sources import Source
from deportfolio.solving.geometry.basins import Basins
from deportfolio.solving.geometry.scales import Scales
from deportfolio.solving.numerics.uncertainty import Uncertainty
from deportfolio.solving.policy import POLICY, Policy
from deportfolio.solving.search.context import Context
from deportfolio.solving.search.family import start_from_prior
from deportfolio.solving.search.noise import NoisySearch
from deportfolio.solving.search.probe import Probe
from deportfolio.solving.search.repeats import Estimate
from deportfolio.solving.search.schedule import Search
from deportfolio.solving.search.survey import Survey, look_for_noise
from deportfolio.solving.search.turns import Option
from deportfolio.solving.search.warm_start import warm_start

VERSION = 7
"""Raise it whenever the runner would give another result for the same seed; stored runs are keyed by it."""


def _stay(_: "Run") -> None:
    """A named preset never switches."""


class Run:
    """The phases of a run. Once a limit has ended it, the later ones do nothing."""

    def __init__(
        self, evaluator: Evaluator, seed: int, policy: Policy = POLICY, known: Known | None = None
    ) -> None:
        self.known = known if known and len(known.x) else None
        """Evaluations from before the run. They may be replaced until it begins."""
        self.evaluator, self.seed, self.policy = evaluator, seed, policy
        self.probed = Probe()
        self.basins = Basins(evaluator.problem.variables, policy.same_place)
        self.preset: Preset | None = None
        self.prior: Prior | None = None
        """Where to begin, if it is set before the probe or the search."""
        self.ending: Stop | None = None
        self.searching: Search | None = None
        self.conclude: Callable[[], None] = lambda: None
        """What is left to do once the search is over."""
        self.choose: Callable[[Run], Option | None] = _stay
        """Before each turn, it may name another engine than the preset's to take it."""
        self.uncertainty: Uncertainty | None = None
        self._survey, self._filling = Survey(), self._rng(5)
        self._scales: Scales | None = None
        self._noisy: NoisySearch | None = None
        self._replan: Replan | None = None
        self._begun = self._repeated = False

    def fork(self, source: Source, seed: int | None = None) -> "Run":
        """A copy that goes on by itself, from the end of the probe or from between two turns.

        With a `seed`, it draws other random numbers from there on.
        """
        twin = copy.copy(self)
        twin.evaluator, twin.basins = self.evaluator.fork(source), self.basins.copy()
        twin._scales, twin._survey, twin.choose = copy.copy(self._scales), replace(self._survey), _stay
        copies: dict[int, Any] = {id(old): new for old, new in zip(self.context, twin.context, strict=True)}
        box = self.evaluator.problem.variables
        copies[id(box)] = box
        twin.probed, twin.searching = copy.deepcopy((self.probed, self.searching), copies)
        if seed is not None:
            twin.seed = seed
            generators: list[Any] = [
                one for one in copies.values() if isinstance(one, np.random.BitGenerator)
            ]
            for number, generator in enumerate(generators):
                # Unlike `state`, this replaces the seed from which populations spawn their own generators.
                generator.__setstate__(twin._rng(100 + number).bit_generator.__getstate__())
        return twin

    def go_on(self) -> None:
        """Carry a run that was forked between two turns to its end."""
        assert self.searching
        with self._until_stopped():
            self.searching.go_on(partial(self.choose, self))

    def _rng(self, purpose: int) -> np.random.Generator:
        """A warm start draws other numbers, or under the earlier run's seed it would make that run again."""
        return np.random.default_rng([self.seed, purpose, *([len(self.known.x)] if self.known else [])])

    def _random_point(self, rng: np.random.Generator) -> Array:
        scales, best = self.context.scales, self.evaluator.best
        space = (
            scales.focused(best.x, rng.random() < scales.sized_share(best.x))
            if best and best.f < np.inf
            else scales.plain
        )
        return space.decode(rng.random((1, space.dimension)))

    @contextmanager
    def _until_stopped(self) -> Iterator[None]:
        try:
            with self.evaluator.scheduler.filling(partial(self._random_point, self._filling)):
                yield
        except Stop as stop:
            self.ending = stop.with_traceback(None)
        except Replan as replan:
            self._replan = replan.with_traceback(None)

    def probe(self) -> Probe:
        """Look at the problem as `auto` does, which adapts to it whatever preset comes next."""
        with self._until_stopped():
            self.probed.fill(self._begin(adaptive=True), self._survey, self._rng(3))
        return self.probed

    def search(self, preset: Preset, pinned: bool = False) -> None:
        """Unless the preset's local search is `pinned`, a fit's replaces a selected or a gradient one."""
        problem, self.prior = self.evaluator.problem, self.prior or preset.prior
        if (
            problem.residuals
            and not pinned
            and (self._begun or registry().local_search(preset.polish_method).finishes)
        ):
            preset = replace(preset, polish_method=finishing_method(problem.constrained, residuals=True))
        self.preset = preset = replace(preset, adaptive=True) if self._begun else preset
        evaluator, rng = self.evaluator, self._rng(2)
        while not self.ending:
            with self._until_stopped():
                context = self._begin(preset.adaptive)
                self.searching = self.searching or Search(context, preset, rng)
                if evaluator.noisy:
                    self._noisy = self._noisy or NoisySearch(context, rng, self._survey.spread())
                    self._noisy.run(self._explore)
                    evaluator.scheduler.drain(evaluator)
                else:
                    self._explore()

    def _begin(self, adaptive: bool) -> Context:
        """Evaluate the user's starts; if `adaptive`, survey the scales and look for noise. Each once only."""
        evaluator, problem = self.evaluator, self.evaluator.problem
        scales = self._scales = self._scales or Scales(
            problem.variables, problem.starts, adaptive, self.policy
        )
        context = self.context
        if scales.plain.dimension == 0:
            lower = problem.variables.lower
            with suppress(Stop, Replan):
                evaluator(lower[None].copy(), "probe")
            mistakable = len(lower) == 2 and lower[0] < lower[1]  # such as ([0, 0], [1, 1])
            raise Converged("every variable is fixed" + (f"; {ZIP_HINT}" if mistakable else ""))
        told = problem.noisy if evaluator.limits.noisy is None else evaluator.limits.noisy
        if not self._begun:
            self._begun = True
            if told:
                evaluator.note_noise(0.0)
            elif adaptive or self.known:
                evaluator.skip_known_points()
            if self.known is not None:
                self._survey.known = warm_start(context, self.known)
                evaluator.record.earlier += filter(None, [self._survey.known])
            if self.prior:
                self._survey.starts = start_from_prior(context, self.prior, self._rng(7))
            elif len(problem.starts):
                self._survey.starts = evaluator(problem.starts.copy(), "probe").batch()
            if adaptive or told:
                self._survey.draw(context, self._rng(1))
        # A budget that just covers a grid has no evaluation to spare.
        curious = adaptive and told is None and problem.variables.size != evaluator.limits.budget
        if (told or curious) and not self._repeated:
            self._repeated = True
            look_for_noise(context)
        return context

    def _explore(self) -> None:
        """Search from the survey's points, or after a change of plan from the best that is known."""
        assert self.searching
        survey, best = self._survey, self.evaluator.best
        known: list[Batch | None] = [survey.starts, survey.sample, survey.known]
        leads: list[Point] = (
            survey.leads(self.context) if self.probed.leads is None else list(self.probed.leads)
        )
        if self._replan and best:
            known, leads = [*known, *self.searching.recent(), self._replan.known, best.batch()], [best]
        batches = [batch for batch in known if batch is not None]
        self.searching.run(concatenate(batches) if batches else None, leads, partial(self.choose, self))

    @property
    def context(self) -> Context:
        problem = self.evaluator.problem
        scales = self._scales or Scales(problem.variables, problem.starts, False)
        return Context(self.evaluator, scales, self.basins, self.policy)

    def answer(self) -> Estimate | None:
        """The best point; under noise, the best estimate of the optimum, once there is one."""
        if self._noisy and (estimate := self._noisy.estimate) and estimate.point.f < np.inf:
            return estimate
        best = self.evaluator.best
        return best and Estimate(best, self.evaluator.noise, self.evaluator.best_outputs)

    @property
    def averaged(self) -> bool:
        """Whether the answer's value comes from fresh evaluations of a noisy objective."""
        answer = self.answer()
        return answer is not None and answer.point is not self.evaluator.best
