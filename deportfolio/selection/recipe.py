"""A training recipe: which problems to draw, which families to hold out, and the portfolio's roles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from deportfolio.contract.presets import Preset
from deportfolio.contract.registry import registry
from deportfolio.errors import DeportfolioError
from deportfolio.experiments.dispatcher import check_run_count
from deportfolio.experiments.families import HELD_OUT
from deportfolio.files import check_keys, read_toml, shown
from deportfolio.solving.search.turns import Option

KINDS = ("unconstrained", "constrained")
T = TypeVar("T")


@dataclass(frozen=True)
class Role:
    """A place in the portfolio for one way of searching. It is tuned for what it adds to those before it."""

    name: str = ""
    about: str = ""
    """Where it wins, as `select` shows it."""
    starts: Sequence[Preset] = ()
    """The first candidates, each written as a table of `variant`, settings and parameters."""
    tune: Sequence[str] = ()
    """The settings and parameters that may move."""
    tuned_from: int = 0
    """It is tuned on cases whose budget is at least this multiple of D."""
    max_budget: int = 0
    """If above 0, it serves only budgets up to this multiple of D."""
    min_budget: int = 0
    """It serves only budgets from this multiple of D."""
    kept: bool = False
    """Whether it stays whatever cross-validation finds."""


@dataclass(frozen=True)
class Stratum:
    """Further cases with ranges of their own, such as large budgets on cheap functions."""

    suites: Mapping[str, float] = field(default_factory=dict)
    """By default, those of its kind."""
    leave_out: Sequence[str] = ()
    cases: int = 0
    held_out_cases: int = 0
    dimensions: Sequence[int] = (5, 100)
    budgets: Sequence[int] = (1000, 20_000)
    thin_above: int = 100_000


@dataclass(frozen=True)
class KindRecipe:
    """The recipe for one kind of problem."""

    suites: Mapping[str, float] = field(default_factory=dict)
    """Every family is drawn equally often. Suites that share a family are drawn by these weights."""
    leave_out: Sequence[str] = ()
    """Families to use nowhere."""
    cases: int = 1000
    held_out_cases: int = 200
    strata: Sequence[Stratum] = ()
    presets: Sequence[str] = ()
    """Presets or variants that are in the portfolio from the start."""
    roles: Sequence[Role] = ()
    """A preset is tuned for each, and stays if cross-validation finds that choosing it pays."""
    additions: int = 0
    """How many presets to add after those, of any built-in variant."""
    race: Sequence[int] = (40, 120, 360)
    """The fewest and the most cases on which a candidate for a role or an addition is raced."""
    candidates: int = 20
    """A race may cost as much as running so many candidates on the fewest cases, and one on the most."""
    variant_cases: int = 0
    """Every built-in variant gets a tuned preset for `among`, which is run on so many cases."""
    large_cases: int = 0
    """Every built-in variant gets a preset with its paper's population too, run on so many large budgets."""
    promoted: int = 0
    """So many of those, the ones that add most, are offered a place in the portfolio."""
    offered: Sequence[str] = ()
    """And so are those of these variants."""
    rivals: Sequence[str] = ()
    """Bare variants to set `auto` against on the held-out cases."""
    options: Sequence[Option] = ()
    """The engines to which the relay may give a turn; solving/search/turns.py explains their keys."""
    forks: Sequence[Stratum] = ()
    """The cases whose runs are forked to train the relay."""

    @property
    def race_runs(self) -> int:
        return self.candidates * min(self.race) + max(self.race)


