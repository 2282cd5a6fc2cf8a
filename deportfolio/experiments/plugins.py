"""The plugins on which a stored run depends."""

from collections.abc import Iterable

from deportfolio.contract.registry import Item, registry
from deportfolio.experiments.cases import Case
from deportfolio.solving.search.methods import stand_ins


def plugins_behind(engines: Iterable[Item], descends: bool, case: Case, budget: int) -> list[Item]:
    """Those of a solver's `engines`, of its suite and, if it `descends`, of the stand-ins for its methods."""
    items = {*engines, ("suite", case.suite), *(stand_ins(case.dimension, budget) if descends else ())}
    return sorted(item for item in items if registry().is_plugin(*item))
