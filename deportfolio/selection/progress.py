"""Features of a run under way: the budget left, how its minima lie, and what each engine has gained."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from deportfolio.contract.registry import registry
from deportfolio.selection.features import UNKNOWN
from deportfolio.solving.run import Run
from deportfolio.solving.search.stopping import found_at

_LEAST = 1e-12
"""A gain below this share of the run's whole gain counts as none."""


def progress(run: Run) -> dict[str, float]:
    """By name. A feature that cannot be measured, such as the gain of an engine not yet run, is left out."""
    with np.errstate(all="ignore"):
        return {name: float(np.clip(value, -15, 15)) for name, value in _measures(run) if np.isfinite(value)}


def row(measured: Mapping[str, float], names: list[str]) -> list[float]:
    return [measured.get(name, UNKNOWN) for name in names]


def _measures(run: Run) -> Iterator[tuple[str, Any]]:
    evaluator, scales, basins, _ = run.context
    best, top, dimension, nfev = evaluator.best, basins.top, scales.plain.dimension, evaluator.nfev
    assert best and run.preset and run.searching
    yield "left.budget", np.log10(max(evaluator.remaining, 1) / dimension)
    yield "left.share", evaluator.remaining / evaluator.limits.budget
    yield "preset.polish", run.preset.polish
    yield "preset.hops", np.log10(1 + run.preset.hops)
    yield "preset.finishes", registry().local_search(run.preset.polish_method).finishes
    yield "state.descending", run.searching.is_descending
    yield "state.restarts", np.log10(1 + run.searching.restarts)
    yield "state.feasible", best.violation == 0
    yield "state.idle", 1 - found_at(evaluator) / nfev
    yield "state.minima", np.log10(1 + basins.count)
    if top and top.point.ties(best):
        yield "state.smooth", top.smooth
        yield "state.visits", np.log10(top.visits)
    history = np.array(evaluator.record.history).reshape(-1, 3)
    if not len(history := history[history[:, 2] == 0]):
        return
    heights = np.abs(history[:, 1] - history[-1, 1])
    whole = heights[min(np.searchsorted(history[:, 0], 2 * dimension), len(heights) - 1)] or heights[0]
    for name, share in (("half", 0.5), ("quarter", 0.75)):
        then = max(int(np.searchsorted(history[:, 0], share * nfev, side="right")) - 1, 0)
        yield f"state.last_{name}", np.log10(max(heights[then] / whole, _LEAST))
    spent, gained, value = Counter[str](), defaultdict[str, float](float), np.nan
    for engine, evaluations, reached in evaluator.record.turns:
        for name in (engine, "variants" if engine in registry().variants else "local searches"):
            spent[name] += evaluations * (engine != "probe")
            gained[name] += np.nan_to_num(abs(reached - value))
        value = reached
    for name, evaluations in (+spent).items():
        yield f"spent.{name}", evaluations / evaluator.limits.budget
        yield f"gain.{name}", np.log10(max(gained[name] / whole * dimension / evaluations, _LEAST))
