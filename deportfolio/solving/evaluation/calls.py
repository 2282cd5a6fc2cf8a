"""Calling the user's functions, and checking what they return."""

import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from deportfolio.errors import DeportfolioError, ObjectiveError, stack
from deportfolio.problems.arrays import Array
from deportfolio.problems.callers import Caller
from deportfolio.problems.constraints import Constraint
from deportfolio.problems.problem import Function, Problem, callers
from deportfolio.problems.problem_file import FileProblem
from deportfolio.problems.surroundings import turns
from deportfolio.problems.tables import headings
from deportfolio.processes import workdir
from deportfolio.processes.messages import Note, Once
from deportfolio.processes.workdir import FOLDER, new_folder
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.returns import (
    Readings,
    constraint_names,
    cure_for,
    read_constraints,
    read_objective,
    sketched,
)
from deportfolio.solving.evaluation.sources import Arrival, OutOfTime, Points, Reply

SLICE_SECONDS = 0.002
"""Evaluations are reported once they add up to this long: a kill costs little, and so does reporting."""
_FLOAT = np.dtype(np.float64)
_OWN_FILES = (__file__, Caller.__call__.__code__.co_filename)


class Manner(NamedTuple):
    """The arguments of `Calls` beside the problem."""

    skip_errors: bool
    deadline: float | None
    whole: bool
    tidy: bool


