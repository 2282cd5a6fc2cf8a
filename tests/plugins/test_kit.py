"""Each check passes a sound variant, and fails one that is broken in just that way."""

import os
import time

import numpy as np
import pytest

from deportfolio import Choice, DeportfolioError, Float, Int, Size, Variant
from deportfolio.testing import check_variant, parametrize_with_checks
from deportfolio.testing.checks import CHECKS
from deportfolio.testing.kit import run_check, run_checks


class Sound(Variant):
    """Samples around the best point, with a step that shrinks as the budget is spent."""

    name = "sound"
    N = Size(50, tune=(5, 100))

    def initial_size(self):
        return self.N

    def start(self, batch):
        self.x, self.f = batch.x[0], np.inf
        Sound.tell(self, batch)

    def steps(self):
        return 0.3 * 0.01**self.progress * self.rng.standard_normal((self.N, self.dimension))

    def ask(self):
        return np.clip(self.x + self.steps(), 0, 1)

    def tell(self, batch):
        if batch.f.min() <= self.f:
            self.x, self.f = batch.x[batch.f.argmin()], batch.f.min()


class Transposed(Sound):
    def ask(self):
        return super().ask().T


class BackwardsRange(Sound):
    p = Float(0.5, tune=(0.9, 0.1))


class Unbounded(Sound):
    def ask(self):
        return np.clip(self.x + self.steps(), 0, 1 + 1e-12)


class Unseeded(Sound):
    def start(self, batch):
        super().start(batch)
        self.rng = np.random.default_rng()


class SharesState(Sound):
    def start(self, batch):
        super().start(batch)
        SharesState.rng = vars(self).pop("rng")


class AveragesValues(Sound):
    def tell(self, batch):
        super().tell(batch)
        with np.errstate(invalid="ignore"):
            self.x = self.x + 0 * batch.f.mean()


