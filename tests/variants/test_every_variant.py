from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deportfolio import Bool, Choice, Float, Int, Size
from deportfolio.problems.sizes import Scaled


def legal_values(parameter):
    if isinstance(parameter, Choice):
        return st.sampled_from(parameter.options)
    if isinstance(parameter, Bool):
        return st.booleans()
    if isinstance(parameter, Int | Size):
        return st.integers(parameter.low, parameter.low + 12)
    high = min(parameter.high, 1e300)
    return st.sampled_from([parameter.low, high]) | st.floats(parameter.low, high)


@pytest.mark.filterwarnings("error")
@given(data=st.data())
def test_any_legal_parameters_and_any_values_keep_it_in_the_cube(drive, both_tiers, variant_class, data):
    params = {name: data.draw(legal_values(p), label=name) for name, p in variant_class.parameters().items()}
    extremes = st.sampled_from([0.0, 5e-324, 1.0, 1e100, 1e290, 1.7e308, -1.7e308, np.inf])
    values = data.draw(st.lists(extremes, min_size=1, max_size=4))
    rng = np.random.default_rng(0)

    def f(x):
        return rng.choice(values, len(x))

    def violation(x):
        return abs(f(x))

    D, x = data.draw(st.sampled_from([1, 3])), data.draw(st.sampled_from([None, 0.0, 0.3, 1.0]))
    run = drive(variant_class.name, D, 250, f, x, violation, **params)
    while run.variant.used < 250:
        with both_tiers() if run.variant.used < 60 else nullcontext():
            u = run.step(f, violation)
        assert len(u)
        assert ((u >= 0) & (u <= 1)).all()


def test_a_thousand_dimensions(drive, variant_class):
    def f(x):
        return ((x - 0.3) ** 2).sum(axis=1)

    small = {"N_max": 20} if "N_max" in variant_class.parameters() else {"n0": 20, "gensize": 100}
    run = drive(
        variant_class.name, 1000, 600, f, **{k: small[k] for k in small.keys() & variant_class.parameters()}
    )
    best = np.inf
    while run.variant.used < 600:
        best = min(best, f(run.step(f)).min())
    assert best < f(run.first).min()


def test_defaults_lie_in_their_tuning_ranges(variant_class):
    declared = variant_class.parameters()
    for name, parameter in declared.items():
        assert parameter.help, name
        if parameter.tune and isinstance(parameter, Size):
            sizes = (parameter.tune[0], parameter.default, parameter.tune[1])
            for D in (10, 30, 100):
                low, default, high = (parameter.resolve(size, D) for size in sizes)
                assert low <= default <= high, name
            assert len({(size.power, size.log) for size in map(Scaled.parse, sizes) if size}) == 1, name
        elif parameter.tune and isinstance(parameter, Int | Float):
            assert parameter.tune[0] <= parameter.default <= parameter.tune[1], name
    assert all(declared[name].tune for name in {"N_max", "H", "p", "gensize", "SG", "SProp"} & set(declared))


def rugged(x):
    return 100 + np.round(((x - 0.2) ** 2 - np.cos(40 * x) / 5).sum(axis=1), 3)


def infeasibility(x):
    return 1e4 * np.maximum(x.sum(axis=1) - 0.8, 0)


SETTINGS = {"N_max": 30, "gensize": 10, "T_min": 10, "alpha": 6, "beta": 8, "SG": 4, "Lp": 5, "p": 0.2}
SETTINGS |= {"G": 3, "lambda_base": 6, "N_final": 20, "CS": 4}
"""Small enough for every mechanism to act within a short run."""
SPECIAL = {
    "terminal": {"N_max": 6, "M_Cr": 0, "H": 5, "stage_limits": False},
    "consecutive": {"beta": 2},
    "baseline": {"beta": 2},
    "weights": {"successes": "replacing"},
    "victim": {"SG": 2},
    "log_base": {"cp_max": 100},
    "refine_tol": {"first_tol": 0.1, "restart_tol": 0.1},
    "damping": {"G": 100, "N_max": 8},
    "tol": {"sigma": 0.01},
}
TESTED_APART = {"stall_restart", "N_restart", "ls_share"}
"""The first two act only once a population has converged to 1e-11, which test_nl_shade.py arranges. The last
needs a slope, as in test_ebowithcmar.py."""


def test_every_parameter_changes_the_run(drive, variant_class):
    declared = variant_class.parameters()

    def trace(params, seed):
        params = {name: value for name, value in params.items() if name in declared}
        run = drive(variant_class.name, 4, 1500, rugged, phi=infeasibility, seed=seed, **params)
        asked = []
        while run.variant.used < 1500:
            asked.append(run.step(rugged, infeasibility).tobytes())
        return tuple(asked)

    idle = []
    for name, parameter in declared.items():
        if name in TESTED_APART:
            continue
        settings = SETTINGS | SPECIAL.get(name, {})
        options = parameter.options if isinstance(parameter, Choice) else parameter.tune or (False, True)
        # crossover's auto is one of the others, and without equalities the two sums of violations are one
        distinct = 2 if name in ("crossover", "violation") else len(options)
        runs = ({trace(settings | {name: option}, seed) for option in options} for seed in range(12))
        if all(len(traces) < distinct for traces in runs):
            idle.append(name)
    assert not idle
