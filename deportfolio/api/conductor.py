"""The thread in which the run of an `Optimizer` waits between its user's calls."""

import atexit
import os
from collections.abc import Mapping
from queue import SimpleQueue
from threading import Thread, current_thread
from typing import Any, NamedTuple

import numpy as np

from deportfolio.api.choosing import Chooser
from deportfolio.api.desk import Desk
from deportfolio.api.going_on import FROM_TABLE, GoingOn, is_out, logged, still_out
from deportfolio.api.opening import open_run
from deportfolio.api.progress import shown_run
from deportfolio.contract.variant import Array
from deportfolio.errors import DeportfolioError
from deportfolio.options import Conduct, filled
from deportfolio.problems.problem import Problem
from deportfolio.solving.evaluation.sources import UNASKED, Arrival

_Reply = SimpleQueue[None]
_RUNNING: set["Conductor"] = set()


class Past(NamedTuple):
    """All that a copy of an optimizer needs to go on from."""

    told: list[Arrival]
    out: list[Array]


class Conductor:
    """A run that waits at its desk. Its lanes are greenlets, which cannot change threads, so it has its own.

    It is woken through a `SimpleQueue`, which takes no lock that the garbage collector could find held.
    """

    def __init__(self, problem: Problem, options: Mapping[str, Any], past: Past | None) -> None:
        self._problem, self._conduct, self._chooser = problem, filled(Conduct, options), Chooser(options)
        self._free = not (self._chooser.preset or self._chooser.prior or options.get("among"))
        """Whether the user has left the way of searching to us."""
        for other in list(_RUNNING):
            if other.desk.closed:  # it has been dropped, but may still hold the checkpoint
                other.finish(wait=True)
        path, asynchronous = options["checkpoint"], self._conduct["asynchronous"]
        log = logged(path, problem) if path else None
        told = log or (past.told if past and not path else [])
        self._out = past.out if past else still_out(told)
        if (known := options["known"]) is not None:  # the table may have gained their values meanwhile
            done = known.x[np.isfinite(known.value)]
            self._out = [x for x in self._out if not np.isclose(done, x, 1e-14, 0).all(axis=1).any()]
        # A checkpoint of batches is replayed, unless the search that wrote it went on from a table.
        self._goes_on = bool(
            (self._free and (options["known"] is not None or (told and told[0].request == UNASKED)))
            or (past and (not log or self._out))
            or (log and (asynchronous or any(map(is_out, log))))
        )
        self.desk: Desk = Desk(problem.variables, self._pause, list(told))
        desk = self.desk
        desk.unheard, desk.notes_out = [] if path else list(told), asynchronous or self._goes_on
        self.over, self.process = False, os.getpid()
        self._calls: SimpleQueue[_Reply | None] = SimpleQueue()
        self._caller: _Reply | None = None
        self._fault: BaseException | None = None
        self._thread = Thread(target=self._serve, name="deportfolio", daemon=True)
        _RUNNING.add(self)
        self._thread.start()
        self.resume()
        if asynchronous and self._out:
            desk.wanted = len(self._out)
            self.resume()
            desk.wanted = 0
        if self._out or log is not None:  # these may have been asked for on another day
            desk.hand_out(None)

    def _serve(self) -> None:
        self._caller = self._calls.get()
        opening = shown_run if self._conduct["progress"] else open_run
        try:
            with opening(self._problem, self._conduct, self._chooser.preset, self.desk) as self.run:
                if self._goes_on:
                    GoingOn(self.run, self.desk, self._out, FROM_TABLE * self._free).carry_out()
                if self._chooser.preset or not self.run.ending:
                    self._chooser.carry_out(self.run)
        except BaseException as error:
            self._fault = error
        self.over = True
        _RUNNING.discard(self)
        while self._caller or not self._calls.empty():
            if self._caller:
                self._caller.put(None)
            self._caller = None if self._calls.empty() else self._calls.get()

    def _pause(self) -> None:
        if self._caller:
            self._caller.put(None)
        self._caller = self._calls.get()

    def resume(self) -> None:
        """Let the run go on until it waits again, and raise what it raises."""
        self._calls.put(reply := _Reply())
        if not self.over:
            reply.get()
        fault, self._fault = self._fault, None
        if fault:
            raise fault

    def finish(self, wait: bool) -> None:
        self.desk.closed = True
        self._calls.put(None)
        if wait and not self.is_caller():
            self._thread.join()

    def is_caller(self) -> bool:
        return current_thread() is self._thread

    def would_go_on(self) -> bool:
        """Whether the run has yet to use its opening points, so that a table could take their place."""
        return self._free and not (self._goes_on or self.over or self.desk.out or self.desk.journal)

    def past(self) -> Past:
        if not (self.desk.journal_is_whole or self._conduct["checkpoint"]):
            raise DeportfolioError("this Optimizer has been told too much to be copied; give it a checkpoint")
        return Past(list(self.desk.journal), [ticket.x for ticket in self.desk.out])


@atexit.register
def _close_checkpoints() -> None:
    """A script that never closes its optimizer still leaves a note of the points that are out."""
    for conductor in list(_RUNNING):
        if conductor._conduct["checkpoint"]:
            conductor.finish(wait=True)
