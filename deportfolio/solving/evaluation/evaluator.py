"""The one gate to the objective. It keeps the budget, the best point and the history, and ends the run."""

import copy
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from deportfolio.contract.variant import Array, Batch
from deportfolio.problems.problem import Problem
from deportfolio.solving.evaluation.account import Account
from deportfolio.solving.evaluation.cache import Cache
from deportfolio.solving.evaluation.outputs import OBJECTIVE_ONLY, Outputs
from deportfolio.solving.evaluation.points import Evaluated, Point, concatenate, judge, order, point, take
from deportfolio.solving.evaluation.record import Phase, Record
from deportfolio.solving.evaluation.scheduler import Request, Scheduler
from deportfolio.solving.evaluation.sources import (
    MOVED,
    UNASKED,
    Arrival,
    Diverged,
    OutOfTime,
    Reply,
    Source,
    Stream,
    as_evaluated,
)

_ADOPTED_POINTS = 1000
"""Enough of a checkpoint's best points for a first population."""


class Stop(Exception):
    """The run is over; the message says why."""


class Converged(Stop):
    """The run is over because more search is unlikely to pay."""


class CalledOff(Stop):
    """The run is over because its callback or its time limit says so."""


class Replan(Exception):
    """What is left of the budget has changed, so the search must begin anew, from the best it knows."""

    def __init__(self, known: Batch | None = None) -> None:
        self.known = known


class _Horizon(Exception):
    """The evaluations allowed to a part of the run are spent."""


@dataclass(frozen=True)
class Limits:
    """What ends a run, and what else is fixed for all of it. `deportfolio.options` explains the fields."""

    budget: int
    target: float | None = None
    deadline: float | None = None
    watcher: Callable[[], object] | None = None
    """Called after every batch; a true answer stops the run."""
    extensions: tuple[int, ...] = ()
    """Larger budgets, each of which takes over when the one before is spent."""
    batch_size: int = 1
    noisy: bool | None = None
    stop: str = "budget"
    record: bool = False
    held_back: int = 0
    """Evaluations beyond the last budget that are kept for the errors of a fit."""
    hint: Callable[[], str | None] = lambda: None
    """Says whether the workers have been idle."""


