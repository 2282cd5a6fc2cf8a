"""How an `Optimizer` goes on from earlier evaluations: of a table, of a checkpoint, or of its original."""

from contextlib import suppress
from mmap import ACCESS_READ, mmap
from pathlib import Path

import numpy as np

from deportfolio.api.desk import OUT, Desk
from deportfolio.contract.presets import Preset
from deportfolio.contract.variant import Array, Batch
from deportfolio.problems.known import Known
from deportfolio.problems.problem import Problem
from deportfolio.solving.evaluation import records
from deportfolio.solving.evaluation.evaluator import Converged, Replan, Stop
from deportfolio.solving.evaluation.record import Turn
from deportfolio.solving.evaluation.sources import MOVED, Arrival
from deportfolio.solving.onward import Rows, engine, next_point
from deportfolio.solving.run import Run

FROM_TABLE = 50
"""So many points come from the table alone. An optimizer that lives longer can afford a search with state."""


def logged(path: Path, problem: Problem) -> list[Arrival] | None:
    """What a checkpoint holds, or None if there is none yet."""
    if (header := records.read_header(path)) is None:
        return None
    with path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as data:
        return [
            Arrival(min(int(record.places[0]), 0), *record)
            for record, _ in records.read(data, header["format"], problem)
            if isinstance(record, records.Evaluations)
        ]


def is_out(arrival: Arrival) -> bool:
    return any(OUT in extra for extra in arrival.outputs.extras or ())


def still_out(arrivals: list[Arrival]) -> list[Array]:
    """The points that were out when an optimizer was last closed, and have not come back since."""
    out: list[Array] = []
    for arrival in arrivals:
        if is_out(arrival):
            out = list(arrival.x)
        elif out:
            out = [x for x in out if not (arrival.x == x).all(axis=1).any()]
    return out


class GoingOn:
    """The first phase of such a run. It hands `out` on again, and then proposes `count` points."""

    def __init__(self, run: Run, desk: Desk, out: list[Array], count: int) -> None:
        self._run, self._desk, self._evaluator = run, desk, run.evaluator
        self._box, self._out, self._count = run.evaluator.problem.variables, out, count
        self._starts, self._heard = self._box.snapped(run.evaluator.problem.starts), 0
        x, value, violation, _ = run.known or Known(np.empty((0, len(self._box.names))), np.empty(0), None)
        violation = np.zeros(len(x)) if violation is None else np.nan_to_num(violation, nan=np.inf).clip(0)
        valid = np.isfinite(value) & (violation < np.inf)
        f, violation = np.where(valid, [run.evaluator.sign * value, violation], np.inf)
        self._rows = Rows(self._box.snapped(x), f, violation, np.empty((len(x), 0)))
        if len(x):
            run.evaluator.adopt(Batch(self._rows.x, f, violation, self._rows.limits))

    def carry_out(self) -> None:
        """Afterwards the run has ended, or has the table as its known evaluations."""
        run, evaluator = self._run, self._evaluator
        if evaluator.limits.noisy:  # the search that follows needs evaluations to average
            self._count = min(self._count, evaluator.remaining // 2)
        if self._count and (kind := engine()):
            run.preset = Preset(kind.name)
        phase, self._desk.revocable = Turn.of(run.preset.variant if run.preset else "search", "search"), True
        try:
            while True:
                with suppress(Replan):  # logged or unasked points have come in
                    if not self._advance(phase):
                        break
        except Stop as stop:
            run.ending = stop.with_traceback(None)
        self._desk.revocable = False
        if len((rows := self._table()).f):
            value = np.where(rows.f < np.inf, evaluator.sign * rows.f, np.nan)
            run.known = Known(rows.x, value, rows.violation if evaluator.constrained else None, checked=False)

    def _advance(self, phase: str) -> bool:
        """Send out the next point or batch. False if this phase has no more."""
        evaluator, scheduler = self._evaluator, self._evaluator.scheduler
        if scheduler.asynchronous:
            scheduler.wait_for_room(evaluator)
        size = 1 if scheduler.asynchronous else len(self._out) or evaluator.batch_size
        new = [] if self._out else self._proposals(min(size, self._count, evaluator.remaining))
        if not (points := self._out[:size] or new):
            if self._count and evaluator.remaining > 0 and not evaluator.limits.noisy:
                scheduler.drain(evaluator)
                raise Converged("every point of the grid has been evaluated")
            return False
        if scheduler.asynchronous:
            scheduler.send(evaluator, np.array(points), phase)
        else:
            evaluator(np.array(points), phase)
        self._out, self._count = self._out[size:], self._count - len(new)
        return True

    def _proposals(self, count: int) -> list[Array]:
        """The user's starts that the table lacks, and then points that follow from it."""
        evaluator, rows, points = self._evaluator, self._table(), list[Array]()
        out = [ticket.x for ticket in (*self._desk.out, *self._desk.ready)] * evaluator.scheduler.asynchronous
        budget = len(rows.f) + len(out) + evaluator.remaining
        if not rows.limits.size and evaluator.constrained:  # a table has the violation, where it is above 0
            rows = rows._replace(limits=np.where(rows.violation > 0, rows.violation, np.nan)[:, None])
        for _ in range(count):
            x = np.array([*out, *points]).reshape(-1, len(self._box.names))
            table = _joined(rows, Rows(x, np.full(len(x), np.nan), np.zeros(len(x)), np.empty((len(x), 0))))
            starts = (x0 for x0 in self._starts if not (table.x == x0).all(axis=1).any())
            rng = np.random.default_rng([self._run.seed, len(table.f)])
            if (point := next(starts, None)) is None:
                point = next_point(self._box, table, budget, rng, local=not evaluator.limits.noisy)
            if point is None:
                break
            points.append(point)
        return points

    def _table(self) -> Rows:
        """The known rows, and all that the desk has heard."""
        journal, tolerance = self._desk.journal, self._evaluator.problem.equality_tolerance
        parts = [self._rows]
        for arrival in journal[self._heard :]:
            if not is_out(arrival):
                outputs, extras = arrival.outputs, arrival.outputs.extras or [{}] * len(arrival.x)
                x = np.array([extra.get(MOVED, row) for extra, row in zip(extras, arrival.x, strict=True)])
                found, h = self._evaluator.judge(x, outputs, 0), outputs.equalities
                limits = np.hstack([outputs.inequalities, h - tolerance, -h - tolerance])
                parts.append(Rows(self._box.snapped(x), found.f, found.violation, limits))
        self._rows, self._heard = _joined(*parts), len(journal)
        return self._rows


def _joined(*parts: Rows) -> Rows:
    """Rows that lack the values of the single constraints get NaN for them."""
    width = parts[-1].limits.shape[1] or max(part.limits.shape[1] for part in parts)
    whole = (
        part if part.limits.shape[1] == width else part._replace(limits=np.full((len(part.f), width), np.nan))
        for part in parts
    )
    return Rows(*map(np.concatenate, zip(*whole, strict=True)))
