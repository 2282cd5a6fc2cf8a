"""Several searches side by side, whose points keep the workers busy.

Each search is a *lane*: ordinary code that asks the evaluator for values, and is suspended until they have
come. Nothing runs at the same time, so the seed and the order of arrival decide everything. The points go
out either in full batches, or one by one as workers come free.
"""

from bisect import bisect_left, insort
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.variant import Array
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.points import Evaluated
from deportfolio.solving.evaluation.sources import UNASKED, Arrival, Stream
from deportfolio.solving.evaluation.suspension import Routine, suspend

_PATIENCE = 10
"""A point is given up for lost once every worker could have evaluated so many others."""


@dataclass(eq=False)
class Request:
    """What a lane waits for. It is served once `enough` rows have come and the rest are out."""

    x: Array
    phase: str
    enough: int
    afresh: bool = False
    """Whether known points are to be evaluated again."""
    filling: bool = False
    """Whether it only keeps a worker busy."""
    lane: int = 0
    cost: int = 0
    sent: int = 0
    parts: dict[int, Outputs] = field(default_factory=dict)
    """The outputs so far, by their first row."""
    arrived: int = 0
    since: int = 0
    """The run's evaluations when its last row went out."""

    def receive(self, row: int, outputs: Outputs) -> None:
        self.parts[row], self.arrived = outputs, self.arrived + len(outputs)

    def outputs(self) -> tuple[Outputs, NDArray[np.bool_]]:
        """With failures in place of the rows that have not come, and which those are."""
        parts, late, row = [], np.zeros(len(self.x), bool), 0
        while row < len(late):
            late[row] = row not in self.parts
            parts.append(Outputs.failed() if late[row] else self.parts[row])
            row += len(parts[-1])
        return Outputs.join(parts), late


class Gate(Protocol):
    """What the scheduler needs of the `Evaluator`, which explains it."""

    @property
    def nfev(self) -> int: ...
    def unseen(self, x: Array) -> Sequence[int]: ...
    def now(self, x: Array, phase: str | list[str]) -> Evaluated: ...
    def has_budget(self) -> bool: ...
    def receive(self, stream: Stream) -> Arrival | None: ...
    def enter(self, arrival: Arrival, request: Request, row: int) -> None: ...
    def answer(self, request: Request) -> Evaluated: ...
    def check_limits(self) -> None: ...


