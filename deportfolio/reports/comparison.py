"""The tables that compare algorithms, and the same figures as plain data and CSV."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, product
from typing import Any

from deportfolio.contract.presets import SETTINGS
from deportfolio.experiments.analysis import Analysis, ProblemStatistics
from deportfolio.experiments.caveats import same_settings
from deportfolio.experiments.curves import expected_running_time, quartile_targets
from deportfolio.experiments.results import Results
from deportfolio.experiments.runs import FLOOR
from deportfolio.experiments.statistics import ALPHA, Summary
from deportfolio.reports.numbers import scientific, telling_digits
from deportfolio.reports.tables import Strong, Table, spell

_SIGNS = {"win": "+", "tie": "=", "loss": "−"}
_FEWEST_RUNS = 4  # with fewer on both sides, no arrangement of distinct ranks is significant
_OWN_PROBLEMS = {"file": "problem files", "python": "problems given in Python"}
_ERT_ERRORS = (1e-1, 1e-4, FLOOR)
Group = Sequence[ProblemStatistics]


def overview(analysis: Analysis) -> list[Table]:
    """For each group the means and the standings; then the standings over all, if there are several."""
    tables = []
    for group in analysis.groups():
        tables += [means(analysis, group), *standings(analysis, group)]
    return tables + overall(analysis)


def overall(analysis: Analysis) -> list[Table]:
    several = len(analysis.groups()) > 1
    return standings(analysis, analysis.statistics, "all problems", "all") if several else []


def details(analysis: Analysis) -> list[Table]:
    return [
        table
        for group in analysis.groups()
        for table in (*statistics(analysis, group), *further(analysis, group))
    ]


def further(analysis: Analysis, group: Group) -> list[Table]:
    return [*_p_values(analysis, group), *_running_times(analysis, group)]


def short_name(group: Group) -> str:
    """For the names of files."""
    dimensions = {each.problem.dimension for each in group}
    return group[0].problem.suite + (f" {dimensions.pop()}D" if len(dimensions) == 1 else "")


def spans(numbers: Iterable[int]) -> str:
    """Whole numbers in words, such as "0 to 9, 20"."""
    runs = [
        [n for _, n in run] for _, run in groupby(enumerate(sorted({*numbers})), lambda at: at[1] - at[0])
    ]
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def conditions(group: Group) -> str:
    """What the problems of one table have in common, in words."""
    problems = [each.problem for each in group]
    dimensions, budgets = {p.dimension for p in problems}, {p.budget for p in problems}
    shares = {p.budget / p.dimension for p in problems}
    if len(budgets) > 1 and len(shares) == 1:
        spent = f"{shares.pop():,.10g} evaluations per variable"
    else:
        spent = f"{_span(budgets)} evaluations"
    suite = _OWN_PROBLEMS.get(problems[0].suite, problems[0].suite)
    return f"{suite}, {_span(dimensions)} variable{'' if dimensions == {1} else 's'}, {spent}"


def _span(numbers: set[int]) -> str:
    return " to ".join(f"{end:,}" for end in sorted({min(numbers), max(numbers)}))


def problem_titles(group: Group) -> list[str]:
    """With each problem's dimension, where they differ."""
    mixed = len({each.problem.dimension for each in group}) > 1
    return [each.problem.title + (f", D = {each.problem.dimension}" if mixed else "") for each in group]


def _measure(group: Group) -> str:
    unknown = [each.problem.title for each in group if not each.problem.has_optimum]
    if len(unknown) == len(group):
        return "Each run's best value (negated if maximised). Lower is better."
    text = "Each run's error: how far its best value is from the optimum, 0 below 1e-08. Lower is better."
    if unknown:
        text += f" Without a known optimum, the value (negated if maximised): {', '.join(unknown)}."
    if beaten := [each.problem.title for each in group if each.problem.beaten]:
        text += f" Runs beat the stated optimum, so the best value found stands for it: {', '.join(beaten)}."
    if any(run.stderr for each in group for own in each.problem.outcomes.values() for run in own):
        text += " Under noise, an error is at least the standard error of the run's value."
    return text


def _titled(group: Group) -> list[tuple[str, ProblemStatistics]]:
    return list(zip(problem_titles(group), group, strict=True))


def _present(analysis: Analysis, group: Group) -> list[str]:
    return [label for label in analysis.labels if any(label in each.summaries for each in group)]


def _winners(problem: ProblemStatistics) -> list[str]:
    places = problem.ranks.values()
    return [label for label, rank in problem.ranks.items() if rank == min(places) < max(places)]


def _digits(problem: ProblemStatistics, baseline: str, figure: Callable[[Summary], float]) -> int:
    """Enough to show each difference that a sign or bold type marks."""
    winners = _winners(problem)
    marked = [
        *product(winners, problem.ranks.keys() - winners),
        *((label, baseline) for label, test in problem.tests.items() if test.decision != "tie"),
    ]
    return telling_digits((figure(problem.summaries[a]), figure(problem.summaries[b])) for a, b in marked)


