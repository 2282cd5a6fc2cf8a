import numpy as np
import optuna
import pytest
from hypothesis import given
from hypothesis import strategies as st
from optuna.trial import create_trial

from deportfolio import DeportfolioError
from deportfolio.contract.presets import Preset
from deportfolio.contract.registry import registry
from deportfolio.racing.focus import chances, held
from deportfolio.racing.space import SearchSpace


def draw(space, seed):
    trial = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed)).ask()
    return space.suggest(trial), trial.params


def roughly(params):
    return {name: pytest.approx(x, rel=0.01) if isinstance(x, float) else x for name, x in params.items()}


def test_polish_and_restarts_are_tuned_only_on_request():
    assert SearchSpace([Preset("shrink")]).names == ["rate", "idle", "N"]
    space = SearchSpace([Preset("shrink")], ["all", "polish", "restarts"], pins={"idle": "7"})
    presets = [draw(space, seed)[0] for seed in range(8)]
    assert {preset.params["idle"] for preset in presets} == {7}
    assert {preset.restarts for preset in presets} == {False, True}
    assert len({preset.polish for preset in presets}) == 8


@given(st.integers(0, 1000))
def test_a_size_is_searched_by_its_factor_and_a_child_only_under_its_condition(seed):
    space = SearchSpace([Preset("shrink")], ranges={"N": "2D^1.5:4D^1.5", "fault": "none,raise"})
    preset, params = draw(space, seed)
    assert preset.params["N"] == f"{params['N']:.3g}D^1.5" and 2 <= params["N"] <= 4
    assert ("depth" in params) == (params["fault"] == "raise")
    assert space.locate(preset)[0] == roughly(params)


def test_defaults_outside_the_range_are_not_passed_off_as_inside():
    space = SearchSpace([Preset("shrink")], ranges={"N": (10, 40), "idle": (5, 9)})
    assert space.locate(space.starts[0])[0] == {"rate": 0.97}


def test_every_installed_variant_gives_legal_presets():
    for name, variant in registry().variants.items():
        space = SearchSpace([Preset(name)])
        for seed in range(3):
            preset, params = draw(space, seed)
            assert variant.check_params(preset.params) == preset.params
            assert space.locate(preset)[0] == roughly(params)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"names": ["rtae"]}, "did you mean 'rate'"),
        ({"pins": {"rtae": 1}}, "did you mean 'rate'"),
        ({"names": ["rate"], "pins": {"rate": 1}}, "both set and tuned"),
        ({"names": ["fault"]}, "declares no range"),
        ({"names": ["depth"]}, "only matters when fault is raise"),
        ({"ranges": {"rate": "0.5:2"}}, "rate=2 is not allowed"),
        ({"ranges": {"rate": "0.9:0.5"}}, "must be LOW:HIGH"),
        ({"ranges": {"rate": 0.5}}, "must be a list"),
        ({"ranges": {"N": "10:4D"}}, "need one form"),
        ({"pins": {"rate": 1, "idle": 1, "N": 9}}, "nothing left to tune"),
    ],
)
def test_bad_requests_say_how_to_mend_them(arguments, message):
    with pytest.raises(DeportfolioError, match=message):
        SearchSpace([Preset("shrink")], **arguments).check()


def test_among_variants_each_has_its_own_parameters_and_all_share_the_settings():
    starts = [Preset("shrink", {"idle": 7}), Preset("de"), Preset("shrink", {"idle": 1})]
    space = SearchSpace(starts, ["N", "F", "polish"], pins={"rate": 0.7, "hops": 3})
    space.check()
    drawn = {preset.variant: (preset, params) for preset, params in (draw(space, s) for s in range(8))}
    assert {variant: set(params) for variant, (_, params) in drawn.items()} == {
        "shrink": {"variant", "shrink.N", "polish"},
        "de": {"variant", "de.F", "polish"},
    }
    assert all(preset.hops == 3 and space.locate(preset)[0] == roughly(x) for preset, x in drawn.values())
    assert [drawn["shrink"][0].params[name] for name in ("idle", "rate")] == [7, 0.7]


def test_slow_methods_of_polish_are_searched_at_small_budgets_or_on_request():
    def methods(budget, **more):
        space = SearchSpace([Preset("shrink")], ["polish_method"], budget=budget, **more)
        return set(space.branches["shrink"].axes["polish_method"].options)

    assert methods(500) - methods(50_000) == {"quadratic", "simplex"}
    assert methods(50_000, ranges={"polish_method": "simplex,cma"}) == {"simplex", "cma"}


def test_parameters_of_other_variants_are_all_named_with_their_owners_and_the_nearest():
    with pytest.raises(DeportfolioError) as caught:
        SearchSpace([Preset("lshade")], ["N_max", "H", "p", "gensize", "SG", "SProp"]).check()
    _, gensize, SG, SProp, _ = str(caught.value).splitlines()
    assert "ushade" in gensize and "the nearest in lshade is N_m" in gensize
    assert "belongs to ude3" in SG and "the nearest in lshade is p (" in SProp


def test_a_parameter_that_matters_is_always_varied_and_an_idle_one_often_stays():
    space, trials = SearchSpace([Preset("shrink")], ranges={"polish": (0, 0.5)}), []
    assert chances(space, trials)["N"] >= 1 > chances(space, trials)["rate"]
    for seed in range(200):
        params, distributions = space.locate(draw(space, seed)[0])
        trials.append(create_trial(params=params, distributions=distributions, value=-params["rate"]))
    chance, rng = chances(space, trials), np.random.default_rng(0)
    kept = [held(space, chance, space.starts[0], rng) for _ in range(200)]
    assert not any("rate" in one for one in kept) and 40 < sum(one.get("idle") == 3 for one in kept) < 150


def test_a_position_is_a_share_of_the_range_on_its_own_scale():
    axes = SearchSpace([Preset("shrink")], ranges={"N": "2D:8D"}).branches["shrink"].axes
    assert (axes["N"].position("4D"), axes["N"].at(0.5), axes["idle"].at(0.25)) == (0.5, "4D", 3)
    assert axes["rate"].position(0.5) == pytest.approx(-0.25)
    assert [axes["N"].is_on_edge(size) for size in ("2D", "4D", "7.95D")] == [True, False, True]
