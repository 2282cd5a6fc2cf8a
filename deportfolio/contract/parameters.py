"""Parameter declarations. One declaration drives validation, tuning, `describe` and the docs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from numbers import Real
from typing import Any, ClassVar, Generic, Self, TypeVar, overload

from deportfolio.errors import DeportfolioError, unknown
from deportfolio.problems.sizes import Scaled

T = TypeVar("T")
Value = bool | int | float | str
"""A parameter's value as users write and presets store it."""
Condition = tuple[str, Sequence[Value]]
MAX_SIZE = 1_000_000


class Parameter(ABC, Generic[T]):
    """Declared as a class attribute of a plugin's class; on an instance it reads as the value for this run.

    `tune` is what the tuner searches (None: left at the default), on a log scale if `log`.
    ``when=("other", [values])`` says that it only matters while `other` has one of those values.
    """

    name = ""

    def __init__(
        self, default: Value, tune: Sequence[Value] | None, log: bool, when: Condition | None, help: str
    ) -> None:
        self.tune = None if tune is None else tuple(self._declared(value) for value in tune)
        self.default = self._declared(default)
        self.log = log
        self.when = when
        self.help = help

    def _declared(self, value: Value) -> Value:
        checked = self._convert(value)
        if checked is None:
            raise DeportfolioError(f"a parameter declares {value!r} but must be {self.legal}")
        return checked

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type) -> T: ...
    def __get__(self, instance: object, owner: type) -> Any:
        # A variant keeps its values in its own __dict__, which Python reads first and at full speed.
        return self

    @property
    @abstractmethod
    def legal(self) -> str:
        """The legal values, in words."""

    @abstractmethod
    def _convert(self, value: object) -> Value | None:
        """The stored form of a value or of its text, or None if it is not legal."""

    def check(self, value: object) -> Value:
        """The stored form of `value`; an error that says how to mend it if it is not legal."""
        checked = self._convert(value)
        if checked is None:
            raise DeportfolioError(
                f"{self.name}={value} is not allowed; use {self.legal} (default {self.default})"
            )
        return checked

    def resolve(self, value: Value, dimension: int) -> Value:
        """What a checked value means for a problem of this dimension."""
        return value


def _number(value: object, low: float, high: float) -> float | None:
    if isinstance(value, bool) or not isinstance(value, Real | str):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and low <= number <= high else None


class Int(Parameter[int]):
    """A whole number from `low` to `high`."""

    def __init__(
        self,
        default: int,
        *,
        low: int = 0,
        high: int = MAX_SIZE,
        tune: tuple[int, int] | None = None,
        log: bool = False,
        when: Condition | None = None,
        help: str = "",
    ) -> None:
        self.low, self.high = low, high
        super().__init__(default, tune, log, when, help)

    @property
    def legal(self) -> str:
        return f"an integer from {self.low} to {self.high}"

    def _convert(self, value: object) -> int | None:
        number = _number(value, self.low, self.high)
        return int(number) if number is not None and number.is_integer() else None


class Float(Parameter[float]):
    """A finite number from `low` to `high`."""

    def __init__(
        self,
        default: float,
        *,
        low: float = 0.0,
        high: float = math.inf,
        tune: tuple[float, float] | None = None,
        log: bool = False,
        when: Condition | None = None,
        help: str = "",
    ) -> None:
        self.low, self.high = low, high
        super().__init__(default, tune, log, when, help)

    @property
    def legal(self) -> str:
        if math.isinf(self.high):
            return f"a number of {self.low:g} or more"
        return f"a number from {self.low:g} to {self.high:g}"

    def _convert(self, value: object) -> float | None:
        return _number(value, self.low, self.high)


class Size(Parameter[int]):
    """A count that may scale with the dimension: ``200``, ``"18D"``, ``"30D^1.5"``.

    A scaled size is made whole by `rounding` and raised to `low` where D is small. Both ends of
    `tune` have one form, such as ``("2D", "30D")``, and the tuner searches the factor.
    """

    def __init__(
        self,
        default: int | str,
        *,
        low: int = 1,
        high: int = MAX_SIZE,
        tune: tuple[int | str, int | str] | None = None,
        log: bool = True,
        rounding: Callable[[float], int] = round,
        when: Condition | None = None,
        help: str = "",
    ) -> None:
        self.low, self.high, self.rounding = low, high, rounding
        super().__init__(default, tune, log, when, help)

    @property
    def legal(self) -> str:
        return f"an integer from {self.low} to {self.high}, or a multiple of D such as 18D"

    def _convert(self, value: object) -> int | str | None:
        size = Scaled.parse(value)
        if size is None or size.factor > self.high:
            return None
        if size.scales:
            return str(size) if size.factor > 0 else None
        return int(size.factor) if size.factor >= self.low else None

    def resolve(self, value: Value, dimension: int) -> int:
        size = Scaled.parse(value)
        assert size is not None
        count = max(self.low, self.rounding(round(size.at(dimension), 9)))
        if count > self.high:
            raise DeportfolioError(
                f"{self.name}={value} comes to {count} at D = {dimension}; set it to {self.high} or less"
            )
        return count