def _percent(share: float) -> str:
    """Neither all nor none, unless it is so."""
    return f"{share:.0%}" if share in (0, 1) or 0.01 <= share <= 0.99 else f"{share:.2%}"


def _failed(problem: ProblemStatistics, label: str) -> int | None:
    """The failed evaluations of an algorithm's runs, where they were counted."""
    counts = [run.nfailed for run in problem.problem.outcomes[label] if run.nfailed is not None]
    return sum(counts) if counts else None


def _p(p: float | None) -> str:
    """With the digits that show on which side of `ALPHA` it is."""
    return "-" if p is None else f"{p:.{telling_digits([(p, ALPHA)], 2)}g}"


def means(analysis: Analysis, group: Group) -> Table:
    labels = _present(analysis, group)
    note = f"{_measure(group)} Mean ± standard deviation over the runs."
    if any(each.tests for each in group):
        note += f" Significantly better (+) or worse (−) than {analysis.baseline}, or neither (=)."
    rows = [
        [title, *(_cell(each, label, analysis.baseline) for label in labels)]
        for title, each in _titled(group)
    ]
    records = [
        {"problem": title, "algorithm": label}
        | {key: getattr(summary, key) for key in ("runs", "mean", "sd", "feasible", "violation")}
        | {"rank": each.ranks[label], "decision": each.tests[label].decision if label in each.tests else None}
        for title, each in _titled(group)
        for label, summary in each.summaries.items()
    ]
    title, name = f"Mean results on {conditions(group)}", f"means {short_name(group)}"
    return Table(title, ["problem", *labels], rows, note, name, records)


def _cell(problem: ProblemStatistics, label: str, baseline: str) -> str:
    if (summary := problem.summaries.get(label)) is None:
        return "not run"
    text = scientific(summary.mean, _digits(problem, baseline, lambda each: each.mean))
    text += f" ± {scientific(summary.sd, 2)}" if summary.runs > 1 else ""
    if summary.feasible < 1:
        violation = scientific(summary.violation, _digits(problem, baseline, lambda each: each.violation))
        text += f" ({_percent(summary.feasible)} feasible)"
        text += f", violation {violation}" if violation != "inf" else ""
    if failed := _failed(problem, label):
        text += f" ({failed:,} evaluation{'s' * (failed > 1)} failed)"
    if label in problem.tests:
        text += f" {_SIGNS[problem.tests[label].decision]}"
    return Strong(text) if label in _winners(problem) else text


def standings(analysis: Analysis, group: Group, title: str = "", name: str = "") -> list[Table]:
    """One table, or none if there is only one algorithm."""
    result = analysis.standings(group)
    if len(result.labels) < 2:
        return []
    rows, records = [], []
    for label in sorted(result.labels, key=lambda label: result.mean_ranks.get(label, 0)):
        counts, p = result.decisions.get(label, {}), (result.rank_p.get(label), result.holm_p.get(label))
        tally = "/".join(map(str, counts.values())) if any(counts.values()) else "-"
        rank = f"{result.mean_ranks[label]:.2f}" if result.mean_ranks else "-"
        rows.append([label, rank, "baseline" if label == analysis.baseline else tally])
        rows[-1] += map(_p, p) if result.holm_p else ()
        records.append(
            {"algorithm": label, "mean_rank": result.mean_ranks.get(label)}
            | {decision: counts.get(decision) for decision in ("win", "tie", "loss")}
            | {"p": p[0], "holm_p": p[1], "friedman_p": result.friedman_p}
        )
    note = f"Ranks are averaged over {len(result.shared)} of {len(group)} problems, and 1 is best"
    note += "." if result.friedman_p is None else f" (Friedman's test: p = {_p(result.friedman_p)})."
    note += (
        f" A win or loss is a problem with a significant difference from {analysis.baseline}"
        f" (Wilcoxon rank-sum test at {ALPHA:.0%})."
    )
    if any(summary.runs < _FEWEST_RUNS for each in group for summary in each.summaries.values()):
        note += f" The test needs {_FEWEST_RUNS} runs or more to find one."
    note += "".join(f" {same_settings(*pair)}" for pair in analysis.twins.items())
    headers = ["algorithm", "mean rank", "win/tie/loss"]
    if result.holm_p:
        headers += ["p", "Holm's p"]
        note += (
            f" p tests a mean rank against that of {analysis.baseline}; Holm's is corrected for their number."
        )
    title, name = f"Ranking on {title or conditions(group)}", f"ranking {name or short_name(group)}"
    return [Table(title, headers, rows, note, name, records)]


