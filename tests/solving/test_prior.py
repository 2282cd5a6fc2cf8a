"""Runs that start from where a family's answers lay."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deportfolio import DeportfolioError, Optimizer, fit, minimize
from deportfolio.contract.presets import Preset, find_preset
from deportfolio.contract.priors import Prior
from deportfolio.problems.variables import Variables
from deportfolio.solving.geometry.clusters import Clusters, clustered
from deportfolio.variables import Categorical, Integer, Real

BOUNDS = {"a": (-50, 50), "b": (-50, 50)}
ANSWERS = [[20.1, -30.2], [19.8, -29.9], [20.3, -29.7], [19.9, -30.1]]


def table(answers=ANSWERS, names="ab", **more):
    return {"variables": list(names), "clusters": [{"answers": answers}], **more}


def well(x, centre=(20.2, -30.0)):
    return 1 - np.exp(-np.square(x - centre).sum())


def test_a_member_is_solved_at_once_through_every_door(tmp_path):
    Preset("auto", prior=Prior.from_table(table())).save(path := tmp_path / "units.toml")
    assert find_preset(path).prior.table()["clusters"] == table()["clusters"]
    for how in ({"prior": table()}, {"variant": path}, {"prior": path, "variant": "lshade", "x0": [0, 0]}):
        assert minimize(well, BOUNDS, seed=0, target=1e-8, **how).nfev < 50
    assert minimize(well, BOUNDS, seed=0, budget=30, variant=path, prior=False).fun == (
        minimize(well, BOUNDS, seed=0, budget=30).fun
    )
    optimizer = Optimizer(BOUNDS, prior=table(), seed=0, batch_size=4)
    assert np.abs(np.asarray(optimizer.ask()) - [20, -30]).max() < 2


def test_a_stranger_is_found_in_the_whole_box_and_a_better_x0_leads():
    def two_minima(x):
        return min(1 + np.square(x - [20, -30]).sum(), np.square(x - [-35, 40]).sum() / 100)

    assert minimize(two_minima, BOUNDS, prior=table(), seed=0, budget=1000, target=1e-8).fun <= 1e-8
    assert minimize(two_minima, BOUNDS, prior=table(), x0=[-33, 41], seed=0, target=1e-8).nfev < 50


def test_a_fit_with_an_integer_and_a_category_in_another_order_and_narrower_bounds():
    t, waves = np.linspace(0, 9, 40), {"sin": np.sin, "cos": np.cos}
    answers = [["cos", 3, 7.02], ["cos", 3, 6.9], ["gone", 2, 7.1], ["cos", 4, 99.0]]
    bounds = {"speed": (1, 7.2), "size": Integer(1, 9), "wave": Categorical(list(waves))}
    result = fit(
        lambda speed, size, wave: size * waves[wave](speed * t) - 3 * np.cos(7 * t),
        bounds,
        prior=table(answers, ["wave", "size", "speed"]),
        seed=0,
        target=1e-10,
    )
    assert result.variables == {"speed": pytest.approx(7), "size": 3, "wave": "cos"} and result.nfev < 100


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (table(names="ac"), "the prior is for the variables a, c, but this problem has a, b"),
        (table([[1.0]]), "for its 2 variables"),
        (table([[1.0, float("nan")]]), "finite number"),
        (table([["steel", 1.0]]), "'steel' for a"),
        (table(sample=-1), "whole number"),
        ({"variables": ["a", "b"]}, "list of clusters"),
        ("lshade", "holds no prior"),
        (ANSWERS, "must be a table"),
    ],
)
def test_a_prior_that_does_not_fit_is_refused_before_any_evaluation(prior, message):
    with pytest.raises(DeportfolioError, match=message):
        minimize(lambda x: pytest.fail("evaluated"), BOUNDS, prior=prior)


def test_draws_have_the_answers_mean_and_correlation_and_go_round_a_period():
    rng = np.random.default_rng(0)
    answers = rng.multivariate_normal([0, 3], [[0.04, 0.05], [0.05, 0.09]], 30)
    box = Variables({"a": Real(0, 6, periodic=True), "b": (-50, 50)})
    wrapped = np.column_stack([answers[:, 0] % 6, answers[:, 1]]).tolist()
    x = Clusters(Prior.from_table(table(wrapped)), box).draw(5000, rng)
    x[:, 0] = (x[:, 0] + 3) % 6 - 3
    assert x.mean(axis=0) == pytest.approx(answers.mean(axis=0), abs=0.03)
    assert np.cov(x.T) == pytest.approx(np.cov(answers.T), rel=0.15)


@given(st.integers(0, 1000))
def test_mirror_images_never_share_a_cluster(seed):
    rng = np.random.default_rng(seed)
    answers = [tuple(rng.permutation([20, -30]) + rng.normal(0, 0.1, 2)) for _ in range(12)]
    clusters = clustered(answers, Variables(BOUNDS))
    assert sorted(answer for cluster in clusters for answer in cluster) == sorted(answers)
    assert all(len({a > b for a, b in cluster}) == 1 for cluster in clusters)


@pytest.mark.parametrize(
    "bounds",
    [
        {"a": (1, 9), "b": (1, 9)},
        {"a": Real(1, 9, log=True), "b": Real(1, 9, log=True)},
        {"a": Integer(1, 9), "b": Integer(1, 9)},
        {"a": (3, 3), "b": (1, 9)},
        {"a": Categorical([1, 3, 5]), "b": Categorical([4, 8])},
    ],
    ids=["narrower", "logarithmic", "integer", "fixed", "listed"],
)
@pytest.mark.parametrize("answers", [ANSWERS, ANSWERS[:1]], ids=["several", "one"])
def test_a_prior_that_lies_outside_the_bounds_does_no_harm(bounds, answers):
    result = minimize(
        lambda a, b: (a - 3) ** 2 + (b - 4) ** 2,
        bounds,
        named=True,
        prior=table(answers, sample=4),
        seed=0,
        budget=200,
        target=1e-8,
    )
    assert result.fun <= 1e-8
