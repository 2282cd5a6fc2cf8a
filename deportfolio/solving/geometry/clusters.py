"""A prior as one problem sees it: clusters of points in its own box."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.priors import Answer, Prior
from deportfolio.contract.variant import Array
from deportfolio.errors import DeportfolioError
from deportfolio.problems.variables import Variables
from deportfolio.solving.geometry.space import Space
from deportfolio.variables import label

_BLUR = 0.1
"""Few answers overstate their correlation, so a draw also moves each axis by this share of its spread."""


def as_answer(box: Variables, x: Array, names: Sequence[str]) -> Answer:
    """A point as a prior keeps it, which does not depend on the bounds or on the order of listed values."""
    values, kinds = box.values(x), dict(zip(box.names, box.kinds, strict=True))
    return tuple(label(values[name]) if hasattr(kinds[name], "choices") else values[name] for name in names)


def nearest(answers: Sequence[Answer], other: Answer, box: Variables) -> Answer:
    space, x = Space(box), _codes(box.names, [other, *answers], box)
    steps = offsets(space, x[1:], x[0]) / (space.high - space.low)
    return answers[int(np.linalg.norm(np.where(space.categorical, steps != 0, steps), axis=1).argmin())]


def clustered(answers: Sequence[Answer], box: Variables) -> tuple[tuple[Answer, ...], ...]:
    """The answers in groups, which a wide gap in some variable parts from each other."""
    space, x = Space(box), _codes(box.names, answers, box)
    places = offsets(space, x, x[0])[:, ~space.categorical]
    groups = sorted(_split(places, np.arange(len(x))), key=min)
    return tuple(tuple(answers[row] for row in rows) for rows in groups)


def _split(places: Array, rows: NDArray[np.intp]) -> list[NDArray[np.intp]]:
    """Among n normal values, n times the median gap is about 2.5 standard deviations; 4 is wide."""
    cuts = []
    for axis, column in enumerate(places[rows].T):
        if len(gaps := np.diff(values := np.unique(column))) > 2:
            cuts.append((gaps.max() / (len(values) * np.median(gaps)), axis, values[gaps.argmax()]))
    width, axis, last = max(cuts, default=(0, 0, 0))
    if width < 1.6:
        return [rows]
    below = places[rows, axis] <= last
    return _split(places, rows[below]) + _split(places, rows[~below])


def offsets(space: Space, x: Array, origin: Array) -> Array:
    """From `origin` to the rows of `x` in straightened coordinates, the short way round a periodic axis."""
    steps, period = space.straighten(x) - space.straighten(origin), space.high - space.low
    return np.where(space.periodic, (steps + period / 2) % period - period / 2, steps)


class Clusters:
    """Each cluster is a normal distribution with the mean and the covariance of its answers.

    Categories are drawn as they occur among the answers. An answer outside the bounds counts as on them.
    """

    def __init__(self, prior: Prior, box: Variables) -> None:
        if set(prior.variables) != set(box.names):
            raise DeportfolioError(
                f"the prior is for the variables {', '.join(prior.variables):.200}, but this problem has "
                f"{', '.join(box.names):.200}; run without it (prior=False, or --prior none)"
            )
        self._box, self._space = box, Space(box)
        self._place = self._space.placer(box.lower, np.ones(self._space.dimension, bool))
        self.answers = [_codes(prior.variables, answers, box) for answers in prior.clusters]
        self.centres = np.array([self._centre(answers) for answers in self.answers])

    def _centre(self, answers: Array) -> Array:
        space = self._space
        mean = space.straighten(answers[0]) + offsets(space, answers, answers[0]).mean(axis=0)
        centre: Array = self._place(mean[None])[0]
        for axis in np.flatnonzero(self._box.categorical):
            centre[axis] = np.bincount(answers[:, axis].astype(int)).argmax()
        return centre

    def _deviations(self, space: Space, cluster: int) -> Array:
        """Rows whose squares add up to the covariance. A cluster of one answer borrows that of the rest."""
        own = [cluster] if len(self.answers[cluster]) > 1 else range(len(self.answers))
        rows = np.vstack([offsets(space, self.answers[i], self.centres[i]) for i in own])
        deviations: Array = rows / np.sqrt(max(len(rows) - len(own), 1))
        return deviations

    def spread(self, space: Space, x: Array) -> Array:
        """The standard deviation on each axis of `space`, in the cluster that is nearest to `x`."""
        spread: Array = np.linalg.norm(self._deviations(space, int(self.distances(x).argmin())), axis=0)
        return spread

    def distances(self, x: Array) -> Array:
        """From each cluster to `x` in standard deviations, as a root mean square over the ordered axes."""
        space, found = self._space, []
        for i, centre in enumerate(self.centres):
            spread = np.linalg.norm(self._deviations(space, i), axis=0)
            varied = (spread > 0) & ~space.categorical
            z = offsets(space, x, centre)[varied] / spread[varied]
            found.append(np.linalg.norm(z) / np.sqrt(max(len(z), 1)))
        return np.array(found)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Points from the clusters, each in proportion to its answers."""
        space, categorical = self._space, self._box.categorical
        sizes, parts = np.array([len(answers) for answers in self.answers]), []
        for i, share in enumerate(rng.multinomial(count, sizes / sizes.sum())):
            rows = self._deviations(space, i)
            steps = rng.normal(size=(share, len(rows))) @ rows
            steps += _BLUR * np.linalg.norm(rows, axis=0) * rng.normal(size=steps.shape)
            x = self._place(space.straighten(self.centres[i]) + steps)
            parts.append(np.where(categorical, rng.choice(self.answers[i], share), x))
        return np.vstack(parts)


def _codes(names: Sequence[str], answers: Sequence[Answer], box: Variables) -> Array:
    """A listed value that the problem does not offer counts as its first."""
    x = np.tile(box.numbers(box.lower), (len(answers), 1))
    for name, column in zip(names, zip(*answers, strict=True), strict=True):
        kind = box.kinds[axis := box.names.index(name)]
        for row, value in enumerate(column):
            try:
                with suppress(DeportfolioError):
                    x[row, axis] = kind.number(value)
            except ValueError:
                raise DeportfolioError(
                    f"the prior has {value!r} for {name}, which is a number here"
                ) from None
    return box.snapped(box.codes(x))