class Scheduler:
    """With a `stream` it is asynchronous. `size` is that of a batch, or the most points ever out."""

    def __init__(self, stream: Stream | None, size: int) -> None:
        self._stream, self.size, self.asynchronous, self.in_lanes = stream, size, stream is not None, False
        self._lanes: list[Routine] = []
        self._waiting: dict[int, Request] = {}
        """By lane. Without lanes, 0 stands for the code that has called the scheduler."""
        self._unsent: list[Request] = []
        """Those that have rows left to send, in their turn."""
        self._search: Callable[[int], None] | None = None
        self._filler: Callable[[], Array] | None = None
        self._out: dict[int, list[tuple[Request, int]]] = {}
        """The points that are out, by identity, with the rows that wait for each."""
        self._identities: dict[bytes, int] = {}
        self._sent = 0

    @property
    def out(self) -> int:
        return len(self._out)

    def forget(self) -> None:
        self._out, self._identities = {}, {}

    def drain(self, gate: Gate) -> None:
        while self._out:
            self._wait(gate)

    def wait_for_room(self, gate: Gate) -> None:
        """Take arrivals until another point is wanted, so that it can be chosen with all of them in view."""
        assert self._stream
        while not (gate.has_budget() and self._stream.has_room(self.out)):
            self._wait(gate)

    def send(self, gate: Gate, x: Array, phase: str) -> None:
        """Send out one point, for which nobody waits."""
        self._send(gate, Request(x, phase, 1))

    @contextmanager
    def filling(self, filler: Callable[[], Array] | None) -> Iterator[None]:
        """Inside, a worker for which there is nothing else to do gets a point that `filler` makes."""
        before, self._filler = self._filler, filler
        try:
            yield
        finally:
            self._filler = before

    def serve(self, gate: Gate, request: Request) -> Evaluated:
        if not (request.afresh or len(gate.unseen(request.x))):
            return gate.now(request.x, request.phase)
        if self.in_lanes:
            found: Evaluated = suspend(request)
            return found
        self._waiting, self._unsent = {}, []
        self._enter(request)
        while not self._is_served(gate, request):
            self._step(gate)
        return gate.answer(request)

    def side_by_side(self, gate: Gate, search: Callable[[int], None]) -> None:
        """Run `search(0)`, `search(1)` and as many more as fill the workers, until a limit raises."""
        self._waiting, self._unsent, self._search, self.in_lanes = {}, [], search, True
        try:
            for step in count():
                touched = self._step(gate) if self.asynchronous else self._batch(gate)
                # Now and then every lane is looked at, since one may be waiting for a point that is lost.
                for request in (
                    touched if step % self.size or not self.asynchronous else list(self._waiting.values())
                ):
                    if self._waiting.get(request.lane) is request and self._is_served(gate, request):
                        self._enter(self._lanes[request.lane].resume(gate.answer(request)), request.lane)
        finally:
            for lane in self._lanes:
                lane.close()
            self._waiting, self._lanes, self._unsent, self._search, self.in_lanes = {}, [], [], None, False

    def _enter(self, request: Request, lane: int = 0) -> None:
        """Lanes that descend come first, since each of their steps waits for the last."""
        self._waiting[lane], request.lane = request, lane
        insort(self._unsent, request, key=lambda other: (other.phase == "search", other.lane))

    def _add_lane(self) -> None:
        assert self._search
        self._lanes.append(Routine(partial(self._search, number := len(self._lanes))))
        self._enter(self._lanes[number].resume(), number)

    def _is_served(self, gate: Gate, request: Request) -> bool:
        overdue = gate.nfev - request.since > _PATIENCE * self.size
        return request.sent == len(request.x) and (request.arrived >= request.enough or overdue)

    def _batch(self, gate: Gate) -> list[Request]:
        """Evaluate one batch of the first points in the queue, and return the requests that were in it."""
        size = self.size
        while len(self._lanes) < size and sum(len(r.x) - r.sent for r in self._unsent) < size:
            self._add_lane()
        requests, pieces, room = [], [], 2 * size
        for request in self._unsent:  # some may be known, so take more than a batch
            requests.append(request)
            pieces.append(request.x[request.sent : request.sent + room])
            if (room := room - len(pieces[-1])) <= 0:
                break
        x = np.concatenate(pieces)
        unseen = gate.unseen(x)
        taken = unseen[size] if len(unseen) > size else len(x)
        phases = [
            request.phase for request, piece in zip(requests, pieces, strict=True) for _ in range(len(piece))
        ]
        outputs, first = gate.now(x[:taken], phases[:taken]).outputs, 0
        for request, piece in zip(requests, pieces, strict=True):
            if (end := min(first + len(piece), taken)) > first:
                request.receive(request.sent, outputs[first:end])
                request.cost += bisect_left(unseen, end) - bisect_left(unseen, first)
                request.sent, request.since, first = request.sent + end - first, gate.nfev, end
        self._unsent = [request for request in self._unsent if request.sent < len(request.x)]
        return requests

    def _step(self, gate: Gate) -> list[Request]:
        """Give every free worker a point, and wait for one. Return the requests that may now be served."""
        assert self._stream
        while gate.has_budget() and self._stream.has_room(self.out):
            # On a small grid, any number of lanes may do nothing but wait for points that are already out.
            if not self._unsent and self._search and len(self._lanes) < 2 * self.size + _PATIENCE:
                self._add_lane()
            if not self._unsent and not self._fill(gate):
                break
            if self._unsent:
                self._send(gate, request := self._unsent[0])
                if request.sent == len(request.x) and self._is_served(gate, self._unsent.pop(0)):
                    return [request]
        return self._wait(gate)

    def _fill(self, gate: Gate) -> bool:
        """Send out a point of the filler's. On a small grid it may find no new one."""
        filler, phase = self._filler, self._waiting[0].phase
        return filler is not None and any(
            self._send(gate, Request(filler(), phase, 1, filling=True)) for _ in range(3 * _PATIENCE)
        )

    def _send(self, gate: Gate, request: Request) -> bool:
        """Send out the next row of `request`. False if that was needless, as it is known or already out."""
        assert self._stream
        row, x = request.sent, request.x[request.sent : request.sent + 1]
        request.sent, request.since = row + 1, gate.nfev
        if not request.afresh and not len(gate.unseen(x)):
            request.receive(row, gate.now(x, request.phase).outputs)
            return False
        if not request.afresh and (twin := self._identities.get(x.tobytes())) is not None:
            self._out[twin].append((request, row))
            return False
        self._out[self._sent], self._identities[x.tobytes()] = [(request, row)], self._sent
        self._stream.submit(self._sent, x)
        self._sent, request.cost = self._sent + 1, request.cost + 1
        if self.out > self.size:
            lost = sum(identity < self._sent - _PATIENCE * self.size for identity in self._out)
            self.size = max(self.size, self.out - lost)
        return True

    def _wait(self, gate: Gate) -> list[Request]:
        assert self._stream
        if (arrival := gate.receive(self._stream)) is None:
            return []
        waiting = []
        if arrival.request != UNASKED and (len(arrival.places) or not arrival.error):
            waiting = self._out.pop(arrival.request)
            self._identities.pop(waiting[0][0].x[waiting[0][1]].tobytes(), None)
            for request, row in waiting:
                request.receive(row, arrival.outputs if len(arrival.places) else Outputs.failed())
            if len(arrival.places):  # otherwise it has been written off, and costs nothing
                gate.enter(arrival, *waiting[0])
        if arrival.error:
            raise arrival.error
        gate.check_limits()
        return [request for request, _ in waiting]
