from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from deportfolio.experiments import curves
from deportfolio.experiments.analysis import Analysis
from deportfolio.experiments.results import ProblemRuns
from deportfolio.experiments.runs import Outcome
from deportfolio.experiments.statistics import friedman, holm, mean_merit, rank_sum, ranks, summarise


def run(value, violation=0.0, optimum=None, history=()):
    return Outcome(value, violation, violation, optimum, history=np.array(history, float).reshape(-1, 3))


def runs(*values, **fields):
    return [run(value, **fields) for value in values]


def problem(function=1, suite="suite", dimension=2, **outcomes):
    return ProblemRuns(suite, dimension, 50 * dimension, function, "name", outcomes)


def test_a_summary_is_of_errors_with_the_floor_applied():
    summary = summarise(runs(109, 100 + 5e-9, 101, 102, optimum=100))
    assert summary == pytest.approx((4, 0, 9, 1.5, 3, (50 / 3) ** 0.5, 1, 0))


def test_an_infeasible_run_is_the_worst_however_low_its_value():
    summary = summarise([run(-5, violation=6, optimum=1), *runs(3, 2, optimum=1)])
    assert (summary.best, summary.median, summary.worst) == (1, 2, -6)
    assert (summary.feasible, summary.violation) == pytest.approx((2 / 3, 2))


def test_four_runs_all_ahead_of_four_others_win_with_the_exact_p():
    low, high = runs(1, 2, 3, 4), runs(5, 6, 7, 8)
    assert rank_sum(low, high) == ("win", pytest.approx(2 / 70))  # 2 of the C(8, 4) arrangements
    assert rank_sum(high, low).decision == "loss"
    assert rank_sum(low[:3], high[:3]) == ("tie", pytest.approx(2 / 20))


def test_feasible_runs_beat_infeasible_ones_with_lower_values():
    feasible, infeasible = runs(5, 6, 7, 8), runs(1, 2, 3, 4, violation=0.1)
    assert rank_sum(feasible, infeasible).decision == "win"
    assert mean_merit(feasible) < mean_merit(infeasible)


@pytest.mark.parametrize("optimum", [None, 329.0])
def test_rounding_noise_decides_nothing(optimum):
    one, other = (runs(*[value] * 10, optimum=optimum) for value in (329.4575, 329.4575 + 1e-12))
    assert rank_sum(one, other) == ("tie", 1)
    assert mean_merit(one) == mean_merit(other)


def test_tiny_values_differ_where_no_optimum_gives_a_scale():
    assert rank_sum(runs(1e-12, 2e-12, 3e-12, 4e-12), runs(5e-12, 6e-12, 7e-12, 8e-12)).decision == "win"


samples = st.lists(st.integers(0, 12), min_size=2, max_size=12)


@given(samples, samples)
def test_rank_sum_agrees_with_scipy(ours, theirs):
    expected = stats.mannwhitneyu(ours, theirs).pvalue if len({*ours, *theirs}) > 1 else 1
    assert rank_sum(runs(*ours), runs(*theirs)).p == pytest.approx(expected)


def test_friedman_agrees_with_scipy_under_ties():
    means = np.random.default_rng(0).integers(0, 4, (12, 4)) + np.array([0, 0, 1, 1])
    table = np.array([ranks([(mean,) for mean in row]) for row in means])
    assert friedman(table) == pytest.approx(stats.friedmanchisquare(*means.T).pvalue)


def test_friedman_of_two_algorithms_is_the_sign_test():
    assert friedman(np.array([[1, 2]] * 5 + [[2, 1]])) == pytest.approx(stats.chi2.sf((5 - 1) ** 2 / 6, 1))
    assert friedman(np.full((3, 2), 1.5)) == 1


# The ranks in Table 6 of Demšar (2006), "Statistical comparisons of classifiers over multiple data sets".
DEMSAR = {
    "C4.5": [4, 1, 4, 4, 4, 1, 3, 2.5, 4, 2.5, 4, 3, 4, 3],
    "m": [3, 2, 1, 1, 2, 2.5, 2, 2.5, 3, 2.5, 2.5, 2, 1, 1],
    "cf": [2, 3, 2, 3, 3, 4, 4, 4, 2, 2.5, 1, 4, 2, 4],
    "m+cf": [1, 4, 3, 2, 1, 2.5, 1, 1, 1, 2.5, 2.5, 1, 3, 2],
}


def standings_of(columns, twins=None):
    problems = [
        problem(i, **{label: runs(value) for label, value in zip(columns, row, strict=True)})
        for i, row in enumerate(zip(*columns.values(), strict=True))
    ]
    analysis = Analysis(problems, list(columns), twins)
    return analysis.standings(analysis.statistics)


