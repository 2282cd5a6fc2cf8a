"""What stands between a run and its objective.

A `Stream` takes points under identities, and gives their outputs back in any order: from this process, from
workers, from whoever calls `tell`, or from a checkpoint. A `Source` waits for a whole batch.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from deportfolio.errors import DeportfolioError
from deportfolio.problems.arrays import Array
from deportfolio.solving.evaluation.outputs import Outputs

Places = NDArray[np.intp]
"""Positions in a request."""
UNASKED = -1
"""In place of the identity of a request, for points that the run never asked for."""
MOVED = "\0x"
"""The key among a point's extras of the point at which it was really evaluated, if that was another."""


class Arrival(NamedTuple):
    """Outputs for some rows of a request."""

    request: int
    places: Places
    x: Array
    outputs: Outputs
    error: BaseException | None = None
    """What was raised after these points."""
    replayed: bool = False


class Stream(Protocol):
    def has_room(self, out: int) -> bool:
        """Whether another point can be evaluated while so many are out."""

    def submit(self, request: int, x: Array) -> None:
        """Ask for the rows of `x`. Their identities are `request`, `request` + 1 and so on."""

    def take(self) -> Arrival | None:
        """Wait for the next outputs. None says only that there is room for more points."""


@dataclass(slots=True)
class Reply:
    outputs: Outputs
    error: BaseException | None = None
    """What cut the batch short. Then `outputs` holds only the points that were finished."""
    places: Places | None = None
    """Which points those are, if not the first."""
    replayed: int = 0
    """How many of the outputs came from a checkpoint."""
    unasked: tuple[Arrival, ...] = ()


Points = Callable[[], Array]
"""Makes the points of a batch anew, since the user's code may overwrite them."""
Source = Callable[[Points], Reply]
Report = Callable[[Outputs], None]


class OutOfTime(Exception):
    """The deadline passed while points were out."""


class Diverged(Exception):
    """The run asked for other points than its checkpoint holds next. `logged` gives those."""

    def __init__(self, logged: Iterator[Arrival]) -> None:
        self.logged = logged


class Reported:
    """A stream whose outputs `report` hears of as they arrive."""

    def __init__(self, stream: Stream, report: Report) -> None:
        self.has_room, self.submit, self._stream, self._report = (
            stream.has_room,
            stream.submit,
            stream,
            report,
        )

    def take(self) -> Arrival | None:
        try:
            return (arrival := self._stream.take()) and self._heard(arrival)
        except Diverged as diverged:
            raise Diverged(map(self._heard, diverged.logged)) from None

    def _heard(self, arrival: Arrival) -> Arrival:
        if arrival.request != UNASKED and len(arrival.places):
            self._report(arrival.outputs)
        return arrival


def gather(stream: Stream, points: Points) -> Reply:
    """With a stream, a `Source`."""
    parts, unasked, missing = list[Arrival](), list[Arrival](), len(x := points())
    error: BaseException | None = None
    try:
        stream.submit(0, x)
        while missing and not error:
            if arrival := stream.take():
                (unasked if arrival.request == UNASKED else parts).append(arrival)
                missing, error = missing - len(arrival.places) * (arrival.request != UNASKED), arrival.error
    except (KeyboardInterrupt, OutOfTime, DeportfolioError) as raised:
        error = raised
    except Diverged as diverged:
        error = diverged
    if not parts:
        return Reply(Outputs.failed(0), error, unasked=tuple(unasked))
    order = np.argsort(places := np.concatenate([part.places for part in parts]))
    replayed = sum(len(part.places) for part in parts if part.replayed)
    return Reply(
        Outputs.join([part.outputs for part in parts])[order], error, places[order], replayed, tuple(unasked)
    )


def as_evaluated(x: Array, outputs: Outputs) -> Array:
    """The points that were asked for, except where the outputs say that another was evaluated instead."""
    if not outputs.extras:
        return x
    return np.array([extra.get(MOVED, row) for extra, row in zip(outputs.extras, x, strict=True)])
