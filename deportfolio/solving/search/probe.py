"""A first look at a problem. It is charged to the budget, and the run starts from its points.

Most of it is work that a run does anyway: the survey, and local searches from its best points. A few dozen
further points, the *tests*, show the landscape's shape. A large budget also affords the *long look*, in which
hops show how the minima lie.
"""

from dataclasses import dataclass, field

import numpy as np

from deportfolio.contract.variant import Array, Batch
from deportfolio.solving.evaluation.account import Account
from deportfolio.solving.evaluation.points import Point, concatenate, order, point, take
from deportfolio.solving.geometry.space import Space
from deportfolio.solving.search.context import Context
from deportfolio.solving.search.descents import Descents, Landing
from deportfolio.solving.search.hops import has_one_minimum
from deportfolio.solving.search.noise import is_noise_faint
from deportfolio.solving.search.polish import Polished, Polisher
from deportfolio.solving.search.stopping import starts_that_agree, stop_if_converged
from deportfolio.solving.search.survey import Survey

TRANSECT_STEPS = np.array([3e-2, 3e-3, 3e-4, 3e-5, 3e-6])
_SCAN = 15
"""Points on a line from the best point to a sampled one: enough to see five ripples."""
_PAIRS = 3
_NUDGE = 1e-4


@dataclass
class Probe:
    """What was seen, in the unit cube of the space around the best point.

    Parts stay empty if the budget is too small for them or the run stops first.
    """

    sample: Batch | None = None
    """The points of the survey that lie in that space."""
    start_rank: float = np.nan
    """The share of the survey that beats the user's best starting point."""
    looseness: float = np.nan
    """How many times further the bounds reach than the variables of the best point."""
    descents: list[tuple[Point, Polished]] = field(default_factory=list)
    """Local searches from the survey's best points: where each began, and how it went."""
    transects: list[Array] = field(default_factory=list)
    """(steps, 3) values at -step, 0 and +step along a line: by the best point, and by the best sample."""
    scans: list[Array] = field(default_factory=list)
    """Values at even steps from the best point to a sampled one, both included."""
    swaps: Array | None = None
    """(pairs, 4) values of two points, and of the two that they give by exchanging half their variables."""
    landings: list[tuple[int, Landing]] = field(default_factory=list)
    """The hops of the long look, each with the evaluations that the run had made by its end."""
    minima: Batch | None = None
    """The best of the distinct minima found, best first."""
    flat: float = np.nan
    """Where the budget affords no transect, whether a tiny step from the best point left its value alone."""
    leads: list[Point] | None = None
    """In the user's variables, the points that are still to be descended from."""

    def fill(self, context: Context, survey: Survey, rng: np.random.Generator) -> None:
        """Follow the survey with descents and tests."""
        evaluator, scales, _, policy = context
        assert evaluator.best is not None
        space, self.leads = scales.likelier(evaluator.best.x), survey.leads(context)
        known = concatenate(survey.parts())
        ranking, u = order(known), space.encode(known.x)
        inside = np.abs(u - 0.5).max(axis=1) <= 0.5
        self.sample, self.looseness = take(known._replace(x=u), inside), scales.looseness(evaluator.best.x)
        if survey.starts is not None:
            self.start_rank = float(np.argmax(ranking < len(survey.starts.f))) / len(ranking)
        good = [point(known, row) for row in ranking[(inside & (known.f < np.inf))[ranking]]]
        if not self.leads or not good:
            return
        polisher = Polisher(context, rng, True)
        if evaluator.batch_size == 1 and is_noise_faint(context, survey.spread()):
            self._descend(context, space, polisher, good)
            self.looseness = scales.looseness(evaluator.best.x)
        before = evaluator.best
        can_spare_a_batch = evaluator.limits.budget >= policy.test_rounds * evaluator.batch_size
        if before.f < np.inf and can_spare_a_batch:
            self._test(context, good, rng)
        if before.f < np.inf and not self.transects and evaluator.batch_size == 1 and not evaluator.noisy:
            self._nudge(context, before)
        if evaluator.best is not before:
            place = next(
                (i for i, lead in enumerate(self.leads) if lead.standing == before.standing), len(self.leads)
            )
            self.leads[place : place + 1] = [evaluator.best]

        if self.descents:
            self._look(context, polisher, rng)

    def _nudge(self, context: Context, best: Point) -> None:
        box = context.evaluator.problem.variables
        step = _NUDGE * context.scales.lengths(best.x) * np.sign(box.lower / 2 + box.upper / 2 - best.x)
        if step.any():
            self.flat = context.evaluator(box.snapped(best.x + step)[None], "probe").f.item() == best.f

    def _look(self, context: Context, polisher: Polisher, rng: np.random.Generator) -> None:
        """Hop for the rest of the probe's share, or until the independent starts leave no doubt."""
        evaluator, scales, basins, policy = context
        before, room = evaluator.best, int(policy.look * evaluator.limits.budget) - evaluator.nfev
        # A budget that is only a first plan is no reason to stop hops that are about to agree.
        spare = evaluator.remaining if evaluator.limits.extensions else 0
        if (
            before is None
            or max(room, spare * has_one_minimum(context)) < self.descents[0][1].trajectory[-1][0]
        ):
            return

        def landed(landing: Landing) -> None:
            self.landings.append((evaluator.nfev, landing))
            stop_if_converged(context)
            agreed = basins.count == 1 and starts_that_agree(context) >= policy.agreeing
            if agreed or (evaluator.nfev >= end and not has_one_minimum(context)):
                descents.patience = 0

        end, room = evaluator.nfev + room, max(room, spare * has_one_minimum(context))
        descents = Descents(context, polisher, rng, "probe", room, landed)
        leads = [lead for lead in self.leads or () if lead.f <= before.f]
        descents.share, descents.paused = Account(room), leads[0] if leads else None
        descents.hop(keep=0)
        assert evaluator.best
        others = [lead for lead in self.leads or () if lead.f > before.f]
        self.leads = [descents.paused, *others] if descents.paused else others
        if basins.found:
            found = concatenate([basin.point.batch() for basin in basins.found])
            self.minima = found._replace(x=scales.likelier(evaluator.best.x).encode(found.x))

    def _descend(self, context: Context, space: Space, polisher: Polisher, good: list[Point]) -> None:
        assert self.leads
        evaluator, scales, _, policy = context
        budget, gradient = evaluator.limits.budget, space.dimension + 1
        limit = min(int(policy.first_descent * budget), policy.probe_gradients[1] * gradient)
        if limit < max(policy.probe_gradients[0] * gradient, polisher.least):
            return
        others = [other for other in good if all(other.standing != lead.standing for lead in self.leads)]
        left = int(policy.look * budget)
        for start in [*self.leads, *others][: policy.probe_descents]:
            polished = polisher(start, Account(limit), "probe", independent=False)
            if not polished.finished and scales.vast and scales.is_loose(polished.best.x):
                polished = _by_factors(context, polisher, polished)
            leading = not self.descents or polished.best.standing <= (evaluator.best or start).standing
            self.leads = ([polished.best] if leading and not polished.finished else []) + self.leads[1:]
            start, end = (at._replace(x=space.encode(at.x)) for at in (start, polished.best))
            self.descents.append((start, polished._replace(best=end)))
            spent = polished.trajectory[-1][0]
            left -= spent
            limit = min(limit, left)
            if not polished.finished or limit < max(spent, polisher.least):
                return

    def _test(self, context: Context, good: list[Point], rng: np.random.Generator) -> None:
        """Make the tests that the budget allows, in one batch."""
        evaluator, scales, _, policy = context
        best = evaluator.best
        assert best is not None
        others = [other for other in good if other.standing != best.standing]
        if len(others) < _PAIRS:
            return
        space = scales.likelier(best.x)
        # The ends are middling points: good ones may lie beside the best, and poor ones dwarf any ripple.
        ends = [others[len(others) // 2], others[len(others) // 4]]
        pairs = [(best, other) for other in others[:_PAIRS]] if space.dimension > 1 else []
        short = slice(0 if evaluator.noisy else None)  # steps so short show nothing through noise
        tests = {
            "near": _transect(space, best, rng)[short],
            "scan": _scan(space, best, ends[0]),
            "swaps": _swapped(space, pairs, rng),
            "second scan": _scan(space, best, ends[1]),
            "afar": _transect(scales.likelier(good[0].x), good[0], rng)[short],
        }
        room = max(policy.test_share * evaluator.limits.budget, evaluator.batch_size)
        cuts = np.cumsum([len(points) for points in tests.values()])
        cuts = cuts[cuts <= room]
        if not cuts.any():
            return
        values = evaluator(np.concatenate(list(tests.values())[: len(cuts)]), "probe", policy.enough).f
        f = {name: part for name, part in zip(tests, np.split(values, cuts), strict=False) if len(part)}
        for name, centre in (("near", best), ("afar", good[0])):
            if name in f:
                down, up = np.split(f[name], 2)
                self.transects.append(np.column_stack([down, np.full(len(up), centre.f), up]))
        for name, end in zip(("scan", "second scan"), ends, strict=True):
            if name in f:
                self.scans.append(np.array([best.f, *f[name], end.f]))
        if "swaps" in f:
            self.swaps = np.column_stack([[(a.f, b.f) for a, b in pairs], f["swaps"].reshape(-1, 2)])


def _by_factors(context: Context, polisher: Polisher, first: Polished) -> Polished:
    """Go on with a long descent while it gains, in logarithmic coordinates.

    A valley in which parameters trade off by factors, as an amplitude and a rate do, is straighter there.
    """
    evaluator = context.evaluator
    account = Account(int(context.policy.turn * evaluator.limits.budget) - evaluator.nfev)
    if evaluator.constrained or first.best.standing > (evaluator.best or first.best).standing:
        return first
    polisher.warped = True
    second = polisher(first.best, account, "probe", independent=False, impatient=True)
    polisher.warped, spent = False, first.trajectory[-1][0]
    return second._replace(
        trajectory=[*first.trajectory, *((spent + n, g, f) for n, g, f in second.trajectory)]
    )


def _transect(space: Space, centre: Point, rng: np.random.Generator) -> Array:
    u = space.encode(centre.x)
    room = np.minimum(u, 1 - u) / TRANSECT_STEPS[0]
    direction = rng.uniform(-1, 1, len(room)) * np.minimum(room, 1)
    return space.decode(u + np.outer([*-TRANSECT_STEPS, *TRANSECT_STEPS], direction))


def _scan(space: Space, start: Point, end: Point) -> Array:
    """A line that is straight in the user's variables, or in their logarithms under `log_scale`."""
    plain = Space(space.variables)
    a, b = plain.straighten(start.x), plain.straighten(end.x)
    shares = np.linspace(0, 1, _SCAN + 2)[1:-1, None]
    return plain.placer(start.x, np.ones(plain.dimension, bool))((1 - shares) * a + shares * b)


def _swapped(space: Space, pairs: list[tuple[Point, Point]], rng: np.random.Generator) -> Array:
    x = np.array([at.x for pair in pairs for at in pair]).reshape(-1, len(space.variables.lower))
    for first in range(0, len(x), 2):
        half = rng.permutation(space.axes)[: space.dimension // 2]
        x[first : first + 2, half] = x[first : first + 2, half][::-1]
    return x
