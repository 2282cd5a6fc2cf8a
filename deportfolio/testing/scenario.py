"""Runs a variant as the runner does, but mends nothing: the runner would clip its points to the cube."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np

from deportfolio.contract.parameters import Value
from deportfolio.contract.variant import Array, Axis, Batch, Variant, folded

Function = Callable[[Array], Array]


class ContractError(Exception):
    """The variant broke a promise; the message says which."""


def centre(dimension: int) -> Array:
    return 0.3 + 0.1 * np.cos(np.arange(dimension))


def sphere(x: Array) -> Array:
    """A bowl whose bottom, 0, lies inside the cube and off its centre and diagonal."""
    return np.asarray(np.sum((x - centre(x.shape[1])) ** 2, axis=1))


@dataclass(frozen=True)
class Scenario:
    """One run to put a variant through."""

    about: str
    objective: Function = sphere
    dimension: int = 3
    budget: int | None = None
    """By default, enough for the first population and several generations."""
    params: Mapping[str, Value] = field(default_factory=dict)
    seed: int = 0
    known: Function | None = None
    """For a warm start: turns a uniform sample into the first population, which costs no budget."""
    inequality: Function | None = None
    history: int = 0
    """How many more known points a variant that takes the history gets than it asks for."""
    axes: tuple[Axis, ...] = ()
    """The kinds of variable that a variant of contract 2 is told of, unless all are real."""

    def evaluate(self, x: Array) -> Batch:
        """The batch that the runner would make of these points; NaN marks a failed evaluation."""
        f = np.array(self.objective(x), dtype=float)
        unmet = (
            np.empty((len(x), 0)) if self.inequality is None else np.maximum(self.inequality(x), 0)[:, None]
        )
        violation, failed = unmet.sum(axis=1), ~np.isfinite(f)
        f[failed] = violation[failed] = unmet[failed] = np.inf
        return Batch(x.copy(), f, violation, unmet)

    def first_size(self, cls: type[Variant]) -> int:
        """The size of the first population when the budget is ample."""
        return _initial_size(
            cls(self.dimension, 10_000 * self.dimension, np.random.default_rng(0), self.params)
        )

    def points(self, cls: type[Variant]) -> Iterator[Array]:
        """Each batch of points that the run evaluates. An error leaves with a note of the scenario."""
        try:
            yield from self._points(cls)
        except (Exception, SystemExit) as error:
            error.add_note(self.about)
            raise

    def run(self, cls: type[Variant]) -> Array:
        """All the points of the run, in order."""
        return np.concatenate(list(self.points(cls)))

    def _points(self, cls: type[Variant]) -> Iterator[Array]:
        budget = self.budget or 600 + 4 * self.first_size(cls)
        own, sampler = np.random.default_rng(self.seed).spawn(2)
        variant = cls(self.dimension, budget, own, self.params)
        if self.axes and cls.contract > 1:
            variant.axes = self.axes
        x = sampler.random((_initial_size(variant) + self.history * cls.takes_history, self.dimension))
        x, used = (x, len(x)) if self.known is None else (np.ascontiguousarray(self.known(x)), 0)
        yield x[:budget]
        learn = variant.start
        if used >= budget:
            return
        while used <= budget:
            batch = self.evaluate(x)
            fold = self.inequality is not None and not cls.handles_constraints
            variant.used = used
            learn(batch._replace(f=folded(batch.f, batch.violation)) if fold else batch)
            if used == budget:
                return
            x, learn = _ask(variant, self.dimension), variant.tell
            yield x[: budget - used]
            used += len(x)


def _initial_size(variant: Variant) -> int:
    size: object = variant.initial_size()
    if not isinstance(size, Integral) or int(size) < 1:
        raise ContractError(f"initial_size() gave {size!r}, not a whole number from 1")
    return int(size)


def _ask(variant: Variant, dimension: int) -> Array:
    x = np.array(variant.ask(), dtype=float, order="C")
    if x.ndim != 2 or x.shape[1] != dimension or not len(x):
        raise ContractError(f"ask() gave shape {x.shape}, not (n, {dimension}) with n >= 1")
    if np.isnan(x).any():
        raise ContractError(f"ask() gave NaN after {variant.used} evaluations")
    return x
