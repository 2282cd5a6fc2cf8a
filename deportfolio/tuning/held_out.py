"""Comparisons on the held-out runs, which had no part in choosing the winner."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from deportfolio.contract.presets import AUTO
from deportfolio.experiments.runs import Outcome, Task
from deportfolio.experiments.scores import Reference, gains, log_errors
from deportfolio.racing.scoreboard import Scoreboard
from deportfolio.tuning.intervals import Interval
from deportfolio.tuning.schedule import Schedule

FEWEST_FAMILIES = 5
"""Fewer cannot stand for other problems, so the interval is then over runs, and speaks of these alone."""
REACHED = -5.0
"""A run has reached its answer once its log10 error is down to this."""


def evaluations_to(goal: float, outcome: Outcome, reference: Reference) -> float:
    """How many evaluations a run took to get its log10 error down to `goal`; inf if it never did."""
    nfev, values, violations = outcome.history.T
    errors = log_errors(values, reference.optimum, violations, reference.tolerance)
    return float(nfev[errors <= goal].min(initial=np.inf))


class HeldOut:
    """The held-out runs of some solvers, by their roles.

    With `by_speed`, all runs that reach a problem's answer are equally good, and score by how soon they do.
    If most runs of every solver miss it, the best solver's median result stands for the answer.
    """

    def __init__(
        self,
        scoreboard: Scoreboard,
        schedule: Schedule,
        outcomes: Mapping[str, Mapping[Task, Outcome]],
        by_speed: bool = False,
    ) -> None:
        self._families, self._by_speed = schedule.held_out_families, by_speed
        self.kind = "families" if self._families else "seeds"
        self._subjects = {subject.name: subject for subject in schedule.judged}
        self._runs = {role: _runs(scoreboard, schedule, own) for role, own in outcomes.items()}
        if by_speed:
            medians = [runs.groupby("problem").log_error.median() for runs in self._runs.values()]
            goals = pd.concat(medians, axis=1).min(axis=1).clip(lower=REACHED)
            for runs in self._runs.values():
                goal = runs.problem.map(goals)
                needed = list(map(evaluations_to, goal, runs.outcome, runs.reference))
                runs["evaluations"] = np.minimum(needed, runs.budget)
                runs["score"] = np.maximum(runs.log_error, goal) + np.log10(runs.evaluations / runs.budget)

    def _paired(self, baseline: str, role: str) -> pd.DataFrame:
        before, after = self._runs[baseline], self._runs[role]
        return after[["problem", "family"]].assign(
            default=before.log_error,
            tuned=after.log_error,
            default_feasible=before.feasible,
            tuned_feasible=after.feasible,
            gain=gains(before.score.to_numpy(), after.score.to_numpy()),
            log_ratio=np.log(after.evaluations / before.evaluations) if self._by_speed else 0.0,
        )

    def overall(self, baseline: str, role: str) -> dict[str, Any]:
        """One solver against another. Among several problems, one win is never significant."""
        pairs = self._paired(baseline, role)
        results = [_result(Interval.of(runs.gain)) for _, runs in pairs.groupby("problem")]
        wins, ties, losses = map(results.count, ("win", "tie", "loss"))
        if over_families := len(self._families) >= FEWEST_FAMILIES:
            pairs = pairs.groupby("family")[["default", "tuned", "gain", "log_ratio"]].mean()
        gain, (ratio, most, least) = Interval.of(pairs.gain), -np.expm1(Interval.of(pairs.log_ratio))
        shared = (over_families and wins != 1) or (wins >= min(2, len(results)) and wins > losses)
        return {
            "interval_over": "families" if over_families else "runs",
            "default": float(pairs.default.mean()),
            "tuned": float(pairs.tuned.mean()),
            "decades": Interval.of(pairs.default - pairs.tuned)._asdict(),
            "gain": gain._asdict(),
            **(
                {"saved": Interval(float(ratio), float(least), float(most))._asdict()}
                if self._by_speed
                else {}
            ),
            "significant": gain.low > 0 and shared,
            "wins": wins,
            "ties": ties,
            "losses": losses,
        }

    def validation(self, baseline: str, role: str) -> dict[str, Any]:
        """One solver against another, over all and problem by problem."""
        pairs = self._paired(baseline, role)
        problems = [self._problem(str(name), runs) for name, runs in pairs.groupby("problem", sort=False)]
        return {
            "baseline": baseline,
            "held_out": self.kind,
            "families": self._families,
            "runs": len(pairs),
            **self.overall(baseline, role),
            "problems": sorted(problems, key=lambda row: -row["gain"]),
        }

    def _problem(self, name: str, pairs: pd.DataFrame) -> dict[str, Any]:
        gain, subject = Interval.of(pairs.gain), self._subjects[name]
        outcomes = (run for runs in self._runs.values() for run in runs.outcome[runs.problem == name])
        return {
            "problem": name,
            "family": subject.family,
            "runs": len(pairs),
            "optimum_known": subject.optimum_known and not any(run.beats_optimum for run in outcomes),
            **{side: float(pairs[side].mean()) for side in ("default", "tuned")},
            **{side: int(pairs[side].sum()) for side in ("default_feasible", "tuned_feasible")},
            "gain": gain.mean,
            "result": _result(gain),
        }

    def comparison(self) -> dict[str, dict[str, Any]]:
        """Each solver beside auto or, if that failed, beside the first."""
        baseline = AUTO if AUTO in self._runs else next(iter(self._runs))
        rows: dict[str, dict[str, Any]] = {}
        for role, runs in self._runs.items():
            overall = self.overall(baseline, role)
            rows[role] = {
                "log_error": overall["tuned"],
                **{
                    key: overall[key] for key in ("decades", "gain", "significant", "saved") if key in overall
                },
                "runs": len(runs),
                "feasible": int(runs.feasible.sum()),
                "values": self._values(runs),
            }
            if self._by_speed:
                rows[role]["evaluations"] = round(float(np.exp(np.log(runs.evaluations).mean())))
        return rows

    def _values(self, runs: pd.DataFrame) -> dict[str, float] | None:
        """In the objective's own units, if all are runs of one problem. An infeasible one is the worst."""
        if runs.case.nunique() > 1:
            return None
        [subject] = self._subjects.values()
        ordered = np.sort(runs.value.where(runs.feasible, np.inf)) * (-1 if subject.maximize else 1)
        picked = ordered[[0, len(ordered) // 2, -1]].tolist()
        return dict(zip(("best", "median", "worst"), picked, strict=True))


def _result(gain: Interval) -> str:
    return "win" if gain.low > 0 else "loss" if gain.high < 0 else "tie"


def _runs(scoreboard: Scoreboard, schedule: Schedule, outcomes: Mapping[Task, Outcome]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "problem": subject.name,
            "family": subject.family,
            "case": task.case,
            "budget": task.budget,
            "outcome": (outcome := outcomes[task]),
            "reference": (reference := scoreboard.reference(task.case)),
            "value": outcome.value,
            "feasible": outcome.feasible,
            "log_error": reference.log_errors([outcome])[0],
            "score": reference.scores([outcome], task.budget)[0],
        }
        for subject, tasks in schedule.held_out().items()
        for task in tasks
    )
