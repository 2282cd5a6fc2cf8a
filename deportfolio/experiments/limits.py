"""Runs under a time limit that starting a process and compiling do not count against."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache

import numpy as np

from deportfolio.contract.presets import Preset
from deportfolio.contract.registry import registry
from deportfolio.experiments.runs import Automatic, Outcome, RunSpec, begin, execute
from deportfolio.experiments.sources import problem_of
from deportfolio.operators.tiers import expect_many_runs
from deportfolio.problems.problem import Problem
from deportfolio.processes.child import time_limit
from deportfolio.solving.evaluation.calls import Calls
from deportfolio.solving.evaluation.evaluator import Evaluator, Limits
from deportfolio.solving.run import Run
from deportfolio.solving.search.methods import stand_ins

_GRACE_SECONDS = 300
_MOMENT = 1e-3


@cache
def _warm_up(solver: Automatic | tuple[str, bool]) -> None:
    """Make a small run of auto, or of a variant with or without polish."""
    expect_many_runs()
    problem = Problem(lambda x: np.square(x).sum(axis=1), [(-1, 2)] * 2, vectorized=True)
    run = Run(Evaluator(problem, Calls(problem), Limits(budget=1000)), seed=0)
    if isinstance(solver, tuple):
        run.search(Preset(solver[0], polish=0.5 * solver[1]).updated({}))
    else:
        solver.search(run)


@contextmanager
def _limit_unless_compiling(seconds: float) -> Iterator[None]:
    """A `time_limit` whose clock stands still while numba compiles, as it may for a plugin's own kernels."""
    from numba.core import event

    class Clock(event.Listener):  # type: ignore[misc]
        depth, left, since = 0, seconds, time.monotonic()

        def on_start(self, _: object) -> None:
            self.depth += 1
            if self.depth == 1:
                self.left -= time.monotonic() - self.since
                rearm(_GRACE_SECONDS)

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if self.depth == 0:
                self.since = time.monotonic()
                rearm(max(self.left, _MOMENT))

    def rearm(limit: float) -> None:
        armed.close()
        armed.enter_context(time_limit(limit))

    with ExitStack() as armed, event.install_listener("numba:compiler_lock", Clock()):
        rearm(seconds)
        yield


def execute_within(task: tuple[RunSpec, float | None]) -> Outcome:
    """Carry out a run on a `Worker`, whose process ends if the run takes more than so many seconds."""
    spec, seconds = task
    solver, known = spec.preset, registry()
    # The run itself reports whatever is wrong with the variant or the problem.
    with time_limit(seconds and seconds + _GRACE_SECONDS), suppress(Exception):
        if known.origins(solver.engines):  # a plugin may hang, so a built-in variant stands in for it here
            _warm_up((next(iter(known.variants)), True))
        else:
            _warm_up((solver.variant, solver.polish > 0) if isinstance(solver, Preset) else solver)
        problem_of(spec.case)
        if not stand_ins(spec.case.dimension, spec.budget):  # or the probe might call a plugin
            begin(*spec.task)
    with _limit_unless_compiling(seconds) if seconds else nullcontext():
        return execute(spec)