class Calls:
    """The `Source`, and the `Stream`, that evaluates in this process.

    With `skip_errors`, a point that raises has failed. Long residuals are sketched, unless wanted `whole`.
    A masked residual is 0, or among whole ones NaN. With `tidy`, only failed evaluations keep their folders.
    """

    def __init__(
        self,
        problem: Problem,
        skip_errors: bool = False,
        deadline: float | None = None,
        whole: bool = False,
        tidy: bool = False,
    ) -> None:
        self.problem, self.skip_errors, self.deadline, self.whole = problem, skip_errors, deadline, whole
        self.manner = Manner(skip_errors, deadline, whole, tidy)
        self.next_folder: Path | None = None
        """With a workdir, the folder for the next evaluation, if someone else has chosen it."""
        self._constrained, self._callers = problem.constrained, callers(problem)
        self._constraints = [Constraint(given, problem.dimension) for given in problem.constraints]
        self._what, caller = next(iter(self._callers.items()))
        self._function, self._named = caller.plain(), caller.named
        self._readings = Readings(np.nan if whole else 0.0) if problem.residuals else None
        self._names: dict[str, list[str]] = {}
        """The names of the values of each constraint function, once it has been called."""
        self._once = Once()
        self.width = 1
        """As a stream, how many points it takes at once."""
        self._queue: deque[tuple[int, int, Array]] = deque()
        self._oriented = self._has_answered = False
        self._direct = False
        """Whether a batch is now simply passed to the objective, which a quick run does very often."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Calls, (self.problem, *self.manner)

    def __call__(self, points: Points) -> Reply:
        if self._direct:
            try:
                return Reply(self._objective(points()))
            except ObjectiveError as raised:
                error = raised
            return self._find_fault(points, error)
        return self._at_home(self._evaluate, points)

    @property
    def late(self) -> bool:
        return self.deadline is not None and time.time() > self.deadline

    def has_room(self, out: int) -> bool:
        return out < self.width

    def submit(self, request: int, x: Array) -> None:
        if not request:  # what is left of a batch that was broken off is no longer wanted
            self._queue.clear()
        self._queue.append((request, 0, x))

    def take(self) -> Arrival:
        if self.late and self._has_answered:
            raise OutOfTime
        request, first, x = self._queue.popleft()
        reply, self._has_answered = self.slice(x[first:]), True
        if (end := first + len(reply.outputs)) < len(x) and not reply.error:
            self._queue.appendleft((request, end, x))
        return Arrival(request, np.arange(first, end), x[first:end], reply.outputs, reply.error)

    def slice(self, x: Array) -> Reply:
        """The values of the first rows of `x`: at least one, and as many as `SLICE_SECONDS` allow."""
        until = min(time.time() + SLICE_SECONDS, self.deadline or np.inf)
        return self._at_home(self._evaluate, x.copy, until)

    def constraints_only(self, x: Array) -> Reply:
        """The outputs of one point at which the objective is known to fail."""

        def evaluate() -> Reply:
            with _inside(self.next_folder) if self.next_folder else nullcontext():
                return Reply(self._with_constraints(x, lambda x: Outputs.failed()))

        try:
            return self._at_home(evaluate)
        except ObjectiveError:
            return Reply(Outputs.failed())

    def _at_home(self, function: Callable[..., Reply], *arguments: object) -> Reply:
        if isinstance(self.problem, FileProblem):
            with self.problem.surroundings:
                return function(*arguments)
        return function(*arguments)

    def _evaluate(self, points: Points, until: float | None = None) -> Reply:
        if self.problem.workdir or not self.problem.vectorized:
            return self._one_by_one(points, until)
        try:
            return Reply(self._all_at_once(points()))
        except ObjectiveError as raised:
            error = raised
        return self._find_fault(points, error)

    def _find_fault(self, points: Points, error: ObjectiveError) -> Reply:
        """Repeat a batch that raised, a row at a time."""
        reply = self._one_by_one(points)
        if reply.error is None and not self.skip_errors and not np.isnan(reply.outputs.objective).any():
            reply.error, error.x = error, self.problem.variables.numbers(points())
        return reply

    def _all_at_once(self, x: Array) -> Outputs:
        n, dimension = x.shape
        if (n == dimension or self._constrained or self.problem.residuals) and n > 2 and not self._oriented:
            # A square answer would hide a transposed one, so begin with two batches of unequal size.
            self._oriented, cut = True, (n - 1) // 2
            return Outputs.join([self._all_at_once(x[:cut]), self._all_at_once(x[cut:])])
        if self._constrained:
            return self._with_constraints(x, self._objective)
        outputs = self._objective(x)
        self._direct = n != dimension and not isinstance(self.problem, FileProblem)
        return outputs

    def _objective(self, x: Array) -> Outputs:
        """Of rows of points: all of them if the problem is vectorized, and otherwise the only one."""
        rows = len(x) if self.problem.vectorized else None
        value = _call(self._what, self._function, x if rows else x[0], self._named)
        if (
            type(value) is np.ndarray
            and value.shape == (rows,)
            and value.dtype is _FLOAT
            and not self.problem.residuals
        ):
            return Outputs(value[:, None].copy())
        return self._read(value, rows)

    def _read(self, value: Any, rows: int | None) -> Outputs:
        outputs = read_objective(value, rows, self._readings)
        return outputs if self.whole else sketched(outputs, self.problem.dimension)

    def _one_by_one(self, points: Points, until: float | None = None) -> Reply:
        plain = not (self._constrained or self.problem.vectorized or self.problem.residuals)
        evaluate = self._row_in_copy if self.problem.workdir else self._number if plain else self._row
        done: list[Any] = []
        error: BaseException | None = None
        try:
            for point in points():
                try:
                    done.append(evaluate(point))
                except ObjectiveError as raised:
                    if not self.skip_errors and (error := self._fatal(raised, points()[len(done)])):
                        break
                    folder = vars(raised).get(FOLDER)
                    done.append(in_folder(Outputs.failed(), folder) if folder else np.nan)
                if until is not None and time.time() > until:
                    break
        except (KeyboardInterrupt, DeportfolioError) as raised:
            error = raised
        if Outputs not in map(type, done):
            return Reply(Outputs(np.array(done, dtype=np.float64).reshape(-1, 1)), error)
        parts = [part if isinstance(part, Outputs) else Outputs(np.array([[part]], float)) for part in done]
        return Reply(parts[0] if len(parts) == 1 else Outputs.join(parts), error)

    def _fatal(self, raised: ObjectiveError, x: Array) -> ObjectiveError | None:
        """The error that ends the run, unless the point is delicate and has merely failed."""
        box = self.problem.variables
        text = f"{raised} at x = {box.values(x) if self._named else box.numbers(x).tolist()}"
        text += f" in {vars(raised)[FOLDER]}" if FOLDER in vars(raised) else ""
        if self._is_delicate(x):
            why = "A point with a variable on a bound or at 0 then counts as failed, and the run goes on"
            self._once(Note("delicate", f"{text}. {why}"))
            return None
        error = ObjectiveError(text, box.numbers(x), raised.trace)
        error.__cause__ = raised.__cause__
        return error

    def _is_delicate(self, x: Array) -> bool:
        """Whether the search has put a real variable on a bound or at 0, where a function may well raise."""
        box, starts = self.problem.variables, self.problem.starts
        delicate = (box.on_bound(x) | (x == 0)) & box.continuous
        return bool(delicate.any()) and not (starts == x).all(axis=1).any()

    def _number(self, point: Array) -> float | Outputs:
        value = _call(self._what, self._function, point, self._named)
        return value if isinstance(value, float) else self._read(value, None)

    def _row(self, point: Array) -> Outputs:
        if self._constrained:
            return self._with_constraints(point[None], self._objective_or_nan)
        return self._objective(point[None])

    def _row_in_copy(self, point: Array) -> Outputs:
        template = self.problem.workdir
        assert template
        folder, self.next_folder = self.next_folder or new_folder(template), None
        workdir.copy(template, folder)
        try:
            with _inside(folder):
                outputs = self._row(point)
        except ObjectiveError as error:
            vars(error)[FOLDER] = folder
            raise
        if self.manner.tidy and np.isfinite(outputs.objective[0]) and not np.isnan(outputs.constraints).any():
            workdir.discard(folder)
        return in_folder(outputs, folder)

    def _objective_or_nan(self, x: Array) -> Outputs:
        try:
            return self._objective(x)
        except ObjectiveError:
            if not self.skip_errors:
                raise
            return Outputs.failed()

    def _with_constraints(self, x: Array, objective: Callable[[Array], Outputs]) -> Outputs:
        """The objective comes first, as constraints may read what it left; but `keep_feasible` guards it."""
        numbers = self.problem.variables.numbers(x)
        guards = {c: _scipy_constraint(c, numbers) for c in self._constraints if c.keep_feasible}
        if not guards or (allowed := np.all([kept for _, _, kept in guards.values()], axis=0)).all():
            own = objective(x.copy())
        else:
            parts = [objective(x[allowed])] if allowed.any() else []
            own = Outputs.join([*parts, Outputs.failed(int((~allowed).sum()))])[
                np.argsort(np.argsort(~allowed, kind="stable"))
            ]
        g, h = (
            [own.inequalities, *self._constraint("inequalities", x)],
            [own.equalities, *self._constraint("equalities", x)],
        )
        for constraint in self._constraints:
            more_g, more_h, _ = guards.get(constraint) or _scipy_constraint(constraint, numbers)
            g, h = [*g, more_g], [*h, more_h]
        outputs = Outputs.of(own.objective, g, h, [own.residuals], own.extras)
        if own.names or any(map(any, self._names.values())):
            cut = own.layout.inequalities
            first = [*own.names[:cut], *self._names.get("inequalities", ())]
            first += [""] * (outputs.layout.inequalities - len(first))
            names = [*first, *own.names[cut:], *self._names.get("equalities", ())]
            outputs.names = (*names, *[""] * (outputs.layout.constraints - len(names)))
        return outputs

    def _constraint(self, what: str, x: Array) -> list[Array]:
        if (caller := self._callers.get(what)) is None:
            return []
        rows = len(x) if self.problem.vectorized else None
        value = _call(what, caller, (x if rows else x[0]).copy(), caller.named)
        block = read_constraints(what, value, rows)
        if what not in self._names:
            self._names[what] = constraint_names(value, rows)
        return [block]


@contextmanager
def _inside(folder: Path) -> Iterator[None]:
    with turns, chdir(folder):
        yield


def in_folder(outputs: Outputs, folder: Path) -> Outputs:
    """The outputs of one point, with its folder among them. One of the user's of that name makes way."""
    own = outputs.extras[0] if outputs.extras else {}
    outputs.extras = [{FOLDER: str(folder), **dict(zip(headings(own, [FOLDER]), own.values(), strict=True))}]
    return outputs


def _call(what: str, function: Function, x: Array, named: bool) -> Any:
    try:
        return function(x)
    except (Exception, SystemExit) as error:
        report = traceback.TracebackException(type(error), error, None)
        frames = (frame for frame in stack(error.__traceback__) if frame.filename not in _OWN_FILES)
        report.stack = traceback.StackSummary.from_list(list(frames))
        cure = cure_for(error, named, entered=bool(report.stack))
        message = f"the {what} raised {type(error).__name__}: {error}{cure}"
        raise ObjectiveError(message, None, "".join(report.format())) from error


def _scipy_constraint(constraint: Constraint, x: Array) -> tuple[Array, Array, Any]:
    """`Constraint.split` of the points. A function is always called point by point."""
    if (function := constraint.fun) is None:
        return constraint.split(constraint.linear(x))
    values = (
        _call(constraint.name, lambda x: function(x, *constraint.args), point.copy(), True) for point in x
    )
    rows = [Outputs.of(np.zeros(1), [read_constraints(constraint.name, value, None)]) for value in values]
    return constraint.split(Outputs.join(rows).inequalities)
