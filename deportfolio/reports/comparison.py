"""The tables that compare algorithms, and the same figures as plain data and CSV."""

from collections.abc import Sequence
from typing import Any

from deportfolio.experiments.analysis import Analysis, Scored
from deportfolio.experiments.results import Results, Setting
from deportfolio.experiments.statistics import ALPHA, final
from deportfolio.reports.tables import Strong, Table, csv_text, number

_SIGNS = {"win": "+", "tie": "=", "loss": "−"}
_FEWEST_RUNS = 4  # with fewer on both sides, no arrangement of distinct ranks is significant


def overview(analysis: Analysis) -> list[Table]:
    """For each setting the means and the standings; then the standings over all, if there are several."""
    tables = []
    for setting, group in analysis.by_setting.items():
        tables += [means(analysis, setting), *standings(analysis, group, str(setting))]
    return tables + overall(analysis)


def overall(analysis: Analysis) -> list[Table]:
    return standings(analysis, analysis.scored, "all problems") if len(analysis.by_setting) > 1 else []


def details(analysis: Analysis) -> list[Table]:
    return [table for setting in analysis.by_setting for table in statistics(analysis, setting)]


def _measure(group: Sequence[Scored]) -> str:
    unknown = [scored.contest.name for scored in group if not scored.contest.has_optimum]
    if not unknown:
        return "Final errors; those below 1e-8 count as 0."
    if len(unknown) == len(group):
        return "Final values, negated if maximised."
    return f"Final errors, but values (negated if maximised) on {', '.join(unknown)}."


def means(analysis: Analysis, setting: Setting) -> Table:
    group = analysis.by_setting[setting]
    labels = analysis.labels(group)
    note = f"{_measure(group)} Mean ± SD."
    if any(scored.tests for scored in group):
        note += f" Better (+), worse (−) or no different (=) than {analysis.baseline}."
    rows = [[scored.contest.name, *(_cell(scored, label) for label in labels)] for scored in group]
    return Table(f"Means: {setting}", ["problem", *labels], rows, note)


def _cell(scored: Scored, label: str) -> str:
    if (summary := scored.summaries.get(label)) is None:
        return "not run"
    text = number(summary.mean) + (f" ± {number(summary.sd, 2)}" if summary.runs > 1 else "")
    if summary.feasible < 1:
        text += f" ({summary.feasible:.0%} feasible)"
    if label in scored.tests:
        text += f" {_SIGNS[scored.tests[label].decision]}"
    places = scored.ranks.values()
    return Strong(text) if scored.ranks[label] == min(places) < max(places) else text


def standings(analysis: Analysis, group: Sequence[Scored], title: str) -> list[Table]:
    """One table, or none if there is only one algorithm."""
    result, labels = analysis.standings(group), analysis.labels(group)
    if len(labels) < 2:
        return []
    rows = []
    for label in sorted(labels, key=lambda label: result.mean_ranks.get(label, 0)):
        counts = result.decisions[label]
        tally = f"{counts['win']}/{counts['tie']}/{counts['loss']}" if counts else "-"
        rank = f"{result.mean_ranks[label]:.2f}" if result.mean_ranks else "-"
        rows.append([label, rank, "baseline" if label == analysis.baseline else tally])
    note = f"Friedman ranks on {result.problems} of {len(group)} problems"
    note += "." if result.friedman_p is None else f" (p = {result.friedman_p:.2g})."
    note += f" Wilcoxon rank-sum tests against {analysis.baseline} at {ALPHA:.0%}."
    if any(summary.runs < _FEWEST_RUNS for scored in group for summary in scored.summaries.values()):
        note += f" The tests need {_FEWEST_RUNS} runs or more to find a difference."
    return [Table(f"Standings: {title}", ["algorithm", "mean rank", "win/tie/loss"], rows, note)]


def statistics(analysis: Analysis, setting: Setting) -> list[Table]:
    """For each algorithm, the table that the CEC competitions ask for."""
    group = analysis.by_setting[setting]
    infeasible = any(summary.feasible < 1 for scored in group for summary in scored.summaries.values())
    headers = ["problem", "runs", "best", "worst", "median", "mean", "SD"]
    tables = []
    for label in analysis.labels(group):
        rows = [
            [scored.contest.name, s.runs, *map(number, (s.best, s.worst, s.median, s.mean, s.sd))]
            + ([f"{s.feasible:.0%}", number(s.violation)] if infeasible else [])
            for scored in group
            if (s := scored.summaries.get(label))
        ]
        note = _measure(group) + (" Infeasible runs are included, and rank last." if infeasible else "")
        tables.append(
            Table(
                f"{label}: {setting}", headers + (["feasible", "violation"] if infeasible else []), rows, note
            )
        )
    return tables


def data(analysis: Analysis) -> dict[str, Any]:
    return {
        "experiment": analysis.results.name,
        "baseline": analysis.baseline,
        "algorithms": analysis.results.algorithms,
        "problems": [
            {
                **scored.contest.setting._asdict(),
                "function": scored.contest.function,
                "measure": "error" if scored.contest.has_optimum else "value",
                "results": {
                    label: {
                        **summary._asdict(),
                        "rank": scored.ranks[label],
                        **(scored.tests[label]._asdict() if label in scored.tests else {}),
                    }
                    for label, summary in scored.summaries.items()
                },
            }
            for scored in analysis.scored
        ],
        "standings": _standings_data(analysis),
    }


def _standings_data(analysis: Analysis) -> dict[str, Any]:
    result = analysis.standings(analysis.scored)
    decisions = {
        label: {decision: counts[decision] for decision in ("win", "tie", "loss")}
        for label, counts in result.decisions.items()
        if label != analysis.baseline
    }
    return {**vars(result), "decisions": decisions}


def runs_csv(results: Results) -> str:
    outcome_fields = ("value", "feasible", "violation", "mean_violation", "nfev", "seconds")
    return csv_text(
        ["algorithm", "variant", *Setting._fields, "function", "instance", "seed", "error", *outcome_fields],
        (
            [
                label,
                results.algorithms[label]["variant"],
                *contest.setting,
                contest.function,
                instance,
                seed,
                None if outcome.optimum is None else final(outcome),
                *(getattr(outcome, name) for name in outcome_fields),
            ]
            for contest in results.contests
            for label, runs in contest.runs.items()
            for instance, seed, outcome in runs
        ),
    )
