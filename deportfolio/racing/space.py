"""The presets to search: a choice of variant, its declared parameters, and the run's settings."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import BaseTrial

from deportfolio.contract.parameters import Parameter, Value
from deportfolio.contract.presets import SETTINGS, Preset, polish_parameters
from deportfolio.contract.registry import registry
from deportfolio.errors import DeportfolioError, unknown
from deportfolio.racing.axis import Axis
from deportfolio.racing.foreign import foreign, owners

ALL = "all"
"""Among the names to tune, it stands for every parameter that a variant declares a range for."""
VARIANT = "variant"
_OVERHEAD = 300_000
"""The most microseconds that a raced local search may think for in one run."""


def values_of(preset: Preset) -> dict[str, Value]:
    """The parameters and settings of `preset` in one table, as `Preset.updated` reads them."""
    defaults = {name: parameter.default for name, parameter in polish_parameters().items()}
    return {**preset.settings, **defaults, **preset.polish_params, **preset.params}


def is_quick(method: Value, budget: int) -> bool:
    """Whether a method of polish is quick enough to race at this budget."""
    return budget * registry().local_search(str(method)).overhead <= _OVERHEAD


class Branch:
    """One variant's part of a space. Of `names`, `pins` and `ranges` it takes those that it knows."""

    def __init__(
        self,
        start: Preset,
        names: Collection[str],
        pins: Mapping[str, object],
        ranges: Mapping[str, object],
        budget: int,
    ) -> None:
        own = registry().variant(start.variant).parameters()
        self.declared: dict[str, Parameter[Any]] = {**own, **SETTINGS, **polish_parameters()} | own
        self.pins = {name: value for name, value in pins.items() if name in self.declared}
        self.defaults = self.pinned(start)
        self.values = values_of(self.defaults)
        self.conditions = {name: self._conditions(name) for name in self.declared}
        self.axes: dict[str, Axis] = {}
        """A parameter comes after the one that its condition names."""
        for name in sorted(self.declared, key=lambda name: len(self.conditions[name])):
            parameter = self.declared[name]
            wanted = name in names or name in ranges or (ALL in names and name in own)
            span = ranges.get(name, parameter.tune)
            if parameter is SETTINGS["polish_method"] and name not in ranges:
                span = [
                    method
                    for method in parameter.tune or ()
                    if is_quick(method, budget) and not registry().local_search(str(method)).needs_residuals
                ]
            if wanted and name not in pins and span is not None and not self.obstacle(name):
                self.axes[name] = Axis.over(parameter, span)

    def pinned(self, preset: Preset) -> Preset:
        return replace(preset, name="", path=None).updated(self.pins)

    def _conditions(self, name: str) -> list[tuple[str, Sequence[Value]]]:
        """The condition of `name`, that of the parameter which it names, and so on."""
        chain: list[tuple[str, Sequence[Value]]] = []
        while when := self.declared[name].when:
            if when[0] not in self.declared or when in chain:
                raise DeportfolioError(
                    f"{self.defaults.variant}: {name} depends on {when[0]!r}, which is undeclared or circular"
                )
            chain.append(when)
            name = when[0]
        return chain

    def obstacle(self, name: str) -> str | None:
        """Why `name` can never matter here, if so."""
        for other, wanted in self.conditions[name]:
            if other not in self.axes and self.values[other] not in wanted:
                options = " or ".join(map(str, wanted))
                return f"{name} only matters when {other} is {options}; set or tune {other} too"
        return None

    def matters(self, name: str, values: Mapping[str, Value]) -> bool:
        """Whether the conditions of a tuned parameter hold, given `values` of the others."""
        return all(values[other] in wanted for other, wanted in self.conditions[name] if other in self.axes)

    def preset(self, values: Mapping[str, Value]) -> Preset:
        """The defaults with a value for each axis. A parameter whose condition fails keeps its default."""
        return self.defaults.updated({name: values[name] for name in values if self.matters(name, values)})


