"""A result says how far to trust it: its verdict, its minima, its engines and its slices."""

import re
from base64 import b64decode

import numpy as np
import pytest

from deportfolio import Problem, minimize
from deportfolio.api.choosing import Chooser
from deportfolio.api.opening import open_run
from deportfolio.api.slices import evaluate_slices, slice_counts
from deportfolio.options import Conduct, filled
from deportfolio.reports.slices import sliced_page

BOX = [(-5, 4)] * 3
DESCENDING = {
    "variant": "de",
    "polish": 0.95,
    "params": {"N_max": 6, "hops": 30, "adaptive": True},
    "seed": 0,
}
BARE = {"variant": "de", "budget": 20, "seed": 0}
POWERS = np.vander(np.linspace(-1, 1, 40), 7)


def said(result):
    return " ".join(repr(result).split())


def page_of(result, folder):
    result.report(folder / "run.html")
    return (folder / "run.html").read_text("utf-8")


def ripple(x):
    """Convex, so that it has one minimum, and so kinked that a gradient method stalls short of it."""
    errors = np.abs(POWERS @ x - 1 / (1.2 + POWERS[:, -2]))
    return {"value": errors[15:].max() - 50, "inequalities": {"ripple": errors[:15].max() - 0.3}}


def test_stalls_on_a_kink_are_no_minima_and_no_convergence(tmp_path):
    result = minimize(ripple, [(-9, 9)] * 7, budget=2500, **DESCENDING)
    page = page_of(result, tmp_path)
    assert result.feasible and not result.converged and len(result.minima) == 1
    assert "not converged: the" in said(result) and "Raise the budget" in said(result)
    assert "Not converged" in page and "No search has shown that the answer is a minimum" in page
    curve = b64decode(re.search(r"base64,([^\"]+)", page)[1]).decode()
    assert re.search(r">−4\d", curve) and "10⁻" not in curve  # values, and no distance from the best


def test_a_smooth_minimum_under_a_constraint_counts_as_converged():
    result = minimize(np.sum, BOX, inequalities=lambda x: x @ x - 1, budget=1500, **DESCENDING)
    assert result.converged and "verdict converged: " in said(result)


def test_a_long_wait_alone_is_not_convergence():
    values = iter([3.0, 1.0, *range(5, 5000)])
    result = minimize(lambda x: next(values), BOX, variant="de", budget=1500, stop="converged", seed=0)
    assert result.nfev == 1500 and not result.converged and "stalled after 2 evaluations" in said(result)


def test_the_time_before_the_first_feasible_point_is_called_that(tmp_path):
    left = iter(range(14, -99, -1))
    late = minimize(np.sum, BOX, inequalities=lambda x: next(left), **BARE)
    never = minimize(np.sum, BOX, inequalities=lambda x: 1, **BARE)
    assert "The line begins once a feasible point is known." in page_of(late, tmp_path)
    assert "nothing feasible yet" in said(never) and "nothing feasible yet" not in said(late)


def test_a_run_that_still_gains_says_by_how_much():
    values = iter(range(40, 0, -1))
    result = minimize(lambda x: next(values), BOX, variant="de", params={"N_max": 10}, budget=40, seed=0)
    assert "not converged: the value still improved by 10 in the last quarter" in said(result)


@pytest.mark.parametrize(
    "how", [{}, {"variant": "jade"}, {"variant": "jade", "polish": 0.3}, {"inequalities": lambda x: 1 - x[0]}]
)
def test_stopping_on_convergence_only_ends_a_run(how):
    def bowl(x):
        return ((x - 0.3) ** 2).sum() + 3

    full, early = (
        minimize(bowl, BOX[:2], budget=6000, seed=1, record=True, stop=stop, **how).evaluations
        for stop in ("budget", "converged")
    )
    assert len(early) < len(full) and early.equals(full[: len(early)])


def test_the_stages_account_for_every_evaluation_and_every_gain(tmp_path):
    how = DESCENDING | {"polish": 0.3, "maximize": True, "budget": 600}
    result = minimize(lambda x: -np.abs(x - 1).sum(), BOX, **how)
    stages, page = result.stages, page_of(result, tmp_path)
    assert list(stages) == ["engine", "evaluations", "value"] and stages.evaluations.sum() == result.nfev
    assert stages.value.is_monotonic_increasing and stages.value.iloc[-1] == result.fun
    totals = stages.assign(gain=stages.value.diff()).groupby("engine")[["evaluations", "gain"]].sum()
    assert "de" in totals.index and len(totals) > 2
    for engine, count, gain in totals.itertuples():
        outcome = re.search(rf"{engine} {count} \((.*?)\)", said(result))[1]
        assert (f"gained {gain:.3g}" in outcome) == (gain > 0) and f"<td>{outcome}</td>" in page


@pytest.mark.parametrize("workers", [1, 2])
def test_constraints_keep_their_names_through_workers_and_a_checkpoint(workers, tmp_path):
    how = {
        "inequalities": lambda x: {"<b>sides": x[1:] - 9},
        "equalities": lambda x: 0 * x[0],
        "checkpoint": tmp_path / "log",
        "workers": workers,
    }
    for _ in range(2):
        result = minimize(
            lambda x: {"value": x[0], "inequalities": {"mass": x[0] - 9}}, BOX, variant="de", budget=20, **how
        )
        names = re.findall(
            r"<tr><td>([^<]*)</td><td>[^<]*</td><td>(?:slack|<b>act)", page_of(result, tmp_path)
        )
        assert names == ["mass", "&lt;b&gt;sides[0]", "&lt;b&gt;sides[1]", "equality 1"]


def test_slices_keep_to_the_answers_basin_and_show_the_active_constraint():
    problem = Problem(
        lambda x: -np.exp(-((x / [0.01, 100] - 1) ** 2).sum()),
        [(-3, 3), (-500, 500)],
        inequalities=lambda x: {"width": abs(x[0] - 0.006) - 0.002, "far": x[1] - 900},
        x0=[0.007, 90],
    )
    chooser, how = Chooser(DESCENDING), filled(Conduct, {"budget": 300, "seed": 0})
    with open_run(problem, how, chooser.preset) as run:
        result = chooser.carry_out(run)
    slices = evaluate_slices(run, result, slice_counts(problem, 20), how, lambda count: None)
    assert result.x == pytest.approx([0.008, 100], rel=1e-3) and len(slices.axes) == 40
    for axis in (0, 1):
        drawn = slices.near & (slices.axes == axis)
        f, feasible = slices.found.f[drawn], slices.found.violation[drawn] == 0
        assert drawn.sum() >= 10 and feasible.sum() >= 3 and f.max() < -0.1 and np.ptp(f) > 1e-3
    page, broken = sliced_page(run.evaluator, result, slices).html(), slices.found.violation[slices.near] > 0
    assert f"{broken.sum()} of the {len(broken)} points drawn break a constraint" in page
    picture = b64decode(re.findall(r"base64,([^\"]+)", page)[-1])
    assert b"width<" in picture and b"far<" not in picture


def test_an_offset_does_not_use_up_the_digits_that_are_shown(tmp_path):
    result = minimize(lambda x: abs(x[0] - 1.7e9 - 25), [(1.7e9, 1.7e9 + 60)], x0=1.7e9 + 25, **BARE)
    assert "1700000025" in repr(result) and "1.700000025e+09" in page_of(result, tmp_path)
