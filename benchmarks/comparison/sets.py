"""The sets of problems, each with its budgets and the peers that do best on its kind."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

from comparison.ours import AS_INTEGERS, AS_SCALAR
from deportfolio.experiments.families import is_held_out, position
from deportfolio_suites import deportfolio_suites

SUITES = {suite.name: suite for suite in deportfolio_suites()}
FRESH = 20_000
"""The first instance of a generated function, beyond those that tuning uses."""
TRIES = 60
"""How many instances of a function to look through for one of a kind."""


class Case(NamedTuple):
    suite: str
    function: int
    dimension: int
    instance: int
    seed: int

    @property
    def unit(self):
        """What the intervals resample: the family, but for a CEC suite the function."""
        return (
            f"F{self.function}" if self.suite.startswith("cec") else SUITES[self.suite].family(self.function)
        )

    def problem(self):
        return _problem(*self[:4]).seeded(self.seed)


@cache
def _problem(suite, function, dimension, instance):
    return SUITES[suite].problem(function, dimension, instance)


@dataclass(frozen=True)
class Generated:
    """Instances with the `wanted` traits: `repeats` of each function, going through the `dimensions`."""

    suites: tuple[str, ...]
    dimensions: tuple[int, ...]
    repeats: int
    wanted: Callable = lambda traits: True
    training_share: float = 0.5
    """Training families are three times as many, so take this share of their functions, once each."""

    def __call__(self, training=False):
        cases = []
        for suite in map(SUITES.__getitem__, self.suites):
            for function in suite.functions(self.dimensions[0]):
                held_out = is_held_out(suite.family(function))
                if training and not held_out and position(f"{suite.name} {function}") < self.training_share:
                    cases += self._first(suite, function, 0)
                elif held_out and not training:
                    cases += [case for k in range(self.repeats) for case in self._first(suite, function, k)]
        return cases

    def _first(self, suite, function, repeat):
        dimension = self.dimensions[(function + repeat) % len(self.dimensions)]
        for instance in range(FRESH + TRIES * repeat, FRESH + TRIES * (repeat + 1)):
            if self.wanted(suite.traits(function, dimension, instance)):
                return [Case(suite.name, function, dimension, instance, repeat)]
        return []


def _applications():
    """The families that release 0.1.0 held out."""
    suite = SUITES["applications"]
    functions = [f for f in suite.functions(10) if position(suite.family(f)) < 0.27]
    return [
        Case(suite.name, f, d, FRESH + seed, seed) for f in functions for d in (5, 15) for seed in range(3)
    ]


def _whole(name, dimensions, seeds):
    suite = SUITES[name]
    return [
        Case(name, f, d, seed * suite.has_instances, seed)
        for d in dimensions
        for f in suite.functions(d)
        for seed in range(seeds)
    ]


def _wide(x0, traits):
    return traits.bounds in ("wide", "common", "far") and traits.x0 == x0


def _fair(traits):
    return traits.bounds in ("snug", "tenfold")


@dataclass(frozen=True)
class Set:
    title: str
    cases: Callable
    budgets: tuple[int, ...]
    """Rounds for each variable. With one worker, a round is an evaluation."""
    peers: tuple[str, ...]
    """Training runs take the first two."""
    workers: int = 1
    baseline: str = ""
    """The ending of the name under which our solver runs once more, told less about the problem."""

    def budgets_of(self, solver):
        return tuple(budget for budget in self.budgets if budget <= _MOST.get(solver, budget))


_MOST = {"NgIohTuned": 200}
"""The largest budgets of peers that are too slow for all. This one takes about 5 ms an evaluation."""

_DE, _ARRDE, _BIPOP, _BITEOPT = "scipy DE + polish", "MinionPy ARRDE", "pycma BIPOP", "BiteOpt"
_UNSCALED_DE = "scipy DE + unscaled polish"
"""Differences that are a share of a very wide range are too coarse, so there it keeps the user's units."""
_GENERAL = (
    _DE,
    "restarted L-BFGS-B",
    _BIPOP,
    "MinionPy L-SHADE",
    "MinionPy L-SRTDE",
    _ARRDE,
    "dual annealing",
)

_NOISE = ("pycma mean, λ = 4D + 10", _BITEOPT, _DE)
_INTEGERS = (_ARRDE, _BITEOPT, "CMA-ES with margin", _DE)
_MODELS = ("fits", "loose")

SLOW_SETS = ("applications", "cec2011")
SLOW_PEERS = ("Optuna TPE", "CMA-ES with margin", "dual annealing", "restarted L-BFGS-B", "NgIohTuned")

SETS = {
    "wide-x0": Set(
        "Wide bounds, with x0",
        Generated(_MODELS, (4, 8), 2, partial(_wide, True)),
        (1000,),
        ("Nelder-Mead", _BITEOPT, _BIPOP, _UNSCALED_DE),
    ),
    "wide": Set(
        "Wide bounds, no x0",
        Generated(_MODELS, (4, 8), 2, partial(_wide, False)),
        (1000,),
        (_BITEOPT, "Nelder-Mead", _BIPOP, _UNSCALED_DE),
    ),
    "noise": Set("Noise", Generated(("noisy",), (4, 8), 4, _fair, 1), (200, 1000), _NOISE),
    "integers": Set("Mixed integers", Generated(("mixed",), (6, 12), 4, _fair, 1), (100, 1000), _INTEGERS),
    "categories": Set(
        "Categories",
        Generated(("categories",), (4, 6, 8), 3, _fair, 1),
        (30, 300),
        ("Optuna TPE", "CatCMAwM"),
        baseline=AS_INTEGERS,
    ),
    "residuals": Set(
        "Residuals",
        Generated(("residuals",), (4, 8), 12, training_share=1),
        (20, 100),
        ("restarted least_squares",),
        baseline=AS_SCALAR,
    ),
    "minima": Set(
        "Many minima",
        Generated(("rugged",), (6, 12), 4, _fair, 1),
        (200, 2000),
        (_ARRDE, _BITEOPT, _BIPOP, _DE),
    ),
    "small": Set(
        "Small budgets",
        Generated((*_MODELS, "rugged"), (3, 6), 1, _fair, 0.25),
        (20, 50),
        ("PyBADS", "restarted BOBYQA", "Nelder-Mead"),
    ),
    "workers": Set(
        "32 workers", Generated((*_MODELS, "rugged"), (4, 10), 2, _fair), (10,), ("pycma, λ = 32", _DE), 32
    ),
    "bbob-noisy": Set("Noise: bbob-noisy", partial(_whole, "bbob-noisy", [5], 2), (200, 1000), _NOISE),
    "bbob-mixint": Set(
        "Mixed integers: bbob-mixint", partial(_whole, "bbob-mixint", [10], 2), (100, 1000), _INTEGERS
    ),
    "applications": Set("Applications", _applications, (200, 2000), _GENERAL),
    "cec2022": Set("CEC2022", partial(_whole, "cec2022", [10], 3), (200, 2000), (*_GENERAL, "NgIohTuned")),
    "cec2011": Set("CEC2011", partial(_whole, "cec2011", range(1, 41), 2), (200, 2000), _GENERAL),
}