def statistics(analysis: Analysis, group: Group) -> Iterator[Table]:
    """For each algorithm, the table that the CEC competitions ask for."""
    infeasible = any(summary.feasible < 1 for each in group for summary in each.summaries.values())
    failures = any(_failed(each, label) for each in group for label in each.summaries)
    headers = ["problem", "runs", "best", "worst", "median", "mean", "SD"]
    headers += ["feasible", "violation"] * infeasible + ["failed evaluations"] * failures
    note = _measure(group) + (" Infeasible runs are included, and rank last." if infeasible else "")
    for label in _present(analysis, group):
        rows, records = [], []
        for title, each in _titled(group):
            if s := each.summaries.get(label):
                digits, failed = _digits(each, analysis.baseline, lambda s: s.mean), _failed(each, label)
                rows.append(
                    [title, s.runs, *(scientific(x, digits) for x in (s.best, s.worst, s.median, s.mean))]
                    + [scientific(s.sd)]
                    + [_percent(s.feasible), scientific(s.violation)] * infeasible
                    + ["-" if failed is None else failed] * failures
                )
                records.append({"problem": title, **s._asdict(), "nfailed": failed})
        name = f"statistics {short_name(group)} {label}"
        yield Table(f"{label} on {conditions(group)}", headers, rows, note, name, records)


def _p_values(analysis: Analysis, group: Group) -> Iterator[Table]:
    if not (labels := [label for label in analysis.labels if any(label in each.tests for each in group)]):
        return
    rows = [
        [title]
        + [f"{_p(t.p)} {_SIGNS[t.decision]}" if (t := each.tests.get(label)) else "-" for label in labels]
        for title, each in _titled(group)
    ]
    records = [
        {"problem": title, "algorithm": label, "baseline": analysis.baseline, **test._asdict()}
        for title, each in _titled(group)
        for label, test in each.tests.items()
    ]
    note = (
        "Two-sided Wilcoxon rank-sum tests, not corrected for their number. Significantly better (+) or "
        f"worse (−) at {ALPHA:.0%}, or neither (=)."
    )
    title = f"p-values against {analysis.baseline} on {conditions(group)}"
    yield Table(title, ["problem", *labels], rows, note, f"p-values {short_name(group)}", records)


def _running_times(analysis: Analysis, group: Group) -> Iterator[Table]:
    """To some errors where the optimum is known; and to the median result, which needs none."""
    titled = _titled(group)
    goals = {
        (f"an error of {error:.0e}", f"{error:.0e}"): [
            (*at, error) for at in titled if at[1].problem.has_optimum
        ]
        for error in _ERT_ERRORS
    }
    goals["the median result of all runs", "median"] = [
        (title, each, float(median))
        for title, each in titled
        for median in quartile_targets(each.distinct)[1:2]
    ]
    labels = _present(analysis, group)
    note = (
        "The evaluations of all runs, until they reached the target or ended, divided by the runs that "
        "reached it; in brackets, how many did. Lower is better."
    )
    for (words, name), targets in goals.items():
        rows, records = [], []
        for title, each, target in targets:
            times = {
                label: expected_running_time(runs, target) for label, runs in each.problem.outcomes.items()
            }
            cells = {label: f"{t.ert:,.0f} ({t.successes}/{t.runs})" for label, t in times.items()}
            rows.append([title, scientific(target), *(cells.get(label, "not run") for label in labels)])
            records += [
                {"problem": title, "algorithm": label, "target": target, **t._asdict()}
                for label, t in times.items()
            ]
        if rows:
            title = f"Expected running time (ERT) to {words} on {conditions(group)}"
            yield Table(
                title, ["problem", "target", *labels], rows, note, f"ert {short_name(group)} {name}", records
            )


def algorithms(results: Results) -> Table:
    """What is behind each label."""
    keys = ["variant", *SETTINGS, "batch_size"]
    rows = [
        [
            label,
            *("-" if table[key] is None else spell(table[key]) for key in keys),
            ", ".join(_parameters(table)) or "-",
        ]
        for label, table in results.algorithms.items()
    ]
    note = "The command deportfolio describe VARIANT explains the settings and parameters."
    if any(table["variant"] == "auto" for table in results.algorithms.values()):
        note += " auto chooses its own in each run."
    return Table("Settings", ["algorithm", *keys, "parameters"], rows, note, "settings")


def _parameters(table: dict[str, Any]) -> Iterator[str]:
    for name, value in (table["params"] | table.get("polish_params", {})).items():
        yield f"{name}={value if isinstance(value, float) and float(spell(value)) != value else spell(value)}"
    if "prior" in table:
        yield "with a prior"


def data(results: Results, analysis: Analysis) -> dict[str, Any]:
    over_all = analysis.standings(analysis.statistics)
    return {
        "experiment": results.name,
        "baseline": analysis.baseline,
        "algorithms": results.algorithms,
        "problems": [_problem_data(each) for each in analysis.statistics],
        "standings": {
            "problems": len(over_all.shared),
            **{
                key: getattr(over_all, key)
                for key in ("mean_ranks", "friedman_p", "decisions", "holm_p", "critical_difference")
            },
        },
        "warnings": results.caveats,
    }


def _problem_data(each: ProblemStatistics) -> dict[str, Any]:
    return {
        **{key: getattr(each.problem, key) for key in ("suite", "dimension", "budget", "function", "name")},
        "measure": "error" if each.problem.has_optimum else "value",
        "results": {
            label: {
                **summary._asdict(),
                "nfailed": _failed(each, label),
                "rank": each.ranks[label],
                **(each.tests[label]._asdict() if label in each.tests else {}),
            }
            for label, summary in each.summaries.items()
        },
    }