class SearchSpace:
    """The presets around `starts`, whose variants are the choice: `pins` are set, and `names` are searched.

    The rest stay as in a variant's first start. `names` may hold `ALL` and any of the run's settings.
    `ranges` replace the declared ranges, and add to `names`. `budget` is that of the longest run.
    """

    def __init__(
        self,
        starts: Sequence[Preset],
        names: Collection[str] = (ALL,),
        pins: Mapping[str, object] | None = None,
        ranges: Mapping[str, object] | None = None,
        budget: int = 0,
    ) -> None:
        pins, ranges = pins or {}, ranges or {}
        self.branches: dict[str, Branch] = {}
        self.starts: list[Preset] = []
        for start in starts:
            if start.variant not in self.branches:
                self.branches[start.variant] = Branch(start, names, pins, ranges, budget)
            if (start := self.branches[start.variant].pinned(start)) not in self.starts:
                self.starts.append(start)
        self.names = list(dict.fromkeys(name for branch in self.branches.values() for name in branch.axes))
        """What is searched in any variant."""
        self._asked = [*(name for name in names if name != ALL), *ranges]
        self._pins = pins

    def check(self) -> None:
        """Refuse a request that names what no variant can set or tune."""
        owner = self.starts[0].variant if len(self.branches) == 1 else ""
        declared = {name: branch for branch in self.branches.values() for name in branch.declared}
        strange = [name for name in dict.fromkeys([*self._pins, *self._asked]) if name not in declared]
        if owner and (borrowed := [name for name in strange if owners(name)]):
            raise foreign(borrowed, owner)
        if strange:
            raise unknown("parameter", strange[0], declared, owner)
        for name in self._asked:
            if name in self._pins:
                raise DeportfolioError(f"{name} is both set and tuned; leave one out")
            if name not in self.names:
                raise DeportfolioError(
                    declared[name].obstacle(name)
                    or f"{name} declares no range to tune; give it --range {name}=LOW:HIGH"
                )
        if owner and not self.names:
            raise DeportfolioError(f"{owner} has nothing left to tune; name something with --params")

    def key(self, variant: str, name: str) -> str:
        """Optuna's name for an axis. Among several variants, each has its own parameters."""
        shared = (
            len(self.branches) == 1
            or self.branches[variant].declared[name] is SETTINGS.get(name)
            or "." in name
        )
        return name if shared else f"{variant}.{name}"

    def suggest(self, trial: BaseTrial) -> Preset:
        """The preset that `trial` draws."""
        variant = self.starts[0].variant
        if len(self.branches) > 1:
            variant = trial.suggest_categorical(VARIANT, list(self.branches))
        branch, values = self.branches[variant], dict[str, Value]()
        for name, axis in branch.axes.items():
            if branch.matters(name, branch.values | values):
                values[name] = axis.suggest(trial, self.key(variant, name))
        return branch.defaults.updated(values)

    def tuned(self, preset: Preset) -> dict[str, Value]:
        """The values of `preset` that are searched and matter, the variant among them if it is a choice."""
        branch, values = self.branches[preset.variant], values_of(preset)
        choice: dict[str, Value] = {VARIANT: preset.variant} if len(self.branches) > 1 else {}
        return choice | {name: values[name] for name in branch.axes if branch.matters(name, values)}

    def locate(self, preset: Preset) -> tuple[dict[str, Value], dict[str, BaseDistribution]]:
        """Optuna's parameters for `preset` and their distributions, less those outside their ranges."""
        axes, params = self.branches[preset.variant].axes, dict[str, Value]()
        distributions: dict[str, BaseDistribution] = {}
        for name, value in self.tuned(preset).items():
            if name not in axes:
                params[name], distributions[name] = value, CategoricalDistribution(list(self.branches))
            elif (located := axes[name].locate(value)) is not None:
                key = self.key(preset.variant, name)
                params[key], distributions[key] = located, axes[name].distribution
        return params, distributions
