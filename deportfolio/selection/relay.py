"""Choosing again: between two turns, whether another engine should take the next."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from deportfolio.contract.npz import Arrays
from deportfolio.contract.presets import Preset
from deportfolio.selection.affordable import affordable
from deportfolio.selection.forest import Forest
from deportfolio.selection.progress import progress, row
from deportfolio.solving.evaluation.points import Point
from deportfolio.solving.run import Run
from deportfolio.solving.search.hops import has_one_minimum
from deportfolio.solving.search.stopping import starts_that_agree
from deportfolio.solving.search.turns import Option

_GROWTH = 1.2
"""After the preset was told to go on, the next choice waits until the evaluations have grown this much."""
_LEAST_LEFT = 0.1
"""No choice is made once less than this share of the budget is left."""


@dataclass(frozen=True)
class Relay:
    """A forest for each option predicts the decades that a turn of it would add to the end of the run."""

    options: list[Option]
    features: list[str]
    forests: list[Forest]
    margins: list[float]
    """For each option, the least predicted gain that cross-validation has found worth acting on."""

    def offer(self, run: Run, among: Collection[str] | None) -> list[Option]:
        """The options that suit the run. `among` confines the variants.

        It has learnt nothing of noise or batches, so such runs keep to their preset.
        """
        if run.evaluator.noisy or run.evaluator.batch_size > 1:
            return []

        def allowed(option: Option) -> bool:
            named = not among or option.engine in among
            return named and affordable(Preset(option.engine, option.params), run.evaluator)

        suiting = (option for option in self.options if option.suits(run.context))
        return [option for option in suiting if option.item[0] != "variant" or allowed(option)]

    def best(self, measured: Mapping[str, float], offered: Sequence[Option]) -> Option | None:
        """A forest compares one turn now with none at all, and not with a later turn or with a series.

        So each option gets one turn, and waits while the descent that holds the best point goes on.
        """
        offered = [option for option in offered if f"turns.{option.name}" not in measured]
        if not offered or measured.get("state.descending"):
            return None
        x = np.array([row(measured, self.features)])
        places = [self.options.index(option) for option in offered]
        gains = [self.forests[place].predict(x).item() - self.margins[place] for place in places]
        return offered[int(np.argmax(gains))] if max(gains) > 0 else None

    def without(self, engines: Collection[str]) -> "Relay":
        kept = [option.engine not in engines for option in self.options]
        options, forests = list(compress(self.options, kept)), list(compress(self.forests, kept))
        return Relay(options, self.features, forests, list(compress(self.margins, kept)))

    def header(self) -> dict[str, Any]:
        options = list(map(asdict, self.options))
        return {"options": options, "features": self.features, "margins": self.margins}

    def arrays(self, prefix: str) -> Arrays:
        parts = (forest.arrays(f"{prefix}.{number}.") for number, forest in enumerate(self.forests))
        return {name: array for part in parts for name, array in part.items()}

    @classmethod
    def restore(cls, header: dict[str, Any], arrays: Arrays, prefix: str) -> "Relay":
        options = [Option(**entry) for entry in header["options"]]
        forests = [Forest.from_arrays(arrays, f"{prefix}.{number}.") for number in range(len(options))]
        return cls(options, header["features"], forests, header["margins"])


@dataclass
class Switch:
    """The choices of one run. An option whose turn has gained nothing is not offered again."""

    options: list[Option]
    """Those that suit the run."""
    landscape: Mapping[str, float]
    pick: Callable[[Mapping[str, float], Sequence[Option]], Option | None]
    _taken: tuple[Option, Point] | None = None
    _next: float = 0.0
    _turns: dict[str, float] = field(default_factory=dict)

    def __call__(self, run: Run) -> Option | None:
        context, evaluator, best = run.context, run.evaluator, run.evaluator.best
        if self._taken and best and best.ties(self._taken[1]):
            self.options = [option for option in self.options if option is not self._taken[0]]
        self._taken, due = None, evaluator.nfev >= self._next
        if (
            not (self.options and due and best and best.f < np.inf)
            or evaluator.noisy  # noise may show only now
            or evaluator.remaining < _LEAST_LEFT * evaluator.limits.budget
            or (has_one_minimum(context) and starts_that_agree(context) > 1)
        ):
            return None
        if option := self.pick({**self.landscape, **progress(run), **self._turns}, self.options):
            self._taken, key = (option, best), f"turns.{option.name}"
            self._turns[key] = self._turns.get(key, 0) + 1
        else:
            self._next = _GROWTH * evaluator.nfev
        return option
