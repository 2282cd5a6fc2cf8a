import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deportfolio import DeportfolioError, minimize
from deportfolio.problems.variables import Variables
from deportfolio.solving.geometry.scales import Scales
from deportfolio.solving.geometry.space import Space

DOSE = np.geomspace(0.1, 50, 20)


def saturation(p):
    """Michaelis and Menten's law, with the answer (12, 2.5)."""
    with np.errstate(all="ignore"):
        return ((p[:, :1] * DOSE / (p[:, 1:] + DOSE) - 12 * DOSE / (2.5 + DOSE)) ** 2).sum(axis=1)


@pytest.mark.parametrize("x0", [None, [5, 1]])
@pytest.mark.parametrize("bounds", [(-1e6, 1e6), (-1e20, 1e20), (0, 1e30), (1e-12, 1e12)])
def test_bounds_that_stand_for_none(adaptive, bounds, x0):
    for seed in range(3):
        found = adaptive(saturation, [bounds] * 2, x0=x0, budget=1000, seed=seed)
        assert found.x == pytest.approx([12, 2.5], rel=1e-6)


def test_variables_of_very_different_sizes_need_no_log_scale(adaptive):
    answer = np.array([3e-11, 4e2, 7e7])
    result = adaptive(
        lambda x: (np.log(x / answer) ** 2).sum(axis=1), [(1e-15, 1), (1e-3, 1e9), (1, 1e12)], budget=900
    )
    assert result.x == pytest.approx(answer, rel=1e-5)


def test_a_minimum_at_a_small_scale_does_not_hide_a_better_one_far_off(adaptive):
    def wells(x):
        return np.minimum(1 + ((x - 2) ** 2).sum(axis=1), (((x - 6e5) / 1e4) ** 2).sum(axis=1))

    assert adaptive(wells, [(-1e6, 1e6)] * 2, x0=[1, 1], budget=2000).x == pytest.approx([6e5, 6e5])


def test_a_bare_name_searches_the_plain_box():
    result = minimize(
        saturation, [(0, 1e6)] * 2, variant="de", budget=100, vectorized=True, record=True, seed=0
    )
    assert (result.evaluations[["x[0]", "x[1]"]] > 100).all(axis=None)


@pytest.mark.parametrize(("bound", "whole_box"), [(2, True), (1e4, False)])
def test_the_first_population_keeps_to_the_answers_scale_only_in_loose_bounds(bound, whole_box):
    how = {"variant": "de", "params": {"adaptive": True, "N_max": 200}, "budget": 500, "seed": 0}
    result = minimize(lambda x: ((x - 1) ** 2).sum(), [(-bound, bound)] * 3, x0=[1] * 3, record=True, **how)
    reach = result.evaluations.query("phase == 'search'").iloc[:, :3].abs().max(axis=None)
    assert (reach > 0.9 * bound) == whole_box


def test_the_share_of_sized_starts_grows_by_degrees_and_never_to_certainty():
    scales = Scales(Variables([(-5, 5), (0, 8), (-5, 5)]), np.empty((0, 3)), True)
    shares = [scales.sized_share(np.array([3.0, 2.0, -0.4]) * size) for size in np.geomspace(1, 1e-9, 50)]
    assert 0.85 < shares[-1] <= 0.9 and (np.abs(np.diff(shares) - 0.06) <= 0.06).all()
    # A point at a third of each bound lies about half a decade inside, where the odds are even.
    assert scales.sized_share(np.array([5.0, 8, -5]) / np.sqrt(10)) == pytest.approx(0.45)
    assert scales.sized_share(np.array([4.9, 7.9, -4.9])) < 0.25
    space = scales.focused(np.array([0.01, 0.02, -0.01]))
    assert space.decode(np.array([[0.0, 0, 0], [1, 1, 1]])) == pytest.approx(
        np.array([[-0.1, 0, -0.1], [0.1, 0.2, 0.1]])
    )


@given(st.floats(-20, 20), st.floats(-20, 20), st.floats(0, 1), st.booleans())
def test_a_warped_cube_ends_just_inside_its_bounds_and_maps_back(reach, scale, u, one_sided):
    low, high = 0.0 if one_sided else -(10**reach), 10**reach
    space = Space(Variables([(low, high), (3, 3)]), np.array([10**scale, np.inf]))
    x = space.decode(np.array([[0], [u], [1]], float))
    assert low < x[0, 0] < low + 1e-9 * high and (1 - 1e-9) * high < x[2, 0] < high and (x[:, 1] == 3).all()
    assert space.encode(x)[1] == pytest.approx([u], abs=1e-9) or x[1, 0] in x[[0, 2], 0]


@pytest.mark.parametrize(
    "form", [list, np.array, lambda rows: [dict(zip("ab", row, strict=True)) for row in rows], "frame"]
)
@pytest.mark.parametrize("variant", ["auto", "lshade"])
def test_several_starts_are_evaluated_first_exactly_and_in_order(form, variant, recorded):
    starts = [[0.1, 0.7], [-1.3, 1 / 3], [2.0, -2.0]]
    x0 = pd.DataFrame(starts, columns=["a", "b"])[["b", "a"]] if form == "frame" else form(starts)
    objective = recorded(lambda x: x @ x)
    minimize(objective, {"a": (-2, 2), "b": (-2, 2)}, x0=x0, budget=30, variant=variant, seed=0)
    assert np.array(objective.points[:3]).tolist() == starts


@pytest.mark.parametrize(
    ("x0", "words"), [([[0, 0], [0, 9]], "inside its bounds"), ([[0, 0], [1]], "a number")]
)
def test_a_faulty_start_among_several_is_refused(x0, words):
    with pytest.raises(DeportfolioError, match=words):
        minimize(np.sum, [(0, 1)] * 2, x0=x0)


@pytest.mark.parametrize("x0", [None, 0.1])
@pytest.mark.parametrize("dimension", [10, 40])
def test_few_evaluations_are_not_spent_creeping_out_of_the_middle_of_a_snug_box(adaptive, dimension, x0):
    how = {"budget": "20D", "x0": x0 and [x0] * dimension}
    for seed in range(3):
        assert (
            adaptive(lambda x: ((x - 1.3) ** 2).sum(axis=1), [(-5, 5)] * dimension, seed=seed, **how).fun
            < 1e-8
        )
