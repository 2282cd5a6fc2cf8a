"""What `select` says of functions whose shape is known."""

import re
from dataclasses import replace

import numpy as np
import pytest

from deportfolio import select
from deportfolio.variables import Categorical, Integer

D = 5
AT = np.array([1.1, -2.3, 2.7, -1.6, 3.1])
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(D, D)))[0]
CONVEX, DIPS, NO_DIPS = "it is convex", "many minima", "cross no ridge"
SMOOTH, KINKS, STEPS, NOISY = "it is smooth", "kinks", "plateaus", "It is noisy"
APART, TOGETHER = "showed no interaction", "variables interact"
AGREED, DIFFERED = "starts agreed", "different places"


def rastrigin(z):
    return (z**2 - 10 * np.cos(2 * np.pi * z)).sum(1)


def ackley(z):
    return -20 * np.exp(-0.2 * np.sqrt((z**2).mean(1))) - np.exp(np.cos(2 * np.pi * z).mean(1))


# Each takes the offset from the optimum and a random generator.
KNOWN = {
    "sphere": (lambda z, _: (z**2).sum(1), [CONVEX, SMOOTH, APART, AGREED], True),
    "turned ellipsoid": (
        lambda z, _: (z @ TURN) ** 2 @ np.logspace(0, 3, D),
        [CONVEX, SMOOTH, TOGETHER, AGREED],
        True,
    ),
    "log-sum-exp": (lambda z, _: np.log(np.cosh(z @ TURN).sum(1)), [CONVEX, SMOOTH, TOGETHER, AGREED], True),
    "absolute values": (lambda z, _: np.abs(z).sum(1), [CONVEX, KINKS, APART], None),
    "turned maximum": (lambda z, _: np.abs(z @ TURN).max(1), [CONVEX, KINKS, TOGETHER], None),
    "cone": (lambda z, _: np.linalg.norm(z, axis=1), [CONVEX, KINKS, TOGETHER], None),
    "well": (lambda z, _: np.log1p((z**2).sum(1)), [NO_DIPS, SMOOTH, TOGETHER, AGREED], True),
    "rastrigin": (lambda z, _: rastrigin(z), [DIPS, SMOOTH, APART, DIFFERED], False),
    "turned rastrigin": (lambda z, _: rastrigin(z @ TURN), [DIPS, SMOOTH, TOGETHER, DIFFERED], False),
    "ackley": (lambda z, _: ackley(2 * z), [DIPS, TOGETHER], False),
    "staircase": (lambda z, _: np.floor(z**2).sum(1), [STEPS, APART], False),
    "noisy sphere": (lambda z, rng: (z**2).sum(1) + rng.normal(0, 0.5, len(z)), [NOISY, CONVEX], False),
}


def look(objective, seed, bounds=((-5, 5),) * D):
    rng = np.random.default_rng(seed)
    return select(lambda x: objective(x - AT, rng), bounds, vectorized=True, seed=seed)


@pytest.mark.parametrize("name", KNOWN)
def test_the_sentences_are_right_for_nine_seeds_of_ten(name):
    objective, phrases, solved = KNOWN[name]
    wrong = []
    for selection in (look(objective, seed) for seed in range(10)):
        text = " ".join(selection.landscape)
        if not all(phrase in text for phrase in phrases) or solved not in (None, selection.seems_solved):
            wrong.append(text)
    assert len(wrong) <= 1, wrong


def said(objective, bounds, seeds=range(5), **how):
    """All that `select` prints, under each seed."""
    return [str(select(objective, bounds, budget=2000, seed=seed, **how)) for seed in seeds]


def test_failures_and_bounds_are_remarked():
    text = " ".join(look(lambda z, _: np.where(z[:, 0] > -AT[0], np.nan, z.sum(1)), 0).landscape)
    assert "of the sampled points failed" in text and "x[1], x[2], x[3], x[4] on a bound" in text
    assert "plateaus" not in text


