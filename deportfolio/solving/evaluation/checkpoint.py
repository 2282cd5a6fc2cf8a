"""A checkpoint is a log of evaluations. Replaying it under the seed rebuilds the state of any variant."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from io import FileIO
from itertools import chain
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deportfolio.errors import DeportfolioError
from deportfolio.files import write_atomically
from deportfolio.problems.arrays import Array
from deportfolio.problems.problem import Problem, fingerprint
from deportfolio.solving.evaluation import records
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.points import judge
from deportfolio.solving.evaluation.recheck import Evaluation, still_hold
from deportfolio.solving.evaluation.records import AFTERWARDS, Entry, Evaluations, Replanned
from deportfolio.solving.evaluation.sources import (
    UNASKED,
    Arrival,
    Diverged,
    Places,
    Points,
    Reply,
    Stream,
    as_evaluated,
    gather,
)

_SYNC_SECONDS = 1.0


class Stale(DeportfolioError):
    """The checkpoint's evaluations are not those of this problem."""

    def __init__(self, path: Path, why: str) -> None:
        super().__init__(
            f"{path} is the checkpoint of another problem: {why}; "
            "name another file, or delete it to start afresh"
        )


class InUse(DeportfolioError):
    """Another run has the checkpoint open."""


class Checkpoint:
    """A `Stream` that gives back the evaluations in a file in their order, then logs those of `stream`.

    `run` holds the budget, seed and algorithm. With `check`, two logged points are first evaluated again.
    A file that is refused is left as it was.
    """

    def __init__(
        self, path: Path, problem: Problem, run: Mapping[str, Any], stream: Stream, check: bool = True
    ) -> None:
        self._path, self._problem, self._stream = path, problem, stream
        self._replaying = True
        self._out: dict[int, tuple[Array, NDArray[np.bool_]]] = {}
        """The requests that were made during the replay, and which of their rows have not come."""
        self._places: dict[int, Places] = {}
        self._synced = 0.0
        self.budgets: list[int] = []
        """The budget that the run was planned for, then each larger one that it was given."""
        self.afterwards: list[Evaluations] = []
        """What earlier runs evaluated once their search was over. It is not replayed."""
        self.names: tuple[str, ...] = ()
        """The names of the constraints, which are not logged, if the check of logged points showed any."""
        with ExitStack() as self._stack:
            with self._explained():
                self._open({"problem": fingerprint(problem), **run}, check)
            self._stack = self._stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    def log_afterwards(self, x: Array, outputs: Outputs) -> None:
        with self._explained():
            self._append(records.pack(Evaluations(np.full(len(x), AFTERWARDS), x, outputs)))

    def _check(self, points: Points) -> Reply:
        reply = gather(self._stream, points)
        self.names = reply.outputs.names or self.names
        return reply

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DeportfolioError(f"cannot write the checkpoint {self._path}: {error.strerror}") from None

    def _open(self, run: dict[str, Any], check: bool) -> None:
        path = self._path
        records.read_header(path)  # never touch a file of another kind
        path.parent.mkdir(parents=True, exist_ok=True)
        self._lock()
        self._file = self._stack.enter_context(FileIO(path, "a+"))
        if (header := records.read_header(path)) is None:
            try:
                self._append(records.pack_header(run))
            except OSError:
                self._file.truncate(0)  # half a header would be refused as a file of another kind
                raise
            header = {"format": records.FORMAT, **run}
        self._compare(header, run)
        with self._mapped() as data:
            witnesses, end = self._survey(data, header)
            if run["budget"] < self.budgets[-1]:
                raise DeportfolioError(
                    f"{path} was made with budget {self.budgets[-1]}, not {run['budget']}; "
                    "use the same or more, or name another file"
                )
            if header["format"] == 1 and end == records.header_end(data) < len(data) and not witnesses:
                raise Stale(path, "it holds no point with these variables")
            if check and not still_hold(witnesses, self._check):
                raise Stale(path, "a logged point now gives other values, so code or data has changed")
            if outdated := header["format"] < records.FORMAT:
                old = [
                    records.pack(record) for record, _ in records.read(data, header["format"], self._problem)
                ]
        if outdated:
            self._file.close()  # Windows does not replace a file that is open
            write_atomically(path, [records.pack_header(run | {"budget": header["budget"]}), *old])
            self._file = self._stack.enter_context(FileIO(path, "a+"))
            end = path.stat().st_size
        self._file.truncate(end)  # a record torn by a crash
        logged = records.read(self._stack.enter_context(self._mapped()), records.FORMAT, self._problem)
        self._logged = (
            record
            for record, _ in logged
            if not (record.budget if isinstance(record, Replanned) else record.places[0] == AFTERWARDS)
        )
        if run["budget"] > self.budgets[-1]:
            self.budgets.append(run["budget"])
            self._append(records.pack(Replanned(run["budget"])))

    def _lock(self) -> None:
        from filelock import FileLock, Timeout

        path = self._path.resolve()
        lock = FileLock(marker := path.with_name(f".{path.name}.lock"), timeout=0, thread_local=False)
        try:
            self._stack.enter_context(lock)
        except Timeout:
            raise InUse(f"another run is using the checkpoint {self._path}") from None
        except OSError:  # the file may be writable although its folder is not
            return
        self._stack.callback(_remove, marker)

    def _mapped(self) -> mmap:
        return mmap(self._file.fileno(), 0, access=ACCESS_READ)

    def _compare(self, header: Mapping[str, Any], run: Mapping[str, Any]) -> None:
        if header["format"] > 1 and header.get("problem") != run["problem"]:  # format 1 hashed the code
            raise Stale(self._path, "its variables, x0, maximize or equality_tolerance differ")
        stored = dict(header)
        if header["format"] < records.FORMAT and isinstance(algorithm := stored.get("algorithm"), dict):
            # Defaults and shipped presets may have changed since that release. Its evaluations still count.
            stored["algorithm"] = {"variant": algorithm.get("variant")}
        for key in run:
            if key not in ("problem", "budget") and not _agree(stored.get(key), run[key]):
                raise DeportfolioError(
                    f"{self._path} was made with {key} {header.get(key)}, not {run[key]}; "
                    "use the same, or name another file"
                )

    def _survey(self, data: mmap, header: Mapping[str, Any]) -> tuple[list[Evaluation], int]:
        """Read the budgets. Return the best evaluation and an early one, and where the last record ends."""
        self.budgets = [header["budget"]]
        sign, tolerance = -1.0 if self._problem.maximize else 1.0, self._problem.equality_tolerance
        best: tuple[tuple[bool, float, float], Evaluation] | None = None
        early: list[Evaluation] = []
        end = records.header_end(data)
        for record, end in records.read(data, header["format"], self._problem):  # noqa: B007
            if isinstance(record, Replanned):
                self.budgets += [record.budget] if record.budget else []
                continue
            if record.places[0] == AFTERWARDS:
                self.afterwards.append(record)
                continue
            found = judge(record.x, record.outputs, sign, tolerance, 0)
            x = as_evaluated(record.x, record.outputs)
            f, violation, rows = found.f, found.violation, found.outputs.table
            i = np.lexsort((f, violation, f == np.inf))[0]
            standing = f[i] == np.inf, violation[i], f[i]
            if best is None or standing < best[0]:
                best = standing, Evaluation(x[i], rows[i])
            if len(early) < 2:
                early += [Evaluation(x[i], rows[i]) for i in np.flatnonzero(f < np.inf)[:2]]
        if best is None:
            return [], end
        return [best[1], *[other for other in early if (other.x != best[1].x).any()][:1]], end

    def has_room(self, out: int) -> bool:
        return self._stream.has_room(out)

    def submit(self, request: int, x: Array) -> None:
        if self._replaying:
            self._out[request] = x, np.ones(len(x), bool)
        else:
            self._stream.submit(request, x)

    def take(self) -> Arrival | None:
        if self._replaying and (record := next(self._logged, None)):
            return self._replayed(record)
        if self._replaying:
            self._replaying = False
            for request, (x, missing) in self._out.items():
                self._places[request] = np.flatnonzero(missing)
                self._stream.submit(request, x[missing])
        if (arrival := self._stream.take()) is None or not len(arrival.places):
            return arrival
        if (places := self._places.get(arrival.request)) is not None:  # a part of it had been logged
            arrival = arrival._replace(places=places[arrival.places])
            self._out[arrival.request][1][arrival.places] = False
            if not self._out[arrival.request][1].any():
                del self._places[arrival.request]
        identities = (
            np.full(len(arrival.x), UNASKED)
            if arrival.request == UNASKED
            else arrival.request + arrival.places
        )
        try:
            with self._explained():
                self._append(records.pack(Evaluations(identities, arrival.x, arrival.outputs)))
        except DeportfolioError as error:  # the run ends, but these points have been paid for
            return arrival._replace(error=error)
        return arrival

    def _replayed(self, record: Entry) -> Arrival:
        if isinstance(record, Evaluations) and (first := int(record.places[0])) == UNASKED:
            return Arrival(UNASKED, *record, replayed=True)
        if isinstance(record, Evaluations) and (request := first if first in self._out else 0) in self._out:
            (x, missing), places = self._out[request], record.places - request
            if places.max() < len(x) and missing[places].all() and (x[places] == record.x).all():
                missing[places] = False
                if not missing.any():
                    del self._out[request]
                return Arrival(request, places, record.x, record.outputs, replayed=True)
        self._out.clear()
        raise Diverged(self._rest(record))

    def _rest(self, first: Entry) -> Iterator[Arrival]:
        """The evaluations up to the place where the run went on after it last diverged here, if it has."""
        for record in chain([first], self._logged):
            if isinstance(record, Replanned):
                return
            yield Arrival(min(int(record.places[0]), 0), *record, replayed=True)
        with self._explained():
            self._append(records.pack(Replanned()))

    def _append(self, content: bytes) -> None:
        while content:
            content = content[self._file.write(content) :]
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()


def _remove(marker: Path) -> None:
    with suppress(OSError):  # Windows keeps a file that is open
        marker.unlink()


def _agree(stored: Any, current: Any) -> bool:
    """Whether a stored setting still holds. A later release may know keys that the stored one lacks."""
    if isinstance(stored, dict) and isinstance(current, dict):
        return all(_agree(value, current.get(key)) for key, value in stored.items())
    return bool(stored == current)