class CountsGenerations(Sound):
    def start(self, batch):
        super().start(batch)
        self.decay = 1 / (self.budget // self.N)


class NormalisesStart(Sound):
    def start(self, batch):
        super().start(batch)
        self.scale = 1 / float(np.ptp(batch.x))


class NormalisesValues(Sound):
    def start(self, batch):
        super().start(batch)
        if np.isfinite(batch.f).all() and np.ptp(batch.x):
            self.scale = 1 / float(np.ptp(batch.f))


class NeedsTwoVariables(Sound):
    def ask(self):
        self.rng.choice(self.dimension, 2, replace=False)
        return super().ask()


class EliteTooLarge(Sound):
    elite = Int(3, tune=(1, 10))

    def tell(self, batch):
        super().tell(batch)
        self.threshold = np.sort(batch.f)[self.elite]


class RandomSearch(Sound):
    def ask(self):
        return self.rng.random((self.N, self.dimension))

    exemptions = {"finds_feasible_points": "sampling cannot"}  # noqa: RUF012


class IgnoresViolation(Sound):
    handles_constraints = True


BROKEN = [
    (Transposed, "asks_and_tells", "shape (3, 50)"),
    (BackwardsRange, "declares_sound_parameters", "must be (low, high)"),
    (Unbounded, "stays_in_bounds", "1.000000000001"),
    (Unseeded, "repeats_under_a_seed", "self.rng"),
    (SharesState, "repeats_under_a_seed", "keep state on the instance"),
    (AveragesValues, "survives_nan", "gave NaN"),
    (CountsGenerations, "survives_tiny_budgets", "with a budget of 1 after a warm start"),
    (NormalisesStart, "survives_warm_starts", "copies of one point"),
    (NormalisesValues, "survives_ties_and_extremes", "on a constant function"),
    (NeedsTwoVariables, "runs_in_any_dimension", "at D = 1"),
    (EliteTooLarge, "runs_at_tuning_corners", "N=5, elite=10"),
    (RandomSearch, "beats_random_search", "random search"),
    (IgnoresViolation, "finds_feasible_points", "Batch.violation"),
]


@parametrize_with_checks(Sound)
def test_a_sound_variant_passes(check):
    check()


@pytest.mark.parametrize(("variant", "check", "detail"), BROKEN)
def test_a_broken_variant_fails_that_check_alone(variant, check, detail):
    failed = {v.check: v.detail for v in run_checks(variant, 60) if v.status == "failed"}
    assert list(failed) == [check]
    assert detail in failed[check]


def test_every_check_has_a_broken_variant_and_is_named_in_the_docs(root):
    assert {check for _, check, _ in BROKEN} == set(CHECKS)
    manual = (root / "docs/plugins.md").read_text(encoding="utf-8")
    assert [check for check in CHECKS if f"`{check}`" not in manual] == []


@pytest.mark.parametrize(
    ("members", "detail"),
    [
        ({"polish": Float(0.1)}, "belongs to the runner"),
        ({"p": Float(0.5, tune=(0, 1), log=True)}, "above 0"),
        ({"M": Size(10, tune=(5, "4D"))}, "one form"),
        ({"p": Float(0.5, when=("mode", ["a"]))}, "not another parameter"),
        ({"mode": Choice("a", ["a", "b"]), "p": Float(0.5, when=("mode", ["A"]))}, "never is"),
    ],
)
def test_unsound_declarations_are_named(members, detail):
    assert detail in run_check(type("Declares", (Sound,), members), "declares_sound_parameters", 60).detail


def test_a_large_tuning_space_still_has_each_end_tried_where_it_matters():
    def ask(self):
        assert (self.mode, self.deep) != ("z", 9)
        return Sound.ask(self)

    members = {f"p{i}": Float(0.5, tune=(0, 1)) for i in range(20)}
    members |= {"mode": Choice("a", "abcz"), "deep": Int(1, tune=(1, 9), when=("mode", ["z"])), "ask": ask}
    assert (
        "with mode=z, deep=9"
        in run_check(type("Wide", (Sound,), members), "runs_at_tuning_corners", 60).detail
    )


def test_a_hang_or_a_crash_fails_the_check_and_the_kit_goes_on():
    class Hangs(Sound):
        def ask(self):
            time.sleep(600)

    class Crashes(Sound):
        def ask(self):
            return os._exit(1) if self.dimension == 30 else super().ask()

    first, *others = run_checks(Hangs, 0.2)
    assert (first.status, {result.status for result in others}) == ("failed", {"skipped"})
    assert "hangs" in first.detail
    failed = [(v.check, v.detail) for v in run_checks(Crashes, 60) if v.status != "passed"]
    assert failed == [("runs_in_any_dimension", "it crashed the process")]


def test_check_variant_raises_with_the_check_and_the_variants_own_line():
    check_variant(Sound)
    with pytest.raises(
        AssertionError, match=r"(?s)runs_at_tuning_corners: IndexError.*test_kit\.py.*in tell"
    ):
        check_variant(EliteTooLarge)


def test_pytest_cases_fail_and_skip_as_the_kit_says():
    cases = {case.id: case.values[0] for case in parametrize_with_checks(RandomSearch).args[1]}
    with pytest.raises(pytest.fail.Exception, match="random search"):
        cases["sound-beats_random_search"]()
    with pytest.raises(pytest.skip.Exception, match="sampling cannot"):
        cases["sound-finds_feasible_points"]()


@pytest.mark.parametrize(
    ("exemptions", "message"),
    [
        ({"stays_in_bounds": " "}, "give a reason"),
        ({"stays_in_bound": "why"}, "did you mean 'stays_in_bounds'"),
        (["stays_in_bounds"], "must be a dict"),
    ],
)
def test_an_exemption_names_a_check_and_a_reason(exemptions, message):
    with pytest.raises(DeportfolioError, match=message):
        check_variant(type("Excused", (Sound,), {"exemptions": exemptions}))


@pytest.mark.parametrize(("variant", "timeout"), [(int, 60), ("no-such-variant", 60), (Sound, 0)])
def test_bad_arguments_are_refused(variant, timeout):
    with pytest.raises(DeportfolioError):
        check_variant(variant, timeout=timeout)
