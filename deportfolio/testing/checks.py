"""The checks, each named for the promise that it tests."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product, zip_longest
from typing import Any

import numpy as np

from deportfolio.contract.parameters import Parameter, Value, declaration_fault
from deportfolio.contract.variant import Array, Axis, Variant
from deportfolio.testing.scenario import ContractError, Scenario, sphere

Check = Callable[[type[Variant]], None]
CHECKS: dict[str, Check] = {}
_MOST_CORNERS = 32
_RESERVED = {"polish", "restarts", *dir(Variant), "name", "dimension", "budget", "rng", "used", "exemptions"}


def _check(function: Check) -> Check:
    CHECKS[function.__name__] = function
    return function


@_check
def asks_and_tells(cls: type[Variant]) -> None:
    """It gets through an ordinary run, and every `ask` gives numbers in the shape (n, D)."""
    Scenario("on a sphere").run(cls)


@_check
def declares_sound_parameters(cls: type[Variant]) -> None:
    """No parameter takes a name of the runner's; conditions and tuning ranges make sense."""
    for name in cls.parameters():
        if name in _RESERVED:
            raise ContractError(f"the parameter name {name} belongs to the runner; rename it")
    if fault := declaration_fault(cls):
        raise ContractError(fault)


@_check
def stays_in_bounds(cls: type[Variant]) -> None:
    """Every point lies in the unit cube, even when the slope leads out of it."""
    for scenario in (
        Scenario("on a slope down to 0", lambda x: x.sum(axis=1), budget=2000),
        Scenario("on a slope down to 1", lambda x: -x.sum(axis=1), budget=2000),
        Scenario("on a dome", lambda x: -sphere(x), dimension=8, budget=2000),
    ):
        x = scenario.run(cls)
        if (outside := x[(x < 0) | (x > 1)]).size:
            raise ContractError(f"ask() gave a coordinate of {outside[0]}, outside [0, 1] ({scenario.about})")


@_check
def repeats_under_a_seed(cls: type[Variant]) -> None:
    """Runs with one seed ask for the same points, whether they follow each other or take turns."""
    scenario = Scenario("on a sphere")
    for batches in zip_longest(list(scenario.points(cls)), scenario.points(cls), scenario.points(cls)):
        if not all(np.array_equal(batches[0], other) for other in batches[1:]):
            raise ContractError(
                "runs with one seed differ; draw all randomness from self.rng, and keep state on the instance"
            )


@_check
def survives_nan(cls: type[Variant]) -> None:
    """It carries on when evaluations fail, which it sees as +inf: some of them, most, or all."""

    def run(where: str, fails: Callable[[Array], Any]) -> None:
        Scenario(f"with NaN {where}", lambda x: np.where(fails(x), np.nan, sphere(x))).run(cls)

    run("in half of the cube", lambda x: x[:, 0] > 0.5)
    run("at scattered points", lambda x: np.sin(1e6 * x.sum(axis=1)) > 0.5)
    run("nearly everywhere", lambda x: sphere(x) > 0.02)
    run("everywhere", lambda x: True)


@_check
def survives_tiny_budgets(cls: type[Variant]) -> None:
    """It copes with a budget of one evaluation, and with those that end in the first generations."""
    size = Scenario("").first_size(cls)
    for budget in sorted({1, 2, 5, size, size + 1, 2 * size, 2 * size + 1, 3 * size}):
        Scenario(f"with a budget of {budget}", budget=budget).run(cls)
        Scenario(f"with a budget of {budget} after a warm start", budget=budget, known=np.copy).run(cls)


@_check
def survives_warm_starts(cls: type[Variant]) -> None:
    """It starts from points that cost it nothing: spread out, clustered, identical, or on the bounds."""
    starts: dict[str, Callable[[Array], Array]] = {
        "spread-out points": np.copy,
        "a tight cluster": lambda x: 0.4 + 1e-12 * x,
        "copies of one point": lambda x: np.full_like(x, 0.5),
        "corners of the cube": np.round,
    }
    for about, known in starts.items():
        Scenario(f"starting from {about}", known=known).run(cls)
    if cls.takes_history:
        Scenario("starting from a long history", known=np.copy, history=200).run(cls)


