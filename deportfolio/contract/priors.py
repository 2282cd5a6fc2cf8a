"""A prior: where the answers of a family of problems lay. A preset keeps it as its table [prior]."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from deportfolio.errors import DeportfolioError
from deportfolio.files import check_keys, shown

MAX_ANSWERS = 1000
Answer = tuple[float | str, ...]
"""A number for each variable, or the label of a listed value."""


@dataclass(frozen=True)
class Prior:
    """It holds the answers themselves, so that their spread and correlation can be had in any other box."""

    variables: tuple[str, ...]
    clusters: tuple[tuple[Answer, ...], ...]
    """The answers, in groups that lie apart."""
    method: str = ""
    """The local search that reached the answers soonest; empty for the usual one."""
    sample: int = 0
    """How many points are drawn from the clusters before the first descent."""

    def table(self) -> dict[str, Any]:
        """The prior as plain data."""
        return {
            "variables": list(self.variables),
            **({"method": self.method} if self.method else {}),
            "sample": self.sample,
            "clusters": [{"answers": list(map(list, answers))} for answers in self.clusters],
        }

    @classmethod
    def from_table(cls, table: object) -> "Prior":
        """The checked prior that `table` describes."""
        if not isinstance(table, Mapping):
            raise DeportfolioError(f"a prior must be a table as `tune` writes it, not {shown(table)}")
        check_keys(table, ("variables", "method", "sample", "clusters"), "the prior")
        names, method = _listed(table.get("variables"), "variables"), table.get("method", "")
        if not all(isinstance(name, str) for name in (*names, method)) or len(set(names)) < len(names):
            raise DeportfolioError("the prior's variables and method must be names, each given once")
        if type(sample := table.get("sample", 0)) is not int or sample < 0:
            raise DeportfolioError(f"the prior's sample must be a whole number from 0, not {shown(sample)}")
        clusters = []
        for cluster in _listed(table.get("clusters"), "clusters"):
            rows = _listed(cluster.get("answers") if isinstance(cluster, Mapping) else None, "answers")
            clusters.append(tuple(_answer(row, len(names)) for row in rows))
        if (count := sum(map(len, clusters))) > MAX_ANSWERS:
            raise DeportfolioError(f"the prior's {count} answers are above the limit of {MAX_ANSWERS}")
        return cls(tuple(names), tuple(clusters), method, sample)


def _listed(value: object, what: str) -> Sequence[Any]:
    if not (isinstance(value, list | tuple) and value):
        raise DeportfolioError(f"the prior needs a list of {what}, not {shown(value)}")
    return value


def _answer(row: object, length: int) -> Answer:
    values = _listed(row, "values in each answer")
    if len(values) != length or not all(
        isinstance(value, str) or (isinstance(value, int | float) and math.isfinite(value))
        for value in values
    ):
        raise DeportfolioError(
            f"each answer of the prior needs a finite number or a label for its {length} variables, "
            f"not {shown(row)}"
        )
    return tuple(values)
