"""The stream behind ask and tell: the points that are out, and which of them a told point is."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from deportfolio.contract.variant import Array
from deportfolio.problems.variables import Variables
from deportfolio.solving.evaluation.evaluator import Replan, Stop
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.sources import MOVED, UNASKED, Arrival, Diverged

_ROUNDING = 0.05
"""A told point is a rounded one that is out if no variable differs by more than this share of its range."""
_MOST_KEPT = 2 * 10**8
"""About the most bytes of the journal."""
_OVERHEAD = 1000
"""Python's bytes for each arrival, besides the numbers."""
OUT = "\0out"
"""The key among the extras of the rows by which a checkpoint notes the points that were out at its close."""


@dataclass(eq=False)
class Ticket:
    request: int
    row: int
    x: Array


def _key(x: Array) -> bytes:
    return (x + 0.0).tobytes()


def _raising(error: Exception) -> Arrival:
    return Arrival(0, np.arange(0), np.empty((0, 0)), Outputs.failed(0), error)


class Desk:
    """A `Stream` that calls `pause` whenever it has nothing to give the run."""

    def __init__(self, variables: Variables, pause: Callable[[], None], journal: list[Arrival]) -> None:
        self._box, self._pause = variables, pause
        self.journal, self._room = journal, _MOST_KEPT
        """All that has been told, also to the optimizers before this one. A search can go on from it."""
        self.unheard: list[Arrival] = []
        """Those of the journal that the run is to count first, where no checkpoint replays them."""
        self.revocable = False
        """Whether a batch that nobody has been given is to be chosen anew when unasked points come."""
        self.notes_out = False
        """Whether closing notes the points that are out."""
        self.ready: deque[Ticket] = deque()
        """The points that nobody has been given yet."""
        self.out: dict[Ticket, None] = {}
        self._by_point: dict[bytes, list[Ticket]] = {}
        self.wanted = 0
        """How many points an asynchronous run is to have ready."""
        self.closed = False
        self._arrivals: deque[Arrival] = deque()

    @property
    def journal_is_whole(self) -> bool:
        return self._room > 0

    def hand_out(self, n: int | None) -> list[Ticket]:
        tickets = [
            self.ready.popleft() for _ in range(len(self.ready) if n is None else min(n, len(self.ready)))
        ]
        for ticket in tickets:
            self.out[ticket] = None
            self._by_point.setdefault(_key(ticket.x), []).append(ticket)
        return tickets

    def _close(self, ticket: Ticket) -> None:
        del self.out[ticket]
        (same := self._by_point[_key(ticket.x)]).remove(ticket)
        if not same:
            del self._by_point[_key(ticket.x)]

    def has_room(self, out: int) -> bool:
        return not self._arrivals and len(self.ready) < self.wanted

    def submit(self, request: int, x: Array) -> None:
        self.ready += [Ticket(request, row, point) for row, point in enumerate(x)]

    def take(self) -> Arrival | None:
        if unheard := self.unheard:
            self.unheard = []
            self.ready.clear()
            raise Diverged(iter(unheard))
        if not (self._arrivals or self.closed):
            self._pause()
        if self._arrivals:
            return self._arrivals.popleft()
        if self.closed and self.notes_out and self.out:
            self.notes_out, outputs = False, Outputs.failed(len(self.out))
            outputs.extras = [{OUT: True} for _ in self.out]
            return Arrival(UNASKED, np.arange(len(outputs)), np.array([t.x for t in self.out]), outputs)
        return _raising(Stop("the optimizer was closed")) if self.closed else None

    def _arrive(self, arrival: Arrival) -> None:
        self._arrivals.append(arrival)
        if self.journal_is_whole or self.revocable:
            self.journal.append(arrival)
            self._room -= _OVERHEAD + arrival.x.nbytes + arrival.outputs.table.nbytes

    def match(self, codes: Array) -> list[Ticket | None]:
        """For each told point, the one that is out and is the same or nearest. Exact ones choose first."""
        free = {key: iter(self._by_point.get(key, ())) for key in map(_key, codes)}
        found = [next(free[_key(x)], None) for x in codes]
        rows, taken = [i for i, ticket in enumerate(found) if ticket is None], set(found)
        left = [ticket for ticket in self.out if ticket not in taken] if rows else []
        if rows and left:
            from scipy.optimize import linear_sum_assignment

            box, asked = self._box, np.array([ticket.x for ticket in left])
            widths = np.where(box.categorical, 1.0, np.maximum(box.upper - box.lower, 1e-300))
            gaps = np.array([(box.distances(asked, codes[row]) / widths).max(axis=1) for row in rows])
            for i, j in zip(*linear_sum_assignment(np.where(gaps <= _ROUNDING, gaps**2, 1.0)), strict=True):
                found[rows[i]] = left[j] if gaps[i, j] <= _ROUNDING else None
        return found

    def receive(self, tickets: list[Ticket | None], codes: Array, outputs: Outputs) -> None:
        """Queue the outputs of `codes`. An unasked point outside the bounds is of no use."""
        box = self._box
        for ticket in filter(None, tickets):
            self._close(ticket)
        unasked = [i for i, ticket in enumerate(tickets) if ticket is None and box.holds(codes[i]).all()]
        if unasked:
            self._arrive(Arrival(UNASKED, np.arange(len(unasked)), codes[unasked], outputs[unasked]))
        by_request: dict[int, list[tuple[int, Ticket]]] = {}
        for i, matched in enumerate(tickets):
            if matched:
                by_request.setdefault(matched.request, []).append((i, matched))
        for request, own in by_request.items():
            rows, asked = [i for i, _ in own], np.array([ticket.x for _, ticket in own])
            part, told = outputs[rows], codes[rows].clip(box.lower, box.upper)
            if (told != asked).any():
                part.extras = [
                    {**extra, MOVED: x} for extra, x in zip(part.extras or [{}] * len(own), told, strict=True)
                ]
            self._arrive(Arrival(request, np.array([ticket.row for _, ticket in own]), asked, part))
        if unasked and self.revocable and self.ready and not self.out:
            self.ready.clear()
            self._arrivals.append(_raising(Replan()))

    def write_off(self, tickets: list[Ticket], free: bool) -> None:
        """Give points up. They count as failed evaluations, or if they are `free` as never made."""
        if not free:
            self.receive(
                list(tickets), np.array([ticket.x for ticket in tickets]), Outputs.failed(len(tickets))
            )
            return
        for ticket in tickets:
            self._close(ticket)
        self._arrivals += (
            Arrival(t.request, np.arange(0), t.x[None][:0], Outputs.failed(0)) for t in tickets
        )