@dataclass(frozen=True)
class TrainingRecipe:
    seed: int = 0
    dimensions: Sequence[int] = (2, 50)
    budgets: Sequence[int] = (50, 10_000)
    """In multiples of D. Like the dimension, drawn evenly on a log scale."""
    thin_above: int = 20_000
    """A case with k times this many evaluations is drawn k times less often."""
    batched: float = 0.0
    """The share of cases that are run with a `batch_size`."""
    held_out: float = HELD_OUT
    """The share of families that neither the portfolio nor the model sees."""
    held_out_seeds: int = 3
    large_method: str = ""
    """The local search of the presets with their papers' populations; by default the usual one."""
    parts: Mapping[str, KindRecipe] = field(default_factory=dict)

    @classmethod
    def load(cls, path: Path) -> "TrainingRecipe":
        table = read_toml(path)
        check_keys(table, [*(f.name for f in fields(cls) if f.name != "parts"), *KINDS], path)
        parts = {kind: _part(table.pop(kind), f"{path} [{kind}]") for kind in KINDS if kind in table}
        recipe = _filled(cls(parts=parts), table, str(path))
        recipe._check(path)
        return recipe

    def _check(self, path: Path) -> None:
        if not self.parts:
            raise DeportfolioError(f"{path} needs a table [unconstrained] or [constrained]")
        ranged: list[TrainingRecipe | Stratum] = [
            self,
            *(one for part in self.parts.values() for one in (*part.strata, *part.forks)),
        ]
        for owner, name in product(ranged, ("dimensions", "budgets")):
            if len(ends := getattr(owner, name)) != 2 or not 1 <= ends[0] <= ends[1]:
                raise DeportfolioError(f"{path}: {name} must be [lowest, highest], from 1")
        if self.held_out >= 1 or self.held_out_seeds < 2 or min(one.thin_above for one in ranged) < 1:
            raise DeportfolioError(
                f"{path}: held_out must be below 1, held_out_seeds from 2 and thin_above from 1"
            )
        for kind, part in self.parts.items():
            size = len(part.presets) + len(part.roles) + part.additions
            if not (size and part.cases and part.race and all(part.race) and sum(part.suites.values())):
                raise DeportfolioError(
                    f"{path} [{kind}] needs suites, cases, and presets, roles or additions"
                )
            if not (part.presets or part.additions) and all(
                role.max_budget or role.min_budget for role in part.roles
            ):
                raise DeportfolioError(f"{path} [{kind}] needs a role without max_budget or min_budget")
            drawn: list[KindRecipe | Stratum] = [part, *part.strata, *part.forks]
            cases = sum(one.cases + one.held_out_cases * self.held_out_seeds for one in drawn)
            check_run_count(size * (cases + part.race_runs))
            if bool(part.options) != bool(part.forks):
                raise DeportfolioError(f"{path} [{kind}] needs both options and forks, or neither")
            if len({option.name for option in part.options}) < len(part.options):
                raise DeportfolioError(f"{path} [{kind}] has two options of one name")
            for name in part.offered:
                registry().variant(name)
            for name in (name for one in drawn for name in one.suites):
                if registry().suite(name).test_only:
                    raise DeportfolioError(f"{path}: {name} is reserved for testing; train on another suite")


def _part(table: Any, where: str) -> KindRecipe:
    roles, strata, options, forks = (
        _tables(table, key, where) for key in ("roles", "strata", "options", "forks")
    )
    return replace(
        _filled(KindRecipe(), table, where),
        roles=[_role(role, f"{where} role {i}") for i, role in enumerate(roles, 1)],
        strata=[_filled(Stratum(), one, f"{where} stratum {i}") for i, one in enumerate(strata, 1)],
        options=[_option(one, f"{where} option {i}") for i, one in enumerate(options, 1)],
        forks=[_filled(Stratum(), one, f"{where} forks {i}") for i, one in enumerate(forks, 1)],
    )


def _option(table: dict[str, Any], where: str) -> Option:
    params = table.pop("params", {})
    option = _filled(Option(), table, where)
    if not (option.name and option.engine and 0 < option.share <= 1 and isinstance(params, dict)):
        raise DeportfolioError(f"{where} needs a name, an engine, a share up to 1, and params as a table")
    declared = registry().algorithm(option.engine).parameters()
    check_keys(params, declared, where)
    return replace(option, params={name: declared[name].check(value) for name, value in params.items()})


def _role(table: dict[str, Any], where: str) -> Role:
    starts = _tables(table, "starts", where)
    role = _filled(Role(), table, where)
    if not (starts and role.name.replace("-", "").isalnum()):
        raise DeportfolioError(f"{where} needs starts, and a name of letters, digits and hyphens")
    presets = [
        Preset.from_table({"variant": start.pop("variant", None), "params": start}, where) for start in starts
    ]
    return replace(role, starts=presets)


def _tables(table: Any, key: str, where: str) -> list[dict[str, Any]]:
    """Take a list of tables out of `table`."""
    found = table.pop(key, []) if isinstance(table, dict) else []
    if not (isinstance(found, list) and all(isinstance(item, dict) for item in found)):
        raise DeportfolioError(f"{where}: {key} must be a list of tables, not {shown(found)}")
    return found


def _filled(defaults: T, table: Any, where: str) -> T:
    """`defaults`, a dataclass, with the values of a TOML table, each checked to be of the default's sort."""
    if not isinstance(table, dict):
        raise DeportfolioError(f"{where} must be a table")
    values = vars(defaults)
    check_keys(table, values, where)
    for key, value in table.items():
        default = values[key]
        if isinstance(default, dict):
            sort, fits = (
                "a table of weights",
                isinstance(value, dict) and all(_fits(v, float) for v in value.values()),
            )
        elif isinstance(default, tuple):
            item = type(default[0]) if default else str
            sort, fits = (
                f"a list of {item.__name__}",
                isinstance(value, list) and all(_fits(v, item) for v in value),
            )
        else:
            sort = {str: "text", bool: "true or false"}.get(type(default), f"{type(default).__name__} from 0")
            fits = _fits(value, type(default))
        if not fits:
            raise DeportfolioError(f"{where}: {key} must be {sort}, not {shown(value)}")
    return type(defaults)(**{**values, **table})


def _fits(value: Any, sort: type) -> bool:
    if sort in (str, bool):
        return isinstance(value, sort)
    return type(value) in (int, sort) and bool(0 <= value < np.inf)
