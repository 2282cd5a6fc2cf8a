"""Every option of a problem and of a run, declared once.

The functions' signatures and help, the names in problem files and the commands' flags all come from here.
The groups are typed dicts, so that editors show the keywords of a function that takes ``**options``.
"""

import inspect
import math
import os
import textwrap
from collections.abc import Callable, Iterable, Mapping
from functools import cache, wraps
from numbers import Integral, Real
from typing import Annotated, Any, Literal, NamedTuple, TypedDict, TypeVar, cast

from deportfolio.errors import DeportfolioError, unknown

MAX_BATCH = 10_000
Function = Callable[..., Any]
PathLike = str | os.PathLike[str]
Group = TypeVar("Group", bound=Mapping[str, Any])
Taker = TypeVar("Taker", bound=Function)


class Rule(NamedTuple):
    """The legal values, as a test and in words."""

    holds: Callable[[Any], object]
    words: str


class Option(NamedTuple):
    """Where the default is None, None is always legal."""

    default: Any
    help: str
    legal: Rule | tuple[str, ...] | None = None

    def check(self, name: str, value: Any) -> None:
        if self.legal is None or (value is None and self.default is None):
            return
        if not isinstance(self.legal, Rule):
            if value not in self.legal:
                raise unknown(name, value, self.legal)
        elif not self.legal.holds(value):
            raise DeportfolioError(f"{name} must be {self.legal.words}, not {value!r:.60}")


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool) or getattr(value, "dtype", None) == "bool"


FLAG = Rule(lambda value: isinstance(value, int) or _is_flag(value), "True or False")
FINITE = Rule(lambda value: isinstance(value, Real) and math.isfinite(value), "a finite number")
SECONDS = Rule(lambda value: isinstance(value, Real) and float(value) > 0, "a number of seconds above 0")
_TOLERANCE = Rule(lambda value: FINITE.holds(value) and value >= 0, "0 or more")
_ALL_VALUES = Rule(callable, "one function that returns all the values")
_BATCH = Rule(
    lambda value: isinstance(value, Integral) and not _is_flag(value) and 1 <= int(value) <= MAX_BATCH,
    f"a whole number from 1 to {MAX_BATCH}",
)


# fmt: off
class Box(TypedDict, total=False):
    """What defines a problem apart from its functions and bounds."""

    integrality: Annotated[Any, Option(None, "Which variables are integers: a flag for each, or names.")]
    log_scale: Annotated[Any, Option(None, "Which variables to search by factors, in the same forms.")]
    x0: Annotated[Any, Option(None, "A starting point, or a row for each of several.")]
    maximize: Annotated[bool, Option(False, "Seek the largest value.", FLAG)]
    equality_tolerance: Annotated[float | None, Option(
        None, "How far from 0 an equality may be. The default is 1e-4.", _TOLERANCE)]


class Definition(Box, total=False):
    inequalities: Annotated[Function | None, Option(
        None, "A function of x whose values must all be 0 or less.", _ALL_VALUES)]
    equalities: Annotated[Function | None, Option(
        None, "A function of x whose values must all be 0.", _ALL_VALUES)]
    constraints: Annotated[Any, Option((), "scipy's constraint objects or dicts.")]
    named: Annotated[bool | None, Option(
        None, "Call the functions with a keyword for each variable, in its own type, in place of the array "
        "x. By default that is done if their parameters are the names of two or more variables.",
        Rule(_is_flag, "True, False or None"))]
    vectorized: Annotated[bool, Option(
        False, "The functions take a row for each of n points, and return n values or rows.", FLAG)]


class Effort(TypedDict, total=False):
    """What a problem may say of its runs, and a run may overrule."""

    budget: Annotated[int | str | None, Option(
        None, "The most evaluations: a number, or so many for each variable, as in 1000D. The default is "
        "the problem's own, or else 2000D.")]
    noisy: Annotated[bool | None, Option(
        None, "Whether a point's value varies from call to call. By default the run finds out by repeating "
        "a point, unless it is of a variant's bare name.", Rule(_is_flag, "True, False or None"))]


class Fitting(TypedDict, total=False):
    absolute_sigma: Annotated[bool, Option(
        False, "Each residual is divided by its known standard deviation, so the error bars are not scaled "
        "by the residuals' scatter.", FLAG)]


class Placing(TypedDict, total=False):
    """Where evaluations work. A problem may say so, and a run may overrule it."""

    workdir: Annotated[PathLike | Literal[False] | None, Option(
        None, "A folder of which each evaluation gets its own copy to work in; or False, if the objective "
        "keeps its files apart itself. With neither, workers take turns if they reuse a file's name.",
        Rule(lambda value: value is False or (isinstance(value, str | os.PathLike) and os.fspath(value)),
             "a folder's path, False or None"))]


class ProblemOptions(Definition, Fitting, Effort, Placing, total=False):
    args: Annotated[Any, Option((), "Further arguments for the functions.")]
    residuals: Annotated[Function | None, Option(
        None, "A function whose values' sum of squares is to be minimised, with None as the objective.",
        _ALL_VALUES)]
    optimum: Annotated[float | None, Option(None, "The best possible value, if it is known.", FINITE)]
    name: Annotated[str, Option("problem", "What tables and pages call the problem.")]


