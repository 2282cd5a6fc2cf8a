"""A turn that `auto` gives to another engine, between those of the preset that it chose first."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from deportfolio.contract.parameters import Value
from deportfolio.contract.presets import Preset
from deportfolio.contract.registry import Item, registry
from deportfolio.solving.evaluation.account import Account
from deportfolio.solving.search.context import Context
from deportfolio.solving.search.descents import Descents
from deportfolio.solving.search.polish import Polisher
from deportfolio.solving.search.stage import Stage
from deportfolio.solving.search.stopping import stop_if_converged


@dataclass(frozen=True)
class Option:
    """A variant, which starts a new population, or a local search, which starts from the best point."""

    name: str = ""
    engine: str = ""
    params: Mapping[str, Value] = field(default_factory=dict)
    share: float = 0.5
    """The turn's largest share of the evaluations that are left."""
    longest: int = 0
    """If above 0, the most evaluations that the turn takes for each variable."""
    trial: float = 1.0
    """A local search is dropped unless it gains within this share of its turn, or within `least_trial`."""
    least_trial: int = 0
    """In evaluations for each variable, as are the budgets between which the option is on offer."""
    min_budget: int = 0
    max_budget: int = 0
    hops: int = 0
    """If above 0, a local search hops to new starts, until so many in a row have failed."""

    @property
    def item(self) -> Item:
        return "variant" if self.engine in registry().variants else "local search", self.engine

    def serves(self, budget: float) -> bool:
        """Whether it is on offer at this budget for each variable."""
        return self.min_budget <= budget <= (self.max_budget or np.inf)

    def suits(self, context: Context) -> bool:
        """Whether it is installed, can take the problem, and serves its budget."""
        evaluator, dimension = context.evaluator, context.scales.plain.dimension
        if not self.serves(evaluator.limits.budget / max(dimension, 1)):
            return False
        method = registry().local_searches.get(self.engine)
        return method.takes(dimension, evaluator.constrained) if method else registry().has(*self.item)


def take_turn(option: Option, context: Context, rng: np.random.Generator) -> bool:
    """Let the engine search, and the usual local search finish what it found. True if that came to rest."""
    evaluator, scales, _, policy = context
    start, dimension = evaluator.best, scales.plain.dimension
    limit = max(int(min(option.share * evaluator.remaining, option.longest * dimension or np.inf)), 1)
    assert start is not None
    if option.item[0] == "local search":
        params = {f"{option.engine}.{name}": value for name, value in option.params.items()}
        polisher = Polisher(context, rng, True, option.engine, params)
        if option.hops:
            descents = Descents(
                context, polisher, rng, "polish", option.hops, lambda _: stop_if_converged(context)
            )
            descents.share = Account(limit)
            descents.hop(keep=0)
            return descents.paused is None
        trial = max(option.trial * limit, option.least_trial * dimension)
        return polisher(
            start, Account(limit), independent=False, radius=policy.radii[1], trial=trial
        ).finished
    preset = Preset(option.engine, option.params, restarts=True, adaptive=True)
    stage = Stage(context, preset, scales.likelier(start.x), limit, rng, None, independent=False)
    stage.run(limit, 0, lambda: stop_if_converged(context))
    polisher, account = Polisher(context, rng, True), Account(evaluator.remaining)
    if stage.best is None or stage.best.f == np.inf or account.remaining < polisher.least:
        return False
    return polisher(stage.best, account, independent=False, radius=policy.radii[1]).finished
