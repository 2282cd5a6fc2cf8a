"""The range of one tuned parameter, as Optuna sees it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import BaseTrial

from deportfolio.contract.parameters import Float, Int, Parameter, Size, Value
from deportfolio.errors import DeportfolioError
from deportfolio.problems.sizes import Scaled

_EDGE = 0.02


@dataclass(frozen=True)
class Axis:
    """For a size that scales with D, Optuna sees the factor of `form`.

    A *position* runs from 0 to 1 along a range of numbers; among options, it is the option itself.
    """

    parameter: Parameter[Any]
    span: tuple[Value, ...]
    distribution: CategoricalDistribution | FloatDistribution | IntDistribution
    form: Scaled | None = None

    @classmethod
    def over(cls, parameter: Parameter[Any], span: object) -> "Axis":
        """The axis between the two ends in `span`, or over the options in it."""
        name = parameter.name
        if isinstance(span, str):
            span = [part.strip() for part in span.replace("..", ":").replace(",", ":").split(":")]
        if not isinstance(span, Sequence) or not span:
            raise DeportfolioError(f"the range of {name} must be a list such as [2, 20], not {span!r}")
        values = tuple(parameter.check(value) for value in span)
        if not isinstance(parameter, Int | Float | Size):
            return cls(parameter, values, CategoricalDistribution(tuple(dict.fromkeys(values))))
        sizes = [size for value in values if isinstance(value, str) and (size := Scaled.parse(value))]
        if sizes and (len(sizes) < len(values) or len({replace(size, factor=1) for size in sizes}) > 1):
            raise DeportfolioError(f"both ends of the range of {name} need one form, as in 2D:20D or 20:200")
        ends = [size.factor for size in sizes] or [float(value) for value in values]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise DeportfolioError(f"the range of {name} must be LOW:HIGH, not {':'.join(map(str, values))}")
        log = parameter.log and ends[0] > 0
        if sizes or isinstance(parameter, Float):
            return cls(parameter, values, FloatDistribution(ends[0], ends[1], log), next(iter(sizes), None))
        return cls(parameter, values, IntDistribution(int(ends[0]), int(ends[1]), log))

    @cached_property
    def options(self) -> tuple[Value, ...]:
        """Empty for a range of numbers."""
        return self.span if isinstance(self.distribution, CategoricalDistribution) else ()

    def suggest(self, trial: BaseTrial, key: str) -> Value:
        among = self.distribution
        if isinstance(among, CategoricalDistribution):
            return self.parameter.check(trial.suggest_categorical(key, among.choices))
        if isinstance(among, IntDistribution):
            return trial.suggest_int(key, among.low, among.high, log=among.log)
        return self._value(trial.suggest_float(key, among.low, among.high, log=among.log), among)

    def locate(self, value: Value) -> Value | None:
        """`value` as Optuna sees it, or None if it is not on this axis."""
        among = self.distribution
        if isinstance(among, CategoricalDistribution):
            return value if value in among.choices else None
        number = self._number(value)
        return number if number is not None and among.low <= number <= among.high else None

    def position(self, value: Value) -> Value:
        """A number beyond the range lies beyond 0 or 1, and a value of another form at 0.5."""
        among = self.distribution
        if isinstance(among, CategoricalDistribution):
            return value
        if (number := self._number(value)) is None or among.low == among.high:
            return 0.5
        if among.log:
            return math.log(max(number / among.low, 0.1)) / math.log(among.high / among.low)
        return (number - among.low) / (among.high - among.low)

    def is_on_edge(self, value: Value) -> bool:
        """Whether a number is at one end of the range, or so near it that a race cannot tell."""
        return not self.options and abs(float(self.position(value)) - 0.5) >= 0.5 - _EDGE

    def at(self, position: Value) -> Value:
        among = self.distribution
        if isinstance(among, CategoricalDistribution):
            return position
        low, high, share = among.low, among.high, float(position)
        return self._value(low * (high / low) ** share if among.log else low + share * (high - low), among)

    def _value(self, number: float, among: FloatDistribution | IntDistribution) -> Value:
        if isinstance(among, IntDistribution):
            number = round(number)
        elif among.high - among.low > 0.1 * among.high:
            number = float(f"{number:.3g}")  # easier to read, and finer than any race can tell apart
        number = min(max(number, among.low), among.high)
        return str(replace(self.form, factor=number)) if self.form else number

    def _number(self, value: Value) -> float | None:
        """None for a size of another form, or a word that stands for a rule of the variant's own."""
        if not isinstance(value, str):
            return None if self.form else value
        size = Scaled.parse(value)
        return size.factor if size and self.form and replace(self.form, factor=size.factor) == size else None