class Probing(Effort, total=False):
    seed: Annotated[Any, Option(None, "The same seed gives the same result.")]
    batch_size: Annotated[int, Option(
        1, "So many evaluations cost the time of one, as on that many workers, so the search asks for "
        "batches of this size.", _BATCH)]
    known: Annotated[Any, Option(
        None, "Earlier evaluations to start from at no cost: a result's table of them, or a CSV file.")]
    asynchronous: Annotated[bool, Option(
        False, "Go on as each result arrives, so that no worker waits for another. A seed then no longer "
        "repeats a run.", FLAG)]
    checkpoint: Annotated[PathLike | None, Option(
        None, "A file that logs every evaluation. The same call resumes from it, and a larger budget "
        "carries the run on.")]


class Evaluating(Placing, total=False):
    workers: Annotated[Any, Option(
        1, "Processes that evaluate the problem; -1 is one a core. In Python it may be a concurrent.futures "
        "Executor, or a function like map.")]
    eval_timeout: Annotated[float | None, Option(
        None, "End an evaluation that takes more than so many seconds.", SECONDS)]
    on_error: Annotated[str, Option(
        "raise", "When a function raises, crashes or times out: raise an error that holds the best so far, "
        "or skip the point as failed.", ("raise", "skip"))]


class Ending(TypedDict, total=False):
    target: Annotated[float | None, Option(None, "Stop at a feasible value this good.", FINITE)]
    time_limit: Annotated[float | None, Option(None, "Stop after so many seconds.", SECONDS)]
    stop: Annotated[str, Option(
        "budget", "Spend the whole budget, or end once independent starts agree.", ("budget", "converged"))]
    callback: Annotated[Function | None, Option(
        None, "A function that gets the best so far after each batch. True or StopIteration ends the run.",
        Rule(callable, "a function"))]
    record: Annotated[bool, Option(False, "Keep every evaluation, as the result's DataFrame evaluations.")]
    progress: Annotated[bool, Option(False, "Show a line with the count, the best value and the phase.")]


class Choosing(TypedDict, total=False):
    among: Annotated[Iterable[str] | None, Option(
        None, "Let auto choose only among these variants or presets, such as rde,rsde.")]
    artifacts: Annotated[PathLike | None, Option(
        None, "A folder whose presets and selector come before the shipped ones.")]


class Solver(Choosing, total=False):
    variant: Annotated[PathLike, Option(
        "auto", "A variant's name for its paper's settings, a preset's name or path, or auto.")]
    params: Annotated[Mapping[str, object] | None, Option(
        None, "Values for the variant's parameters, or for settings such as polish_method.")]
    polish: Annotated[float | None, Option(
        None, "The largest share of the budget for local search, from 0 to 0.99, in place of the preset's.")]
    restarts: Annotated[bool | None, Option(
        None, "Whether to start afresh on convergence or a stall, in place of the preset's setting.")]
    prior: Annotated[Any, Option(
        None, "Where the answers of similar problems lay, in place of the preset's own: the name or path of "
        "a preset that has one, or the table that tune recommends. False or none leaves it out.")]
# fmt: on


class Conduct(Probing, Evaluating, Ending, total=False):
    """How a run is carried out."""


class MinimizeOptions(Definition, Solver, Conduct, total=False):
    pass


class FitOptions(MinimizeOptions, Fitting, total=False):
    pass


class SelectOptions(ProblemOptions, Choosing, Probing, Evaluating, total=False):
    pass


class OptimizerOptions(Box, Solver, Probing, Ending, total=False):
    constrained: Annotated[bool, Option(False, "Whether tell will be given the values of constraints.")]


@cache
def declared(group: type) -> dict[str, Option]:
    return {name: hint.__metadata__[0] for name, hint in group.__annotations__.items()}


def filled(group: type[Group], given: Mapping[str, Any]) -> Group:
    """The options of `group`: those that are `given`, checked, and defaults for the rest."""
    values = {name: given.get(name, option.default) for name, option in declared(cast(type, group)).items()}
    for name, option in declared(cast(type, group)).items():
        option.check(name, values[name])
    return cast(Group, values)


def takes(group: type) -> Callable[[Taker], Taker]:
    """Make the options of `group` the keywords of a function that takes ``**options``, also for `help`."""
    options, kind = declared(group), inspect.Parameter.KEYWORD_ONLY

    def decorate(function: Taker) -> Taker:
        *own, _ = (signature := inspect.signature(function)).parameters.values()
        hints = {name: hint.__origin__ for name, hint in group.__annotations__.items()}
        keywords = [
            inspect.Parameter(n, kind, default=o.default, annotation=hints[n]) for n, o in options.items()
        ]
        names = [parameter.name for parameter in (*own, *keywords)]

        @wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            if strange := [name for name in given if name not in names]:
                raise TypeError(str(unknown("keyword argument", strange[0], names, function.__qualname__)))
            return function(*arguments, **given)

        lines = (f"{name}: {option.help}" for name, option in options.items())
        help = "\n".join(
            textwrap.fill(line, 100, initial_indent=" " * 4, subsequent_indent=" " * 8) for line in lines
        )
        about, gap, example = inspect.cleandoc(function.__doc__ or "").partition("\n\n>>>")
        checked.__doc__ = f"{about}\n\nKeyword Args:\n{help}{gap}{example}"
        vars(checked)["__signature__"] = signature.replace(parameters=[*own, *keywords])
        return cast(Taker, checked)

    return decorate
