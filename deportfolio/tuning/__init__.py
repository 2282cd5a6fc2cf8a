"""Tuning: a race on training problems, and a verdict on held-out ones."""

import logging
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from deportfolio.problems.problem import Problem
from deportfolio.tuning.result import Tuning

if TYPE_CHECKING:
    from optuna.samplers import BaseSampler

__all__ = ["Tuning", "tune"]

_LONG_SECONDS = 300
_Path = str | os.PathLike[str]


def tune(
    variant: _Path | None = None,
    problems: Problem | _Path | Sequence[Problem | _Path] | None = None,
    *,
    suites: str | Sequence[str] | None = None,
    functions: str | Sequence[int] | None = None,
    dimensions: int | Sequence[int] | None = None,
    budget: int | str | None = None,
    trials: int | None = None,
    max_evaluations: int | None = None,
    params: str | Sequence[str] | None = None,
    set: Mapping[str, object] | None = None,
    ranges: Mapping[str, object] | None = None,
    hold_out: float | None = None,
    blocks: int | None = None,
    runs: int | None = None,
    timeout: float | None = None,
    run_timeout: float | None = None,
    eval_timeout: float | None = None,
    on_error: str | None = None,
    seed: int | None = None,
    name: str | None = None,
    config: _Path | None = None,
    jobs: int = -1,
    scheduler: str | None = None,
    artifacts: _Path | None = None,
    storage: str | None = None,
    sampler: "BaseSampler | None" = None,
) -> Tuning:
    """Search for the best solver of `problems`, or better settings of `variant`; judge it beside "auto".

    The result's `verdict` says what to run, and ``minimize(problem, **tuning.recommended)`` runs it.
    If the problems share their variables, that includes a prior: where their answers lay.
    The cost is logged beforehand: as a warning if it comes to over five minutes.

    Args:
        variant: The variant to tune, or a preset to start from. Without one, the whole solver is searched.
        problems: `Problem` objects or problem files. With neither these nor `suites`, shipped suites serve.
        functions: Only these functions of the suites, such as "1-5,9".
        dimensions: The dimensions for the suites.
        budget: Evaluations a run. The default is "1000D" for suites, and as in `minimize` for `problems`.
        trials: How many presets to try: 129 for one variant, and 49 to 241 for the whole solver.
        max_evaluations: The most evaluations in all. Trials and held-out runs are cut to fit.
        params: The names to tune. "all" (the default) is the variant's parameters, and without `variant`
            also the run's settings, such as polish and restarts.
        set: Values to pin, for the defaults too.
        ranges: (low, high) or a list of options, by name, in place of the declared range.
        hold_out: The share of your problems, or of a suite's families, kept for the verdict (0.25).
            With 0 or one problem, fresh seeds are held out.
        blocks: The most blocks of problems and seeds that a candidate runs before the final (4).
        runs: Runs on each held-out problem (10, and at least 30 in all).
        timeout: Seconds after which the search ends. The final and the verdict follow.
        run_timeout: Seconds after which a run disqualifies its setting. The default is 50 times the
            slowest run of the defaults, and at least 30.
        eval_timeout: Seconds after which one evaluation of one of `problems` is ended.
        on_error: With "skip", a point at which a problem raises, crashes or times out counts as failed.
        seed: The same seed (0) gives the same result, whatever `jobs` and `scheduler` are.
        name: The preset's name under `artifacts` (VARIANT-tuned, or PROBLEM-tuned).
        config: A TOML recipe, which the other arguments override.
        jobs: Processes to use; -1 is one a core.
        scheduler: The address of a Dask scheduler to use instead.
        artifacts: A folder for the runs, the study and the preset; the same call resumes from it.
            Without one, nothing is left on disk.
        storage: A database URL for the Optuna study.
        sampler: An Optuna sampler to propose every trial after the starting ones. Its own seed then decides
            the trials, except for those that a stored study of this kind of sampler has already.
    """
    given = {**locals(), "alg": variant}
    for own in ("variant", "config", "eval_timeout", "jobs", "scheduler", "artifacts", "storage", "sampler"):
        del given[own]

    from deportfolio.experiments.dispatcher import Dispatcher
    from deportfolio.tuning.recipe import TuningRecipe
    from deportfolio.tuning.tuner import Tuner

    kept = None if artifacts is None else Path(artifacts)
    tuner = Tuner(TuningRecipe.gather(None if config is None else Path(config), given), kept, sampler)
    with (
        nullcontext(kept) if kept else TemporaryDirectory() as folder,
        Dispatcher(Path(folder), jobs, scheduler, eval_timeout=eval_timeout) as dispatcher,
    ):
        forecast, log = tuner.prepare(dispatcher), logging.getLogger("deportfolio")
        log.log(logging.WARNING if forecast.seconds > _LONG_SECONDS else logging.INFO, "%s", forecast)
        for warning in tuner.warnings:
            log.warning("%s", warning)
        return tuner.run(dispatcher, storage)