class Choice(Parameter[str]):
    """One of `options`. The tuner tries them all, or those in `tune`; ``tune=False`` turns that off."""

    def __init__(
        self,
        default: str,
        options: Sequence[str],
        *,
        tune: Sequence[str] | bool = True,
        when: Condition | None = None,
        help: str = "",
    ) -> None:
        self.options = tuple(options)
        tried = (self.options if tune else None) if isinstance(tune, bool) else tune
        super().__init__(default, tried, False, when, help)

    @property
    def legal(self) -> str:
        return f"one of {', '.join(self.options)}"

    def _convert(self, value: object) -> str | None:
        return next((option for option in self.options if option.lower() == str(value).lower()), None)


class Bool(Parameter[bool]):
    """A switch. The tuner tries both positions unless ``tune=False``."""

    def __init__(
        self, default: bool, *, tune: bool = True, when: Condition | None = None, help: str = ""
    ) -> None:
        super().__init__(default, (False, True) if tune else None, False, when, help)

    @property
    def legal(self) -> str:
        return "true or false"

    def _convert(self, value: object) -> bool | None:
        word = str(value).lower()
        return {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}.get(word)


class Parametrised:
    """What variants and local searches share: a name, a version and declared parameters."""

    name: ClassVar[str]
    version: ClassVar[int] = 1
    """Raise it whenever the same seed would give another result, so that stored runs are not reused."""
    contract: ClassVar[int] = 1
    """The version of the contract that it was written for."""

    def _assign(self, params: Mapping[str, object], dimension: int) -> None:
        declared = self.parameters()
        for name, value in self.check_params(params).items():
            setattr(self, name, declared[name].resolve(value, dimension))

    @classmethod
    def parameters(cls) -> dict[str, Parameter[Any]]:
        """The declared parameters. A subclass fixes an inherited one by assigning it a plain value."""
        members = {name: member for base in reversed(cls.__mro__) for name, member in vars(base).items()}
        declared = {name: member for name, member in members.items() if isinstance(member, Parameter)}
        for name, parameter in declared.items():
            if (when := parameter.when) and when[0] in members and when[0] not in declared:
                # The subclass has fixed the other parameter, so this one matters always or never.
                settled = declared[name] = copy(parameter)
                settled.when, settled.tune = None, parameter.tune if members[when[0]] in when[1] else None
        return declared

    @classmethod
    def check_params(cls, params: Mapping[str, object]) -> dict[str, Value]:
        """The stored form of every parameter: `params` checked, and defaults for the rest."""
        declared = cls.parameters()
        values = {name: parameter.default for name, parameter in declared.items()}
        for name, value in params.items():
            if name not in declared:
                raise unknown("parameter", name, declared, cls.name)
            try:
                values[name] = declared[name].check(value)
            except DeportfolioError as error:
                raise DeportfolioError(f"{cls.name}: {error}") from None
        return values


def declaration_fault(cls: type[Parametrised]) -> str | None:
    """What is wrong with the conditions or tuning ranges of a class's parameters, if anything."""
    declared = cls.parameters()
    for name, parameter in declared.items():
        if parameter.tune is not None and (fault := _range_fault(parameter)):
            return f"the tuning range of {name}, {parameter.tune}, {fault}"
        chain = [name]
        while when := declared[chain[-1]].when:
            if not (isinstance(when, tuple | list) and len(when) == 2 and isinstance(when[1], Collection)):
                return f'the condition of {chain[-1]} must be when=("other", [values]), not {when!r}'
            other, values = when
            if other == chain[-1] or other not in declared:
                return f"{chain[-1]} depends on {other}, which is not another parameter"
            if other in chain:
                return f"the conditions of {' and '.join(chain)} are circular"
            if not values or any(declared[other]._convert(value) != value for value in values):
                return f"{chain[-1]} depends on {other} being among {values!r}, which it never is"
            chain.append(other)
    return None


def _range_fault(parameter: Parameter[Any]) -> str | None:
    ends: list[Any] = list(parameter.tune or ())
    if isinstance(parameter, Choice | Bool):
        return None if ends else "is empty"
    if isinstance(parameter, Size):
        sizes = [size for size in map(Scaled.parse, ends) if size]
        if len({(size.power, size.log) for size in sizes}) > 1:
            return "must have one form at both ends"
        ends = [size.factor for size in sizes]
    if len(ends) != 2 or ends[0] >= ends[1]:
        return "must be (low, high)"
    return "must lie above 0 to be searched on a log scale" if parameter.log and ends[0] <= 0 else None
