"""The line that shows a run as it goes: in a terminal, in a notebook, or now and then in a log."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import numpy as np

from deportfolio.api.opening import open_run
from deportfolio.contract.presets import Preset
from deportfolio.options import Conduct
from deportfolio.problems.problem import Problem
from deportfolio.processes.streams import Forgiving
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.sources import Stream
from deportfolio.solving.run import Run

_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 15.0
_BURST = 64
"""So many redraws may come at once, as when the workers of a slow objective finish together."""
_FOREVER = 1e9
"""Seconds left beyond which the budget is plainly not meant to end the run."""

Draw = Callable[[str], None]


@contextmanager
def shown_run(
    problem: Problem, conduct: Conduct, preset: Preset | None, stream: Stream | None = None
) -> Iterator[Run]:
    """`open_run` with a progress line, which is gone when the run ends."""
    with _screen() as screen:
        line = _Line(screen)
        with open_run(problem, conduct, preset, stream, line.hear) as run:
            line.follow(run)
            yield run


def _stderr() -> Any:
    """A line that cannot be written must not end the run."""
    return Forgiving(sys.stderr)


def throttled(show: Callable[[int], None], redrawn: bool) -> Callable[[int], None]:
    """Adds up steps, and shows the sum as often as suits a line that is `redrawn`, or else a log."""
    seconds, burst = (_REDRAW_SECONDS, _BURST) if redrawn else (_LOG_SECONDS, 1)
    done, earned, latest = 0, burst - 1.0, time.monotonic()

    def advance(steps: int) -> None:
        nonlocal done, earned, latest
        now = time.monotonic()
        done, earned, latest = done + steps, min(earned + (now - latest) / seconds, burst), now
        if earned >= 1:
            earned -= 1
            show(done)

    return advance


class _Line:
    """The state of a run, the most important first, since a narrow terminal cuts the end off."""

    def __init__(self, screen: Draw | None) -> None:
        draw = screen or (lambda text: print(text, file=_stderr(), flush=True))
        self._advance = throttled(lambda done: draw(self._text(done)), redrawn=bool(screen))
        self._batch: list[Outputs] = []
        """What has finished of the batch that the run still waits for."""
        self._batch_began = 0

    def follow(self, run: Run) -> None:
        self._run, self._began = run, time.monotonic()
        self._advance(0)

    def hear(self, outputs: Outputs) -> None:
        if (nfev := self._run.evaluator.nfev) != self._batch_began:
            self._batch, self._batch_began = [], nfev
        self._batch.append(outputs)
        self._advance(len(outputs))

    def _text(self, done: int) -> str:
        evaluator, preset = self._run.evaluator, self._run.preset
        limits = evaluator.limits
        budget = max((limits.budget, *limits.extensions))
        parts = [f"{done}/{budget}", self._best(), evaluator.phase + (f" ({preset.label})" if preset else "")]
        if evaluator.failures:
            parts.append(f"{evaluator.failures} failed")
        if (timed := done - evaluator.replayed) > 0:
            left = (time.monotonic() - self._began) * (budget - done) / timed
            left = min(left, (limits.deadline or math.inf) - time.time())
            if left < _FOREVER:
                sooner = limits.stop == "converged" or limits.target is not None
                parts.append(f"{'up to ' * sooner}{timedelta(seconds=max(round(left), 0))} left")
        return " | ".join(parts)

    def _best(self) -> str:
        evaluator, answer = self._run.evaluator, self._run.answer()
        standings = [answer.point.standing] if answer else []
        if not self._run.averaged:
            standings += [
                evaluator.judge(np.empty((len(part), 0)), part, 0).standing
                for part in self._batch
                if len(part)
            ]
        violation, f = min(standings, default=(math.inf, math.inf))
        best = f"best {evaluator.sign * f:.7g}" if f < math.inf else "no value yet"
        if violation == math.inf or not evaluator.constrained:
            return best
        return best + (f", infeasible by {violation:.2g}" if violation else ", feasible")


@contextmanager
def _screen() -> Iterator[Draw | None]:
    """What replaces the line with another, where that can be done."""
    if any(kind.__module__.startswith("ipykernel") for kind in type(sys.stdout).__mro__):
        with _notebook() as draw:
            yield draw
    elif sys.stderr.isatty():
        with _terminal() as draw:
            yield draw
    else:
        yield None


@contextmanager
def _notebook() -> Iterator[Draw]:
    """A cell's output obeys carriage returns, so no widget is needed. Its stderr would look like an error."""
    width = 0

    def draw(text: str) -> None:
        nonlocal width
        width = max(width, len(text))
        print(f"\r{text:<{width}}", end="", flush=True)

    try:
        yield draw
    finally:
        draw("")
        print(end="\r", flush=True)


@contextmanager
def _terminal() -> Iterator[Draw]:
    """What the objective prints to the terminal appears above the line."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    # Without a thread to redraw it, a problem file can run in this process.
    with Live(
        console=Console(file=_stderr()),
        transient=True,
        auto_refresh=False,
        redirect_stdout=sys.stdout.isatty(),
    ) as live:
        yield lambda text: live.update(Text(text, no_wrap=True, overflow="ellipsis"), refresh=True)
