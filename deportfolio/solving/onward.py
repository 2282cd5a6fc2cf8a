"""The next point of a search, as a function of its table of evaluations alone.

A short table is filled with points that lie far from its rows. After that, the variant that takes a run's
history proposes the points, started afresh each time, in turns with a trust-region step where the values look
smooth. Once a minimum has been pinned down, the rows after it count as a table of their own.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.registry import registry
from deportfolio.contract.variant import Array, Batch, Variant, folded
from deportfolio.problems.variables import Variables
from deportfolio.solving.geometry.space import Space
from deportfolio.solving.numerics.trust_region import RESOLUTION, Region

_CANDIDATES = 3
"""A point of the opening is the loneliest of so many. With more, the points would crowd into the corners."""
_ASKS = 5
_DRAWS = 200
_MOST_ROWS = 2000
"""The variant gets the best so many rows of a longer table."""
_PATIENCE = 4
"""Trust-region steps have every turn until so many times D + 1 rows bring no gain, and then every other."""
_SETTLED = 1e-3
"""After steps as short as this share of the bounds, other values of the discrete variables come first."""
_BESIDE = 0.03
"""Such a value has been tried if a row has it whose real variables differ by less than this share."""
_STEPPED_TURN = 6
"""Where the values move in steps, they have one turn in so many."""


class Rows(NamedTuple):
    """Evaluations in their order."""

    x: Array
    f: Array
    """The values to minimise: +inf where an evaluation failed, and NaN while its point is still out."""
    violation: Array
    limits: Array
    """A column for each constraint, which holds at 0 or below. NaN is a value that is not known."""

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_] | slice) -> "Rows":
        return Rows(*(field[rows] for field in self))


def engine() -> type[Variant] | None:
    """The first registered variant that can start from a whole table."""
    return next((kind for kind in registry().variants.values() if kind.takes_history), None)


def next_point(
    box: Variables,
    rows: Rows,
    budget: int,
    rng: np.random.Generator,
    local: bool = True,
    is_new: Callable[[Array], bool] = lambda x: True,
) -> Array | None:
    """A point that is none of the `rows`, and that `is_new`. None if there is none to be found.

    `budget` is the number of rows that the table will have in the end. Without `local`, as under noise, no
    trust-region step is taken.
    """
    space = Space(box)
    candidates = _candidates(space, rows, budget, rng, local) if space.dimension else iter([np.empty(0)])
    with np.errstate(all="ignore"):
        for u in (u for u in candidates if np.isfinite(u).all()):
            x = box.snapped(space.decode(np.array(u, ndmin=2))[0]) if len(u) else box.lower.copy()
            if not (rows.x == x).all(axis=1).any() and is_new(x):
                return x
    return None


def _candidates(
    space: Space, rows: Rows, budget: int, rng: np.random.Generator, local: bool
) -> Iterator[Array]:
    """Points of the unit cube, the most promising first."""
    every = rows._replace(x=space.encode(rows.x).clip(0, 1))
    rows, n = _since_last_minimum(every), space.dimension
    if np.isfinite(rows.f).any() and len(rows.f) > min(n + 1, budget // 3):
        if local:
            yield from _local_steps(space, rows, rng)
        yield from _proposals(space, rows, budget - (len(every.f) - len(rows.f)), rng)
    if not len(every.f):
        yield 0.5 + 0.1 * (rng.random(n) - 0.5)
    u = space.encode(space.decode(rng.random((_DRAWS, n))))
    gaps = np.abs(u[:_CANDIDATES, None] - every.x[-_MOST_ROWS:])
    loneliness = np.where(space.categorical, gaps > 0, gaps).sum(axis=2).min(axis=1, initial=np.inf)
    yield from u[np.argsort(-loneliness)]
    yield from u[np.sort(np.unique(u, axis=0, return_index=True)[1])]
    yield from islice(_grid(space), len(every.f) + _DRAWS)


def _grid(space: Space) -> Iterator[Array]:
    """Every point in turn, if the variables are all discrete, so that the last free ones are found too."""
    box = space.variables
    if box.continuous.any():
        return
    counts = [int(count) for count in box.levels]
    for number in range(math.prod(counts)):
        x = box.lower.copy()
        for i, count in enumerate(counts):
            number, place = divmod(number, count)
            x[i] += place
        yield space.encode(x)


def _best(rows: Rows) -> int:
    return int(np.lexsort((rows.f, np.where(rows.f < np.inf, rows.violation, np.inf)))[0])


def _since_last_minimum(rows: Rows) -> Rows:
    """A minimum is pinned down once more points lie right beside it than central differences would take."""
    while np.isfinite(rows.f).any():
        gaps = np.abs(rows.x - rows.x[_best(rows)]).max(axis=1)
        close = np.flatnonzero(gaps < RESOLUTION)
        if len(np.unique(rows.x[close], axis=0)) <= 2 * rows.x.shape[1] + 2:
            break
        rows = rows.take(slice(close[-1] + 1, None))
    return rows


def _proposals(space: Space, rows: Rows, budget: int, rng: np.random.Generator) -> Iterator[Array]:
    if (kind := engine()) is None:
        return
    variant = kind(space.dimension, max(budget, len(rows.f) + 1), rng)
    variant.axes, variant.used = space.kinds, len(rows.f)
    # A point that is out counts as a middling one, which keeps the next away from it.
    out, valid = np.isnan(rows.f), np.isfinite(rows.f)
    f = np.where(out, np.median(rows.f[valid]), rows.f)
    violation = np.where(out, np.median(rows.violation[valid]), np.where(valid, rows.violation, np.inf))
    kept = np.sort(np.lexsort((f, violation))[:_MOST_ROWS])
    f = f if variant.handles_constraints else folded(f, violation)
    variant.start(Batch(rows.x[kept], f[kept], violation[kept], violation[kept, None]))
    for _ in range(_ASKS):
        yield variant.ask()[0]


def _local_steps(space: Space, rows: Rows, rng: np.random.Generator) -> Iterator[Array]:
    """Steps from the best row that keep its categories, if it is their turn."""
    best, moving = _best(rows), ~space.categorical
    centre, n = rows.x[best], int(moving.sum())
    alike = (rows.x == centre)[:, ~moving].all(axis=1) & (rows.x != centre).any(axis=1)
    others = rows.take(alike & np.isfinite(rows.f))
    if not n or len(others.f) < 2 * n + 1:
        return
    others = others.take(np.lexsort((others.f, others.violation)))
    region, stalled = Region(centre[moving], others.x[:, moving]), len(rows.f) - 1 - best
    period = _STEPPED_TURN if region.is_stepped(others.f) else 1 if stalled <= _PATIENCE * (n + 1) else 2
    if stalled % period:
        return
    step, steps = region.step(others.f, others.limits, (rows.f[best], rows.limits[best])), []
    if step is None or np.abs(step - centre[moving]).max() < _SETTLED:
        yield from _neighbours(space, centre, rows.x, rng)
    if step is not None:
        # The model knows nothing of points that failed or are out, and would lead to them again.
        unknown = rows.x[alike & ~np.isfinite(rows.f)][:, moving]
        for share in (1, 1 / 2, 1 / 4):
            u = centre[moving] + share * (step - centre[moving])
            if (np.linalg.norm(unknown - u, axis=1) > np.linalg.norm(u - centre[moving]) / 3).all():
                steps.append(u)
                break
    if space.continuous.any():
        steps.append(region.probe(0.01 if step is None else 0.3, rng))
    for u in steps:
        point = centre.copy()
        point[moving] = u
        yield point


def _neighbours(space: Space, centre: Array, known: Array, rng: np.random.Generator) -> Iterator[Array]:
    """The centre with another category, or an integer one off, unless a row like that is `known`."""
    box, x = space.variables, space.decode(centre[None].copy())[0]
    for i in rng.permutation(space.axes[~space.continuous]):
        values = np.arange(box.upper[i] + 1) if box.categorical[i] else x[i] + np.array([-1, 1])
        for value in rng.permutation(values.clip(box.lower[i], box.upper[i])):
            u = space.encode(np.where(np.arange(len(x)) == i, value, x))
            if (np.abs(known - u) > np.where(space.continuous, _BESIDE, 1e-12)).any(axis=1).all():
                yield u
