"""Making a model from blocks of variables, each of one kind."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deportfolio import Array
from deportfolio_suites.generated.draw import Draw
from deportfolio_suites.generated.model import Function, Model

MOST = 12
"""The most values of a categorical variable, and so the width of a table with a column for each."""
Indices = NDArray[np.intp]


class Block(NamedTuple):
    kind: Literal["real", "integer", "ordered", "categorical"]
    best: Any
    lower: Any
    upper: Any
    log: bool = False


def reals(best: Any, lower: Any, upper: Any, *, log: bool = False) -> Block:
    return Block("real", np.ravel(best), lower, upper, log)


def integers(best: Any, lower: Any, upper: Any, *, log: bool = False) -> Block:
    return Block("integer", np.ravel(best), lower, upper, log)


def sizes(best: Any, count: int) -> Block:
    """Indices into an ordered list of `count` values."""
    return Block("ordered", np.ravel(best), 0, count - 1)


def choices(counts: Any, best: Any = 0) -> Block:
    """Categorical variables with these numbers of values, which `joined` shuffles, so 0 may be the best."""
    counts, best = np.broadcast_arrays(np.ravel(counts), best)
    return Block("categorical", best, 0, counts - 1)


def joined(d: Draw, f: Callable[..., Any], *blocks: Block, **more: Any) -> Model:
    """The model of `f`, which takes an array for each block, with a row per point. So do its constraints.

    The blocks are interleaved evenly, so that surplus variables, which come last, are taken from all.
    """
    lengths = [len(block.best) for block in blocks]
    order = np.concatenate([np.arange(n) / max(n, 1) for n in lengths]).argsort(kind="stable")
    places = np.split(order.argsort(), np.cumsum(lengths)[:-1])
    kind, best, lower, upper, log = (
        np.concatenate([np.broadcast_to(value, n) for value, n in zip(field, lengths, strict=True)])[order]
        for field in zip(*blocks, strict=True)
    )
    categorical, best = kind == "categorical", best.astype(float)
    meaning = np.zeros((len(best), MOST), np.intp)
    for i in np.flatnonzero(categorical):
        shuffled = d.rng.permutation(int(upper[i]) + 1)
        meaning[i, shuffled], best[i] = np.arange(len(shuffled)), shuffled[int(best[i])]

    def read(x: Array, block: Block, place: Indices) -> Any:
        if block.kind in ("real", "integer"):
            return x.take(place, 1)
        index = x.take(place, 1).astype(np.intp)
        return meaning[place, index] if block.kind == "categorical" else index

    def by_blocks(function: Callable[..., Any]) -> Function:
        return lambda x: function(
            *(read(x, block, place) for block, place in zip(blocks, places, strict=True))
        )

    more |= {name: by_blocks(more[name]) for name in ("inequalities", "equalities") if name in more}
    return Model(
        by_blocks(f),
        best,
        lower.astype(float),
        upper.astype(float),
        integer=kind != "real",
        log=log,
        ordered=kind == "ordered",
        categorical=categorical,
        **more,
    )


def chosen(table: Any, c: Indices) -> Any:
    """``table[i, c[:, i]]`` for each variable i."""
    return table[np.arange(c.shape[1]), c]


def split(d: Draw, share: float, most: int = 100) -> tuple[int, int]:
    """How many of the variables are categorical, about this share of them, and how many are not."""
    count = max(1, min(d.D - 1, most, round(share * d.D)))
    return count, d.D - count


def counts(d: Draw, size: int) -> Indices:
    """The number of values of each of `size` choices."""
    return d.rng.integers(2, d.pick(4, 7, MOST) + 1, size)


def surcharges(d: Draw, size: int, low: float, high: float) -> Array:
    """What each value of each choice costs beyond its best value, which is the first."""
    return d.spread(low, high, size, MOST) * (np.arange(MOST) > 0)


def shifts(d: Draw, size: int, count: int) -> Array:
    """How each value of each choice moves `count` best settings. In all, they move each by about 1."""
    return np.asarray(d.normal(size, MOST, count) * (np.arange(MOST) > 0)[:, None] / np.sqrt(size))
