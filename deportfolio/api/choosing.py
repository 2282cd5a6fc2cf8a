"""What a run searches with, and `select`, which only makes that choice."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from deportfolio.api.arguments import as_problem
from deportfolio.api.opening import open_run
from deportfolio.contract.presets import AUTO, SETTINGS, find_preset, find_prior, is_auto, polish_parameters
from deportfolio.errors import DeportfolioError
from deportfolio.operators.tiers import expect_run
from deportfolio.options import Conduct, PathLike, SelectOptions, Solver, filled, takes
from deportfolio.problems.problem import Function, Problem
from deportfolio.problems.variables import labelled
from deportfolio.results.result import Result, result_of
from deportfolio.solving.run import Run

if TYPE_CHECKING:
    from deportfolio.selection.ranking import Selection


class Chooser:
    """Holds a given preset, or for "auto" the selector that picks one after a probe."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        given = filled(Solver, options)
        variant, among, folder = (
            given["variant"],
            given["among"],
            None if given["artifacts"] is None else Path(given["artifacts"]),
        )
        changes = {
            "polish": given["polish"],
            "restarts": given["restarts"],
            **(labelled(given["params"], "params") or {}),
        }
        self._changes = {
            name: value for name, value in changes.items() if name not in SETTINGS or value is not None
        }
        named = None if is_auto(variant, folder) else find_preset(variant, folder)
        self.prior = named.prior if named else None
        if (prior := options.get("prior")) is not None:
            self.prior = None if prior is False or str(prior) == "none" else find_prior(prior, folder)
        self.preset = (
            replace(named, prior=self.prior).updated(self._changes)
            if named and named.variant != AUTO
            else None
        )
        self.selection: Selection | None = None
        if self.preset is None:
            from deportfolio.selection.selector import find_selector

            _check_settings(self._changes)
            self._selector = find_selector(folder)
            self._among = self._selector.check_names(among)
        elif among is not None:
            raise DeportfolioError(f"among narrows the choice of auto; leave it out, or {self.preset.label}")

    def choose(self, run: Run) -> "Selection":
        from deportfolio.selection.ranking import rank

        self.selection = rank(self._selector, run, self._among, explain=True)
        return self.selection

    def carry_out(self, run: Run) -> Result:
        preset, limits, run.prior = self.preset, run.evaluator.limits, self.prior
        if limits.stop == "budget" and limits.target is None and limits.deadline is None:
            expect_run(limits.budget, run.evaluator.problem.dimension)
        if preset is None:
            from deportfolio.selection.steering import steer

            preset, self.selection = steer(self._selector, run, self._among, self._changes)
        run.search(preset, pinned="polish_method" in self._changes or preset.name == preset.polish_method)
        run.conclude()
        return result_of(run)


def _check_settings(changes: Mapping[str, object]) -> None:
    """Refuse, before anything is evaluated, what `auto` cannot change."""
    for name, value in changes.items():
        if name in polish_parameters():
            polish_parameters()[name].check(value)
        elif name not in SETTINGS:
            raise DeportfolioError(f"the parameter {name} needs a named variant, such as lshade, not auto")
        elif not SETTINGS[name].check(value) and name == "adaptive":
            raise DeportfolioError("auto always adapts to the problem; name a variant or preset instead")


@takes(SelectOptions)
def select(
    fun: Function | Problem | PathLike, bounds: Any = None, **options: Unpack[SelectOptions]
) -> "Selection":
    """Probe a problem and rank the portfolio for a run of this budget.

    Give `minimize` the same `checkpoint`, and it starts from this probe without paying for it again.

    Args:
        fun: The objective; or a `Problem`, or a problem file's path, which then holds the bounds too.
        bounds: A (low, high) pair or a kind of `deportfolio.variables` for each variable, in a list or in a
            dict by name.
    """
    problem, chooser = as_problem(fun, bounds, options), Chooser(options)
    with open_run(problem, filled(Conduct, options), None) as run:
        return chooser.choose(run)
