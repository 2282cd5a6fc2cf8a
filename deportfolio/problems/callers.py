"""How a user's function takes a point: as the array x, or as a keyword for each variable."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

from deportfolio.errors import DeportfolioError, closest
from deportfolio.problems.arrays import Array
from deportfolio.problems.variables import Variables


def signature(function: Any) -> inspect.Signature:
    """From Python 3.14 annotations are lazy, and may name things that were never imported."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.STRING)
    return inspect.signature(function)


def accepts(function: Any, count: int) -> bool:
    """Whether the signature of `function` is known to allow so many positional arguments."""
    try:
        signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


def _parameters(function: Any) -> list[inspect.Parameter]:
    try:
        return list(signature(function).parameters.values())
    except (TypeError, ValueError):
        return []


def _keywords(function: Any) -> list[inspect.Parameter]:
    return [p for p in _parameters(function) if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]


def takes_names(function: Any, box: Variables, args: tuple[Any, ...], least: int = 2) -> bool:
    """Whether the `least` number of its parameters are variables, and the others can take the `args`."""
    keywords = _keywords(function) if box.named else []
    others = [p for p in keywords if p.name not in box.names]
    if len(keywords) - len(others) < least:
        return False
    fits = sum(p.default is p.empty for p in others) <= len(args) <= len(others)
    return fits or not accepts(function, 1 + len(args))


class Caller:
    """Calls `function` on the codes of one point, or of rows of points. It may overwrite them."""

    def __init__(
        self, function: Callable[..., Any], box: Variables, args: tuple[Any, ...], named: bool
    ) -> None:
        self._function, self._box, self._args, self.named = function, box, args, named
        if not named:
            return
        if not box.named:
            raise DeportfolioError("named=True needs the variables' names; give the bounds as a dict")
        keywords = _keywords(function)
        takes_all = not keywords or any(p.kind is p.VAR_KEYWORD for p in _parameters(function))
        self._names = box.names if takes_all else [p.name for p in keywords if p.name in box.names]
        others = [p for p in keywords if p.name not in box.names]
        self._fixed = {p.name: value for p, value in zip(others, args, strict=False)}
        if lacking := [p.name for p in others[len(args) :] if p.default is p.empty]:
            guess = closest(lacking[0], set(box.names) - set(self._names))
            raise DeportfolioError(
                f"the parameter {lacking[0]!r} of {getattr(function, '__name__', 'a function')} "
                + "is no variable; "
                + (f"did you mean {guess!r}?" if guess else "add it to the bounds, or give its value in args")
            )

    def __call__(self, codes: Array) -> Any:
        if not self.named:
            return self._function(self._box.numbers(codes), *self._args)
        values = self._box.values(codes) if codes.ndim == 1 else self._box.columns(codes)
        return self._function(**{name: values[name] for name in self._names}, **self._fixed)

    def plain(self) -> Callable[[Array], Any]:
        """The function itself where that is the same, which saves a quick run much time."""
        return self if self.named or self._args or self._box.stepped else self._function
