"""A run driven from outside, for objectives that cannot be called as a function."""

import os
import warnings
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from threading import RLock
from typing import Any, NoReturn, Self, Unpack

import numpy as np

from deportfolio.api.conductor import Conductor, Past
from deportfolio.api.desk import Ticket
from deportfolio.contract.variant import Array
from deportfolio.errors import DeportfolioError
from deportfolio.options import MAX_BATCH, Box, Conduct, OptimizerOptions, filled, takes
from deportfolio.problems.known import Known, read_known
from deportfolio.problems.problem import Problem
from deportfolio.problems.tables import has_columns
from deportfolio.problems.variables import labelled
from deportfolio.results.result import Result, result_of
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.returns import numbers, wrong_return

_PATIENCE = 2
"""So many times `ask` has nothing new, before the points that are out are given up for lost."""
_LIVE = ("_conductor", "_desk", "_lock")


def _told(x: Array) -> NoReturn:
    raise DeportfolioError("the values of an Optimizer come through tell()")


class Optimizer:
    """The run of `minimize` as ask and tell, for an objective that cannot be called as a function.

    It can be pickled, or carried into a forked process: the copy goes on from the points told so far.

    >>> optimizer = Optimizer([(-5, 5)] * 2, budget=1000, seed=0)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell(points, ((points - 1) ** 2).sum(axis=1))
    >>> optimizer.result.x.round(4)
    array([1., 1.])
    """

    @takes(OptimizerOptions)
    def __init__(self, bounds: Any, **options: Unpack[OptimizerOptions]) -> None:
        """Begin a run, which waits for `ask` and `tell`.

        Args:
            bounds: A (low, high) pair or a kind of `deportfolio.variables` for each variable, in a list or in
                a dict by name.
        """
        conduct, self._constrained = filled(Conduct, options), bool(options.get("constrained"))
        self._problem = Problem(
            _told, bounds, inequalities=_told if self._constrained else None, **filled(Box, options)
        )
        known, log = conduct["known"], conduct["checkpoint"]
        self._options = {
            **options,
            "known": known if isinstance(known, Known | None) else read_known(known, self._problem),
            "checkpoint": Path(log).absolute() if log else None,
        }
        self._box, self._asynchronous = self._problem.variables, conduct["asynchronous"]
        self._size, self._lock = conduct["batch_size"], RLock()
        self._widths: list[int] | None = None
        self._open(None)

    def _open(self, past: Past | None) -> None:
        self._conductor = Conductor(self._problem, self._options, past)
        self._desk, self._options["seed"] = self._conductor.desk, self._conductor.run.seed
        weakref.finalize(self, self._conductor.finish, wait=False).atexit = False
        self._last_asked = 0
        self._in_vain: int | None = 0 if self._asynchronous and self._desk.out else None
        """How often `ask` has had nothing new since a point came back; None if no point may be lost."""

    def __getstate__(self) -> tuple[dict[str, Any], Past]:
        with self._turn():
            own = {name: value for name, value in vars(self).items() if name not in _LIVE}
            return own, self._conductor.past()

    def __setstate__(self, state: tuple[dict[str, Any], Past]) -> None:
        vars(self).update(state[0], _lock=RLock())
        self._open(state[1])

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """One caller at a time has the desk. A forked process lacks the run's thread, so it opens its own."""
        if self._conductor.process != os.getpid():
            self.__setstate__(({}, self._conductor.past()))
        if self._conductor.is_caller():
            raise DeportfolioError("a callback cannot use its own Optimizer; it is given the best so far")
        with self._lock:
            yield

    @property
    def done(self) -> bool:
        """Whether the run is over, so that there is nothing more to ask."""
        return self._conductor.over

    @property
    def result(self) -> Result:
        """The best so far, or the final result once `done`."""
        with self._turn():
            return result_of(self._conductor.run)

    def ask(self, n: int | None = None) -> Array:
        """Points to evaluate, one in each row, and `n` at most.

        They are what is left of the current batch, and stay the same until they are told. With
        `asynchronous` they are new ones, `batch_size` by default, whatever is still out; there are fewer only
        when the rest of the budget is out.
        """
        if n is not None and not (isinstance(n, Integral) and 0 <= n <= MAX_BATCH):
            raise DeportfolioError(f"ask() takes a number of points from 0 to {MAX_BATCH}, not {n!r}")
        with self._turn():
            x = np.array([ticket.x for ticket in self._hand_out(n)]).reshape(-1, len(self._box.names))
            self._last_asked = len(x)
        return self._box.numbers(x)

    def _hand_out(self, n: int | None) -> list[Ticket]:
        desk = self._desk
        if self.done:
            raise DeportfolioError("the run is over; check `done` before asking, and read `result`")
        if self._asynchronous:
            desk.wanted = n = self._size if n is None else n
            self._conductor.resume()
        if n != 0 and not desk.ready and self._in_vain is not None:
            self._in_vain += 1
            if self._in_vain > _PATIENCE:  # whoever keeps asking is not waiting for these
                desk.write_off(list(desk.out)[:n], free=self._asynchronous)
                self._in_vain = None
                self._conductor.resume()
        tickets = [] if self.done else desk.hand_out(n)
        if not self._asynchronous:
            return [] if self.done else list(desk.out)[:n]
        desk.wanted, self._in_vain = 0, self._in_vain or 0
        return tickets

    def tell(
        self, points: Any, values: Any = None, *, inequalities: Any = None, equalities: Any = None
    ) -> None:
        """Give a value (NaN for a failure) and a row of constraint values for each of `points`.

        They may be any of those that are out, in any order. One that is close to such a point is taken to
        be that point, rounded. Any other is a gift, which costs no budget. Points may also be dicts, a
        DataFrame or the path of a CSV file, with each variable in its own type. Without `values`, such a
        table gives them in its column "value", and under constraints it may give the "violation".
        """
        violation = None
        if values is None and not (hasattr(points, "columns") or isinstance(points, str | os.PathLike)):
            raise DeportfolioError("tell() needs the values, unless the points come in a table that has them")
        if has_columns(points, self._box.names) or values is None:
            table = self._box.read(points, "tell()'s table", values is None)
            x, values, violation = table.whole(), table.value if values is None else values, table.violation
        else:
            x = self._points(points)
        single = x.ndim == 1 and x.size == len(self._box.names) and np.size(values) == 1
        if (
            not (single or not x.size or (x.ndim == 2 and x.shape[1] == len(self._box.names)))
            or not np.isfinite(x).all()
        ):
            raise DeportfolioError(
                f"tell() needs points as rows of {len(self._box.names)} finite numbers, not shape {x.shape}"
            )
        codes = self._box.codes(x.reshape(-1, len(self._box.names)))
        given = [
            np.reshape(block, (1, -1)) if single and block is not None else block
            for block in (values, inequalities, equalities)
        ]
        with self._turn():
            tickets = self._desk.match(codes)
            if self._constrained and violation is not None and inequalities is None and equalities is None:
                # The violation stands in for the single constraints. Gifts need not agree with later points.
                outputs = self._outputs(len(codes), values, violation, None, binding=any(tickets))
            else:
                outputs = self._outputs(len(codes), given[0], given[1], given[2])
            if self._desk.out and len(codes) == self._last_asked and not all(tickets):
                warnings.warn(
                    "tell() got a point that is far from all that are out, and takes it as a gift; "
                    "if it was rounded, declare the variable's step, as in Real(0, 10, step=2)",
                    stacklevel=2,
                )
            held = self._box.holds(codes)
            if lost := sum(not (ticket or row.all()) for ticket, row in zip(tickets, held, strict=True)):
                warnings.warn(
                    f"tell(): {lost} of {len(codes)} rows are left out, as they lie outside the bounds",
                    stacklevel=2,
                )
            if self.done and len(codes) and not self._asynchronous:
                raise DeportfolioError("the run is over; check `done` before asking, and read `result`")
            if len(codes) and self._conductor.would_go_on():
                self._conductor.finish(wait=True)
                self._open(Past([], []))
            self._desk.receive(tickets, codes, outputs)
            self._in_vain = (self._in_vain or 0) * (not any(tickets)) if self._desk.out else None
            self._conductor.resume()

    def _points(self, points: Any) -> Array:
        """As rows of numbers like those of `ask`, or one such row."""
        box = self._box
        if box.named and hasattr(points, "columns") and set(box.names) & set(map(str, points.columns)):
            points = points.rename(columns=str).to_dict("records")
        points = labelled(points, "tell()'s point") if box.named else points
        rows = [points] if isinstance(points, Mapping) else points
        try:
            if not (
                isinstance(rows, list | tuple) and rows and all(isinstance(row, Mapping) for row in rows)
            ):
                return np.array(points, float)
            x = np.array(
                [
                    [kind.number(row[name]) for name, kind in zip(box.names, box.kinds, strict=True)]
                    for row in rows
                ]
            )
        except KeyError as error:
            raise DeportfolioError(f"tell() got a point without the variable {error}") from None
        except DeportfolioError as error:
            raise DeportfolioError(f"tell(): {error}") from None
        except (TypeError, ValueError):
            raise DeportfolioError(
                f"tell() needs points as rows of numbers or as dicts, not {points!r:.60}"
            ) from None
        return x[0] if isinstance(points, Mapping) else x

    def _outputs(
        self, n: int, values: Any, inequalities: Any, equalities: Any, binding: bool = True
    ) -> Outputs:
        if not n:
            return Outputs.failed(0)
        if self._constrained != (inequalities is not None or equalities is not None):
            raise DeportfolioError("give tell() constraint values if, and only if, constrained=True")
        blocks = [_table("the objective", values, n)]
        for what, block in (("the inequalities", inequalities), ("the equalities", equalities)):
            blocks.append(np.empty((n, 0)) if block is None else _table(what, block, n))
        widths = [block.shape[1] for block in blocks]
        if widths != (expected := (binding and self._widths) or [1, *widths[1:]]):
            raise DeportfolioError(
                f"tell() needs {expected} objective, inequality and equality values a point, not {widths}"
            )
        self._widths = widths if binding else self._widths
        return Outputs.of(blocks[0], blocks[1:2], blocks[2:])

    def close(self) -> None:
        """End the run early and release its checkpoint."""
        self._conductor.finish(wait=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _table(what: str, value: Any, n: int) -> Array:
    expected = f"a number or a row for each of the {n} points"
    array = numbers(what, value, expected)
    if array.ndim not in (1, 2) or len(array) != n:
        raise wrong_return(what, array, expected)
    return array.reshape(n, -1)
