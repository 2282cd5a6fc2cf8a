"""What a run tells its user."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from deportfolio.contract.presets import SETTINGS
from deportfolio.reports.circumstances import circumstances_of
from deportfolio.reports.summary import INTERRUPTED, interruption, summary, summary_html
from deportfolio.results import minima, tables
from deportfolio.results.circumstances import circumstances
from deportfolio.results.fit_fields import fit_fields
from deportfolio.solving.result import standing_of
from deportfolio.solving.run import Run
from deportfolio.solving.search.stopping import found_at, starts_that_agree

if TYPE_CHECKING:
    from pandas import DataFrame

_ALTERED = (AttributeError, KeyError, TypeError, ValueError)
"""What a summary raises if the user has removed or replaced one of the fields that it reads."""


class Result(OptimizeResult):  # type: ignore[misc]
    """scipy's kind of result: a dict whose keys are also attributes. It prints a summary of them."""

    @property
    def minima(self) -> "DataFrame":
        """The distinct minima found, best first: a column for each variable, `value` and `starts`."""
        return tables.frame(circumstances_of(self).minima)

    @property
    def stages(self) -> "DataFrame":
        """A row for each turn of an engine: `engine`, `evaluations`, and the best `value` after it."""
        return tables.frame(circumstances_of(self).stages)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the page of ``deportfolio run --html`` to `path`.

        It calls no function of the problem, so the page has no slices. After a run with ``record=True`` it
        shows every evaluation, and otherwise the best value so far.
        """
        from deportfolio.reports.run_page import run_page

        run_page(self).save(Path(path))

    def __repr__(self) -> str:
        try:
            return summary(self)
        except _ALTERED:
            return dict.__repr__(self)

    def _repr_html_(self) -> str | None:
        try:
            return summary_html(self)
        except _ALTERED:
            return None

    def __dir__(self) -> list[str]:
        return [*self, "minima", "stages", "report"]

    def __missing__(self, key: str) -> Any:
        if key not in ("minima", "stages"):
            raise KeyError(key)
        return getattr(self, key)  # it is made when asked for, since importing pandas would slow every run


def result_of(run: Run, aborted: str | None = None) -> Result:
    """`aborted` says what broke the run off, if anything did."""
    evaluator, preset, fields, answer = run.evaluator, run.preset, standing_of(run), run.answer()
    message = aborted or str(run.ending or "still running")
    if evaluator.failures == evaluator.nfev > 0:
        message = f"all {evaluator.nfev} evaluations failed (NaN, infinite or raising); {message}"
    elif evaluator.nfev and not fields["feasible"]:
        message = f"no feasible point was found, so this is the least violating one; {message}"
    if evaluator.noisy:
        value = "the mean of fresh evaluations at x" if run.averaged else "the best seen, and so a lucky one"
        message += f"; the objective is noisy, and the value is {value}"
    flat, caveat = minima.flat_variables(run), run.uncertainty.caveat if run.uncertainty else ""
    fields = {"outputs": {}, **fields, "undetermined": flat}
    if evaluator.problem.residuals:
        fields |= fit_fields(run, flat)
        message += f"; error bars are missing, as {caveat}" * bool(caveat)
    about = circumstances(run, fields["x"], bool(fields["undetermined"]))
    result = Result(
        **fields,
        success=fields["feasible"] and not aborted,
        message=message,
        noisy=evaluator.noisy,
        fun_error=answer.error if answer else 0.0,
        converged=about.verdict.converged,
        best_nfev=evaluator.nfev if run.averaged else found_at(evaluator),
        best_starts=starts_that_agree(run.context),
        best_places=1 if fields["undetermined"] or evaluator.noisy else minima.best_places(run),
        hint=evaluator.limits.hint(),
        variant=preset and preset.variant,
        params=dict(preset.params) if preset else {},
        polish_params=dict(preset.polish_params) if preset else {},
        plugins=dict(evaluator.plugins),
        preset=preset and preset.label,
        **(preset.settings if preset else {name: setting.default for name, setting in SETTINGS.items()}),
        seed=run.seed,
        nfailed=evaluator.failures,
        nreplayed=evaluator.replayed,
        npolish=evaluator.record.phases["polish"],
        nrestarts=run.searching.restarts if run.searching else 0,
        history=np.array(evaluator.record.history, dtype=float).reshape(-1, 3),
        **(
            {}
            if evaluator.record.batches is None
            else {"evaluations": tables.frame(tables.evaluations(evaluator))}
        ),
    )
    object.__setattr__(result, "_circumstances", about)
    return result


def note_best(error: KeyboardInterrupt, result: Result) -> None:
    """Have the traceback show the best point, in place of that of a run inside this run's objective."""
    notes = [note for note in getattr(error, "__notes__", ()) if not note.startswith(INTERRUPTED)]
    error.__notes__ = [*notes, interruption(result)]