def test_a_point_far_from_the_samples_scale_is_not_said_to_be_on_a_bound():
    for seed in range(5):
        selection = select(
            lambda x: ((x - [30, 0.01, 0.01]) ** 2) @ [1e-6, 1, 1],
            [(-1e3, 1e3)] * 3,
            x0=[0.01] * 3,
            seed=seed,
        )
        assert selection.features["descent.on_bounds"] > 0
        assert not any("on a bound" in sentence for sentence in selection.landscape)


def test_only_the_variable_with_loose_bounds_is_named():
    t = np.linspace(0, 5, 30)

    def misfit(height, rate, floor):
        return ((height * np.exp(-rate * t) + floor - 2 * np.exp(-1.3 * t) - 0.5) ** 2).sum()

    for text in said(misfit, {"height": (0, 1e6), "rate": (0, 5), "floor": (-1, 1)}):
        assert "look loose for height (near 2, bounds out to 1e+06)." in text


@pytest.mark.parametrize(
    ("objective", "untrue"),
    [
        (lambda x: 1.0, ["progress", "different places", "smooth,", "interact", "convex"]),
        (lambda x: 3 + x**2 @ [1, 10, 100], ["look loose", "plateaus", "different places"]),
        (lambda x: np.abs(x).sum(), ["look loose", "it is smooth"]),
        (lambda x: ((x - 1) ** 2).sum() + x[0] * x[1], ["independent"]),
    ],
    ids=["constant", "bowl at 0", "kinks at 0", "one pair interacts"],
)
def test_nothing_untrue_is_said(objective, untrue):
    for seed in range(5):
        selection = select(objective, [(-5, 4)] * 3, budget=2000, seed=seed)
        text = " ".join(selection.landscape + selection.why)
        assert [phrase for phrase in untrue if phrase in text] == [], text


def test_noise_is_given_in_the_objectives_units():
    def deviation(unit):
        text = str(look(lambda z, rng: unit * ((z**2).sum(1) + rng.normal(0, 0.5, len(z))), 0))
        return float(re.search(r"standard deviation of (\S+)\.\n", text)[1])

    assert 0.05 < deviation(1) < 2
    assert deviation(1024) == pytest.approx(1024 * deviation(1), rel=0.1)


@pytest.mark.parametrize(
    ("regrets", "solved", "sentence"),
    [
        ([0, 0.3, 0.5], False, None),
        ([0], True, None),
        ([0, 0.3, 0.5], True, "little left to find"),
        ([0, 0.02, 0.09], False, "every other preset is expected to end within 25%"),
        ([0, 0.02, 0.5], False, "whether this runs or p1, expected"),
    ],
)
def test_it_says_when_the_choice_hardly_matters(regrets, solved, sentence):
    selection = select(sum, [(0, 1)], budget=20, seed=0)
    ranking = [selection.ranking[0] | {"preset": f"p{i}", "regret": one} for i, one in enumerate(regrets)]
    text = str(replace(selection, ranking=ranking, seems_solved=solved))
    assert sentence in text if sentence else "hardly matters" not in text


def test_the_best_point_is_printed_by_name_or_in_brief():
    bounds = {"alloy": Categorical(["tin", "lead"]), "ribs": Integer(0, 5)}
    (text,) = said(lambda alloy, ribs: (alloy == "tin") + abs(ribs - 3), bounds, [0])
    assert "is 0, at alloy = lead, ribs = 3." in text
    (text,) = said(sum, [(1, 1)] * 29 + [(0, 1)], [0])
    assert f"at x = [{'1, ' * 20}and 10 more]." in text


def test_the_best_point_so_far_is_in_the_users_terms():
    selection = select(lambda x: 3 - ((x - 1) ** 2).sum(), [(-5, 5)] * 2, maximize=True, seed=0)
    assert [selection.fun, *selection.x] == pytest.approx([3, 1, 1]) and selection.feasible