@_check
def survives_ties_and_extremes(cls: type[Variant]) -> None:
    """It carries on over plateaus, with huge and minute values, and long after it has converged."""
    Scenario("on a constant function", lambda x: np.zeros(len(x))).run(cls)
    Scenario("on a staircase", lambda x: np.floor(10 * sphere(x))).run(cls)
    Scenario("with values near 1e290", lambda x: 1e290 * (sphere(x) - 0.2)).run(cls)
    Scenario("with values near 1e-300", lambda x: 1e-300 * sphere(x)).run(cls)
    Scenario("long after convergence", dimension=2, budget=6000).run(cls)


@_check
def runs_in_any_dimension(cls: type[Variant]) -> None:
    """It runs with 1, 2 and 30 variables; under contract 2, with an integer and a category too."""
    for dimension in (1, 2, 30):
        Scenario(f"at D = {dimension}", dimension=dimension).run(cls)
    if cls.contract > 1:
        cells = np.array([4, 3])

        def mixed(x: Array) -> Array:
            return sphere(
                np.column_stack([x[:, 0], np.minimum(np.floor(x[:, 1:] * cells), cells - 1) / cells])
            )

        axes = (Axis(), Axis(4), Axis(3, ordered=False))
        Scenario("with an integer and a category", mixed, axes=axes).run(cls)


@_check
def runs_at_tuning_corners(cls: type[Variant]) -> None:
    """It runs at the corners of its tuning space: all of them, or 32 and each parameter's ends."""
    for seed, params in enumerate(corners(cls.parameters())):
        settings = ", ".join(f"{name}={value}" for name, value in params.items()) or "the defaults"
        corner = Scenario(f"with {settings}", dimension=2 + seed % 2, params=params, seed=seed)
        replace(corner, budget=200 + 4 * corner.first_size(cls)).run(cls)


def corners(declared: dict[str, Parameter[Any]]) -> Iterator[dict[str, Value]]:
    ends = {name: parameter.tune for name, parameter in declared.items() if parameter.tune}
    if math.prod(map(len, ends.values())) <= _MOST_CORNERS:
        yield from (dict(zip(ends, values, strict=True)) for values in product(*ends.values()))
        return
    for name, values in ends.items():
        when = declared[name].when
        active = {when[0]: when[1][0]} if when and when[0] in declared else {}
        yield from ({**active, name: value} for value in values)
    yield from ({name: values[end] for name, values in ends.items()} for end in (0, -1))
    rng = np.random.default_rng(0)
    for _ in range(_MOST_CORNERS - 2):
        yield {name: values[rng.integers(len(values))] for name, values in ends.items()}


@_check
def beats_random_search(cls: type[Variant]) -> None:
    """On a 5D sphere with 5000 evaluations, its median error in three runs is a tenth of random search's."""
    runs = [Scenario("on a sphere", dimension=5, budget=5000, seed=seed) for seed in range(3)]
    error = np.median([sphere(scenario.run(cls)).min() for scenario in runs])
    baseline = np.median([sphere(np.random.default_rng(seed).random((5000, 5))).min() for seed in range(9)])
    if not error < baseline / 10:
        raise ContractError(f"its error on a sphere is {error:.2g}, and that of random search {baseline:.2g}")


@_check
def finds_feasible_points(cls: type[Variant]) -> None:
    """It finds a small feasible ball that the objective leads away from, in one of three runs."""

    def outside_ball(x: Array) -> Array:
        return np.asarray(np.sum((x - 0.7) ** 2, axis=1) - 0.03**2)

    scenario = Scenario("with a constraint", dimension=5, budget=10_000, inequality=outside_ball)
    if not any(outside_ball(replace(scenario, seed=seed).run(cls)).min() <= 0 for seed in range(3)):
        advice = "; with handles_constraints, it must order points by Batch.violation itself"
        raise ContractError(f"it found no feasible point{advice if cls.handles_constraints else ''}")