class Evaluator:
    """Evaluates the user's points, and raises `Stop` when a limit is reached. Others only read its fields."""

    def __init__(
        self, problem: Problem, source: Source, limits: Limits, stream: Stream | None = None
    ) -> None:
        """With a `stream`, the run is asynchronous, and goes on as each of its results arrives."""
        self.problem, self.limits = problem, limits
        self.constrained = problem.constrained
        self.sign = -1.0 if problem.maximize else 1.0
        self.failures = self.replayed = 0
        self.phase = "probe"
        self.record = Record(self.sign, limits.record)
        self.plugins: dict[str, str] = {}
        """The package of each plugin's engine that has run."""
        self.best: Point | None = None
        self.best_outputs = Outputs.failed()
        self.latest: Evaluated | None = None
        """The last batch that was evaluated, even if it ended the run."""
        self.layout = OBJECTIVE_ONLY
        self.noisy, self.noise = False, 0.0
        """Whether a point's value varies from call to call, and its standard deviation as last measured."""
        self.constraint_noise = np.zeros(0)
        """The standard deviation of each constraint, if any of them varies."""
        self.cache: Cache | None = None
        self.users_errors = np.geterr()
        self._account, self._source = Account(limits.budget), source
        self.scheduler = Scheduler(stream, limits.batch_size)
        self._stray: Point | None = None
        self._unguided = 0.0
        """Of a run in which every point has failed, the points that gave no violation to follow either."""
        self._patience = max(
            200 * problem.dimension, min(max((limits.budget, *limits.extensions)) // 10, 10_000)
        )

    def fork(self, source: Source) -> "Evaluator":
        twin = copy.copy(self)
        twin.record, twin._source = self.record.fork(), source
        twin.plugins = dict(self.plugins)
        twin.scheduler = Scheduler(None, self.batch_size)
        twin.cache, twin._account = self.cache and self.cache.fork(), replace(self._account)
        return twin

    @property
    def batch_size(self) -> int:
        return self.scheduler.size

    @property
    def nfev(self) -> int:
        return self._account.spent

    @property
    def remaining(self) -> int:
        """The evaluations that are neither made nor out."""
        return self._account.remaining - self.scheduler.out

    @property
    def _all_failed(self) -> bool:
        return self.failures == self._account.spent

    def skip_known_points(self) -> None:
        """From now on, answer for a point that has been evaluated before at no cost."""
        self.cache = Cache(self.problem.dimension)

    def note_noise(self, deviation: float, constraints: Array | None = None) -> None:
        self.noisy, self.noise, self.cache = True, deviation, None
        if constraints is not None and constraints.any():
            self.constraint_noise = constraints

    def prefer(self, found: Evaluated) -> None:
        """Take the best of these points as the best of the run, if it is as good."""
        if self.best and found.standing <= self.best.standing:
            self.best, self.best_outputs = found.point(), found.outputs[found.best : found.best + 1]

    def extend(self, evaluations: int) -> None:
        """Allow so many more evaluations to a run that has ended, out of its callback's sight."""
        self.limits = replace(self.limits, budget=self.nfev + evaluations, watcher=None, extensions=())
        self._account.limit = self.limits.budget

    @contextmanager
    def at_most(self, evaluations: int) -> Iterator[None]:
        """Leave the block once it has made so many evaluations."""
        self._account.limit = min(self.nfev + self.scheduler.out + evaluations, self.limits.budget)
        try:
            with suppress(_Horizon):
                yield
        finally:
            self._account.limit = self.limits.budget

    def __call__(self, x: Array, phase: str, enough: float = 1.0) -> Evaluated:
        """Evaluate the rows of `x`, a C-ordered float array inside the bounds that nobody changes later.

        An asynchronous run goes on once the share `enough` of them have come. The others are then `late`.
        """
        scheduler = self.scheduler
        if scheduler.in_lanes or scheduler.asynchronous:
            needed = math.ceil(enough * len(x)) if scheduler.asynchronous else len(x)
            return scheduler.serve(self, Request(x, phase, needed, afresh=self.cache is None))
        return self.now(x, phase) if self.cache else self._evaluate(x, phase)

    def repeat(self, x: Array, phase: str) -> Evaluated:
        """Evaluate the points, known or not. Lanes may not call it."""
        return (
            self.scheduler.serve(self, Request(x, phase, len(x), afresh=True))
            if self.scheduler.asynchronous
            else self._evaluate(x, phase)
        )

    def unseen(self, x: Array) -> Sequence[int]:
        """The rows of `x` that would cost an evaluation."""
        return self.cache.look_up(x)[1] if self.cache else range(len(x))

    def now(self, x: Array, phase: Phase) -> Evaluated:
        if not (cache := self.cache):
            return self._evaluate(x, phase)
        keys, unseen = cache.look_up(x)
        if len(unseen) == len(x):
            return self._evaluate(x, phase, keys)
        if unseen:
            self._evaluate(x[unseen], _phases(phase, unseen), [keys[i] for i in unseen])
        return self.judge(x, cache.outputs(keys, self.layout), len(unseen))

    def _evaluate(self, x: Array, phase: Phase, keys: list[bytes] | None = None) -> Evaluated:
        """A batch. Its outputs are cached under `keys`, if given."""
        account, limits = self._account, self.limits
        if len(x) > (room := account.limit - account.spent):
            x, phase = x[:room], _phases(phase, range(room))
        self.phase = phase if isinstance(phase, str) else phase[0]
        reply = self._source(x.copy)
        self.replayed += reply.replayed
        if reply.error:
            self._break_off(x, phase, reply)
        found = self._record(x, phase, reply.outputs, keys)
        for arrival in reply.unasked:
            self._enter_unasked(arrival)
        may_end_early = limits.watcher or limits.target is not None or limits.deadline
        if may_end_early or account.spent >= account.limit or self._all_failed:
            self.check_limits()
        return found

    def has_budget(self) -> bool:
        """Whether an asynchronous run may send out another point."""
        if self.remaining <= 0 and self._account.limit < self.limits.budget:
            raise _Horizon
        return self.remaining > 0

    def receive(self, stream: Stream) -> Arrival | None:
        """The next arrival of an asynchronous run."""
        try:
            arrival = stream.take()
        except Diverged as diverged:
            self.scheduler.forget()
            self._adopt(diverged)
        except OutOfTime:
            raise CalledOff("the time limit was reached") from None
        if arrival and arrival.request == UNASKED:
            self._enter_unasked(arrival)
        return arrival

    def enter(self, arrival: Arrival, request: Request, row: int) -> None:
        """Count the arrival of a row of `request`."""
        self.replayed, self.phase = self.replayed + arrival.replayed, request.phase
        keys = self.cache.keys(request.x[row : row + 1]) if self.cache and not request.afresh else None
        before = self.best
        self._record(arrival.x, request.phase, arrival.outputs, keys)
        if request.filling and self.best is not before:
            self._stray = self.best
        if request.arrived == len(request.x) > 1 and self.remaining <= 0:
            self.latest = self.answer(request)

    def answer(self, request: Request) -> Evaluated:
        """What has come for a request. A row that has not counts as failed."""
        outputs, late = request.outputs()
        found = self.judge(request.x, outputs.conformed(self.layout), request.cost)
        found.late = late if late.any() else None
        return found

    def remember(self, x: Array, outputs: Outputs) -> None:
        """Keep points that were evaluated elsewhere from being evaluated again."""
        if self.cache and len(x):
            self.cache.keep(self.cache.look_up(x)[0], outputs)

    def adopt(self, batch: Batch) -> None:
        """Take the best of some points that were evaluated elsewhere, if it is the best so far."""
        best = point(batch, int(order(batch)[0]))
        if best.violation < np.inf and (self.best is None or best.standing < self.best.standing):
            self.best, self.best_outputs = best, Outputs(np.array([[self.sign * best.f]]))
            self.record.history.append((max(self.nfev, 1), self.sign * best.f, best.violation))

    def _enter_unasked(self, arrival: Arrival) -> None:
        found = self.judge(np.ascontiguousarray(arrival.x), arrival.outputs, 0)
        if arrival.outputs.layout == self.layout:
            self.remember(found.x, arrival.outputs)
        self.record.earlier.append(found.batch())
        before = self.best
        self.adopt(found.batch())
        if self.best is not before:
            self.best_outputs, self._stray = arrival.outputs[found.best : found.best + 1], self.best

    def take_stray(self) -> Point | None:
        """The best point, once, if no search has asked for it: it kept a worker busy, or came unasked."""
        stray, self._stray = self._stray, None
        return stray if stray is self.best else None

    def count(self, x: Array, outputs: Outputs, phase: str, replayed: bool = False) -> None:
        """Enter evaluations that were made after the end of the search. They may better its best point."""
        kept = self.latest
        self._record(x, phase, outputs)
        self.latest, self.replayed = kept, self.replayed + replayed * len(x)

    def judge(self, x: Array, outputs: Outputs, cost: int) -> Evaluated:
        return judge(x, outputs, self.sign, self.problem.equality_tolerance, cost)

    def _break_off(self, x: Array, phase: Phase, reply: Reply) -> NoReturn:
        assert reply.error
        if len(reply.outputs):
            done = range(len(reply.outputs)) if reply.places is None else reply.places.tolist()
            self._record(x[done], _phases(phase, done), reply.outputs)
        for arrival in reply.unasked:
            self._enter_unasked(arrival)
        if isinstance(reply.error, Diverged):
            self._adopt(reply.error)
        raise CalledOff("the time limit was reached") if isinstance(reply.error, OutOfTime) else reply.error

    def _adopt(self, diverged: Diverged) -> NoReturn:
        """Count the logged evaluations that the run did not ask for, as in another release it may not."""
        known, self._account.limit = None, self.limits.budget
        for arrival in diverged.logged:
            if arrival.request == UNASKED:
                self._enter_unasked(arrival)
                continue
            x = np.ascontiguousarray(arrival.x)
            batch = self._record(
                x, "checkpoint", arrival.outputs, self.cache.look_up(x)[0] if self.cache else None
            ).batch()
            self.replayed += len(x)
            known = batch if known is None else concatenate([known, batch])
            if len(known.f) > 2 * _ADOPTED_POINTS:
                known = take(known, order(known)[:_ADOPTED_POINTS])
        if self.nfev:
            self.check_limits(known)
        raise Replan(known)

    def _record(self, x: Array, phase: Phase, outputs: Outputs, keys: list[bytes] | None = None) -> Evaluated:
        account, n = self._account, len(x)
        if outputs.layout != self.layout:
            if self.layout == OBJECTIVE_ONLY and self._all_failed:
                self.layout = outputs.layout
                self.constrained |= self.layout.constraints > 0  # a dict may bring them
            outputs = outputs.conformed(self.layout)
        asked = found = self.latest = self.judge(x, outputs, n)
        if outputs.extras and any(MOVED in extra for extra in outputs.extras):
            x = as_evaluated(x, outputs)
            extras = [
                {name: value for name, value in extra.items() if name != MOVED} for extra in outputs.extras
            ]
            outputs = Outputs(outputs.table, outputs.layout, extras)
            found = self.judge(x, outputs, n)
        self.failures += found.failures
        account.charge(n)
        if keys and self.cache:
            self.cache.keep(keys[:n], outputs)
        if self._all_failed:
            # Infinity is how functions mark an invalid point, whereas NaN or an error may be a fault.
            self._unguided += np.where(np.isinf(outputs.objective), 0.1, 1.0) @ (found.violation == np.inf)
        if self.best is None or found.standing < self.best.standing:
            self.best, self.best_outputs = found.point(), outputs[found.best : found.best + 1]
            self.record.improved(account.spent - n + found.best + 1, self.best)
        self.record.add(found, phase, self.best)
        return asked

    def meets_target(self, violation: float, f: float) -> bool:
        return self.limits.target is not None and violation == 0 and f <= self.sign * self.limits.target

    def check_limits(self, known: Batch | None = None) -> None:
        limits, best, nfev = self.limits, self.best, self.nfev
        if best is None:
            return
        if limits.watcher and limits.watcher():
            raise CalledOff("the callback stopped the run")
        if self.meets_target(*best.standing) and not self.noisy:  # under noise the best value is a lucky one
            raise Stop("the target was reached")
        if nfev >= limits.budget:
            if larger := [budget for budget in limits.extensions if budget > nfev]:
                self.limits, self._account.limit = replace(limits, budget=larger[0]), larger[0]
                raise Replan(known)
            raise Stop("the budget is spent")
        if limits.deadline is not None and self.replayed < nfev and time.time() > limits.deadline:
            raise CalledOff("the time limit was reached")
        if self.failures == nfev > 0 and best.f == np.inf and self._unguided >= self._patience:
            raise Stop("stopped early")
        if self._account.remaining <= 0:
            raise _Horizon


def _phases(phase: Phase, rows: Sequence[int]) -> Phase:
    return phase if isinstance(phase, str) else [phase[i] for i in rows]