def test_the_worked_example_of_demsar():
    found = standings_of(DEMSAR)
    assert list(found.mean_ranks.values()) == pytest.approx([3.143, 2.000, 2.893, 1.964], abs=5e-4)
    # The paper's statistic of 9.28 has no correction for ties, which take 78 of 840 here.
    assert stats.chi2.isf(found.friedman_p, 3) * (1 - 78 / 840) == pytest.approx(9.28, abs=5e-3)
    assert found.rank_p == pytest.approx({"m+cf": 0.016, "m": 0.019, "cf": 0.607}, abs=2e-3)
    assert [label for label, p in found.holm_p.items() if p < 0.05] == ["m", "m+cf"]
    assert found.critical_difference == pytest.approx(1.25, abs=5e-3)
    assert found.cliques() == [["m+cf", "m", "cf", "C4.5"]]


def test_cliques_are_the_longest_runs_within_the_critical_difference():
    found = standings_of({label: [rank] * 10 for rank, label in enumerate("abcd")})
    assert 1 < found.critical_difference < 2
    assert found.cliques() == [["a", "b"], ["b", "c"], ["c", "d"]]


@given(st.lists(st.floats(0, 1), min_size=1, max_size=6))
def test_holm_is_the_closed_test_of_bonferronis(p):
    subsets = [s for size in range(len(p)) for s in combinations(range(len(p)), size + 1)]
    closed = [max(min(1, len(s) * min(p[j] for j in s)) for s in subsets if i in s) for i in range(len(p))]
    assert holm(np.array(p)) == pytest.approx(closed)


def test_a_twin_changes_no_test():
    alone, doubled = standings_of(DEMSAR), standings_of(DEMSAR | {"again": DEMSAR["m"]}, {"again": "m"})
    assert replace(doubled, shared=[]) == replace(alone, shared=[])


def test_the_expected_running_time_charges_the_misses_to_the_hits():
    quick = replace(run(0, optimum=0, history=[(1, 5, 0), (10, 0.5, 0), (30, 0, 0)]), nfev=30)
    late = replace(run(0.5, optimum=0, history=[(4, 0, 1), (60, 0.5, 0)]), nfev=100)  # infeasible at first
    assert curves.expected_running_time([quick, late], 1) == ((10 + 60) / 2, 2, 2)
    assert curves.expected_running_time([quick, late], 1e-8) == (30 + 100, 1, 2)
    assert curves.expected_running_time([late], 0.1) == (np.inf, 0, 1)


def test_standings_rank_only_the_problems_that_all_ran_on():
    low, high = runs(1, 2, 3, 4), runs(5, 6, 7, 8)
    problems = [
        problem(1, a=high, b=low, c=high),
        problem(2, a=low, b=low, c=high),
        problem(3, a=low, b=high),
    ]
    analysis = Analysis(problems, "abc")
    standings = analysis.standings(analysis.statistics)
    assert (len(standings.shared), standings.mean_ranks) == (2, {"a": 2, "b": 1.25, "c": 2.75})
    assert standings.decisions == {"b": {"win": 1, "tie": 1, "loss": 1}, "c": {"win": 0, "tie": 1, "loss": 1}}


def test_nothing_is_ranked_where_no_problem_is_shared():
    analysis = Analysis([problem(1, a=runs(1)), problem(2, b=runs(1))], "ab")
    standings = analysis.standings(analysis.statistics)
    assert (standings.labels, standings.mean_ranks, standings.friedman_p) == (["a", "b"], {}, None)


def test_a_suite_is_split_by_dimension_only_if_its_functions_recur():
    posed = [(1, "fits", 3), (2, "fits", 2), (1, "bbob", 5), (1, "bbob", 2), (2, "bbob", 5)]
    groups = Analysis([problem(*each, a=runs(1)) for each in posed], "a").groups()
    assert [[each.problem.dimension for each in group] for group in groups] == [[3, 2], [5, 5], [2]]


def test_a_curve_holds_its_value_between_improvements_and_starts_once_feasible():
    outcome = run(10, optimum=10, history=[(2, 0, 3), (5, 14, 0), (9, 10 + 1e-9, 0)])
    at = np.array([1, 2, 5, 8, 9, 100])
    assert curves.curve(outcome, at).tolist() == [np.inf, np.inf, 4, 4, 0, 0]
    assert curves.violation_curve(outcome, at).tolist() == [np.inf, 3, 0, 0, 0, 0]


def test_the_ecdf_counts_targets_reached():
    solved = run(0, optimum=0, history=[(1, 500, 0), (10, 0.9, 0), (50, 0, 0)])
    stuck = run(200, optimum=0, history=[(1, 200, 0)])
    problems, at = [problem(a=[solved, stuck])], np.array([1, 10, 50]) / 2  # per variable
    # 11 of the 51 targets lie from 100 down to 1; the quartiles of 0 and 200 are 50, 100 and 150.
    assert curves.ecdf(problems, "a", curves.error_targets, at) == pytest.approx([0, 11 / 102, 0.5])
    assert curves.ecdf(problems, "a", curves.quartile_targets, at) == pytest.approx([0, 0.5, 0.5])
    with_unknown_optimum = [*problems, problem(a=runs(1))]
    assert curves.ecdf(with_unknown_optimum, "a", curves.error_targets, at)[-1] == 0.5
