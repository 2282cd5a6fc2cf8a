"""Which local searches a run uses. That follows from what they declare, never from their names."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from deportfolio.contract.local_search import LocalSearch
from deportfolio.contract.parameters import Value
from deportfolio.contract.registry import Item, registry
from deportfolio.solving.evaluation.evaluator import Evaluator
from deportfolio.solving.search.blame import at_work

_KIND = "local search"


class Methods(NamedTuple):
    sequence: list[LocalSearch]
    """What a descent runs in turn, until one of them ends in a smooth minimum."""
    usual: LocalSearch | None
    """The first that can take the problem and finishes."""
    rescuer: LocalSearch | None
    """What takes over where a descent stalls."""


def choose_methods(
    evaluator: Evaluator, reals: int, free: int, adaptive: bool, name: str | None, params: Mapping[str, Value]
) -> Methods:
    """For a problem with so many `free` variables, so many of them `reals`. `name` is the preset's method."""
    constrained, budget = evaluator.constrained, evaluator.limits.budget
    able = registry().able(max(reals, 1), constrained, evaluator.layout.residuals > 0)
    named = registry().local_search(name) if name else None
    too_many_integers = named and named.handles_integers and not named.takes(free, constrained)
    if named not in able or too_many_integers:
        named = None
    usual = next((method for method in able if method.finishes), None)
    too_costly = reals and budget < (named or usual or LocalSearch).least_budget(reals)
    if adaptive and too_costly:
        named = next((method for method in able if method.least_budget(reals) <= budget), named)
    first = named or usual
    # A method that needs residuals can stall where large ones hide the curvature, so a general one follows.
    general = next((method for method in able if method.finishes and not method.needs_residuals), None)
    last = usual
    if first and first.finishes:
        last = general if first.needs_residuals else None
    rescuer = next((method for method in able if method.rescues and method is not named and adaptive), None)

    def made(method: type[LocalSearch]) -> LocalSearch:
        parts = ((*key.rpartition(".")[::2], value) for key, value in params.items())
        with at_work(method, {}):
            return method(free, {name: value for owner, name, value in parts if owner == method.name})

    sequence = [made(method) for method in (first, last) if method]
    return Methods(sequence, made(usual) if usual else None, made(rescuer) if rescuer else None)


def stand_ins(dimension: int, budget: int) -> list[Item]:
    """The plugins' local searches that `choose_methods` may take unasked, where no built-in one can serve."""
    known = registry()
    plugins = tuple(method for name, method in known.local_searches.items() if known.is_plugin(_KIND, name))
    return [(_KIND, method.name) for method in _stand_ins(plugins, dimension, budget)] if plugins else []


@lru_cache(maxsize=4096)
def _stand_ins(
    plugins: tuple[type[LocalSearch], ...], dimension: int, budget: int
) -> list[type[LocalSearch]]:
    """Only a run finds out how many variables are reals, and whether there are constraints or residuals."""
    taken = set()
    for reals, constrained, residuals in product(range(1, dimension + 1), (False, True), (False, True)):
        able = registry().able(reals, constrained, residuals)
        for serving in (
            (method for method in able if method.finishes),
            (method for method in able if method.finishes and not method.needs_residuals),
            (method for method in able if method.least_budget(reals) <= budget),
        ):
            taken.add(next(serving, None))
        taken.update([method for method in able if method.rescues][:2])  # the first may be the preset's own
    return [method for method in plugins if method in taken]
