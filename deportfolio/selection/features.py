"""Landscape features of a probe.

Points are in the unit cube, and values enter only as ranks or as ratios of differences. So no feature
changes when the objective is shifted or scaled. Stored selectors find features by name: add new ones
freely, but never change or remove one.
"""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from deportfolio.contract.variant import Array, Batch
from deportfolio.solving.evaluation.evaluator import Evaluator
from deportfolio.solving.evaluation.points import Point, order
from deportfolio.solving.geometry.space import Space
from deportfolio.solving.search.probe import TRANSECT_STEPS, Probe

GROUPS = {
    "task": ("dimension", "budget"),
    "kind": ("integers", "failed", "ties", "flat"),
    "distribution": ("skewness", "kurtosis", "upper_tail", "lower_tail"),
    "meta_model": ("linear", "quadratic", "quadratic_ranks", "concentration"),
    "nearest_better": ("distance_ratio", "correlation"),
    "dispersion": ("best_fifth", "fitness_distance", "centrality"),
    "information": ("entropy", "turns"),
    "feasibility": ("feasible", "constraints", "equalities", "broken", "conflict"),
    "descent": (
        *("count", "finished", "converged", "cost", "drop", "second_half", "last_quarter", "last_step"),
        *("travel", "on_bounds", "disagreement", "apart", "feasible", "violation_left", "active"),
    ),
    "transect": tuple(
        f"{where}_{what}"
        for where in ("best", "sample")
        for what in ("bend", "coarse", "middle", "fine", "flat", "lower")
    ),
    "setting": ("batch", "start", "looseness", "noise"),
    "minima": ("smooth", "agreement", "steps", "spent"),
    "scan": ("concave", "humps", "inflections", "ripple", "barrier", "flat", "halfway"),
    "swap": ("interaction",),
    "look": (
        *("hops", "cost", "finished", "smooth", "distinct", "fell_back", "improved", "last_gain", "gain"),
        *("height", "second", "scatter", "fresh_behind", "redraw_ahead", "funnel", "width", "feasible"),
    ),
    "form": ("residuals", "categories"),
}
NAMES = tuple(f"{group}.{name}" for group, names in GROUPS.items() for name in names)
_CLASSIC = {
    f"{group}.{name}"
    for group in ("distribution", "meta_model", "nearest_better", "dispersion", "information")
    for name in GROUPS[group]
}
"""The features of classic landscape analysis, which take most of the time."""
UNKNOWN = -20.0
"""The value of a feature that could not be measured; it is below every measured one."""
QUIET = -12.0
"""The lowest value of the feature `setting.noise`."""
Measures = Iterator[tuple[str, Any]]
_ROUNDING = 1e-9
"""Differences below this share of a line's range of values count as none."""
_CLEAR = 6.0
"""Under noise, nor do those below this many standard deviations."""
_MANY_TERMS = 200


def features(probe: Probe, evaluator: Evaluator, wanted: Collection[str] = NAMES) -> dict[str, float]:
    """Every feature in `NAMES`, each a finite number. The costly ones stay unknown unless one is `wanted`."""
    dimension = max(Space(evaluator.problem.variables).dimension, 1)
    found = {
        "task.dimension": np.log10(dimension),
        "task.budget": np.log10(evaluator.limits.budget / dimension),
        "setting.batch": np.log10(evaluator.batch_size),
        "setting.start": probe.start_rank,
        "setting.looseness": np.log10(probe.looseness),
        "kind.flat": probe.flat,
        "form.residuals": evaluator.problem.residuals is not None,
        "form.categories": evaluator.problem.variables.categorical.mean(),
    }
    if probe.sample is not None and len(probe.sample.f):
        with np.errstate(all="ignore"):
            found.update(_measure(probe, probe.sample, evaluator, not _CLASSIC.isdisjoint(wanted)))
    values = np.array([found.get(name, np.nan) for name in NAMES], dtype=float)
    return dict(
        zip(NAMES, np.where(np.isfinite(values), values.clip(-15, 15), UNKNOWN).tolist(), strict=True)
    )


def _measure(probe: Probe, sample: Batch, evaluator: Evaluator, classic: bool) -> Measures:
    finite = sample.f < np.inf
    yield "kind.integers", Space(evaluator.problem.variables).integer.mean()
    yield "kind.failed", 1 - finite.mean()
    if finite.sum() < 5:
        return
    x, f = sample.x[finite], sample.f[finite]
    yield "kind.ties", 1 - (len(np.unique(f)) - 1) / (len(f) - 1)
    if evaluator.constrained:
        yield from _feasibility(Batch(x, f, sample.violation[finite], sample.unmet[finite]), evaluator)
    spread = np.median(f) - f.min() or np.ptp(f)
    if classic and spread > 0:
        y = np.minimum((f - f.min()) / spread, 1e30)
        yield from _distribution(y)
        yield from _meta_models(x, y)
        yield from _neighbours(x, y)
    if probe.descents:
        yield from _descents(probe, spread, x.shape[1])
        yield from _minima(probe, x.shape[1], evaluator.limits.budget)
    if probe.landings and evaluator.best:
        yield from _look(probe, evaluator.best, float(np.median(f)), x.shape[1])
    if evaluator.noisy:
        yield "setting.noise", _decades(evaluator.noise, spread, 10**QUIET)
    if scans := [scan for scan in probe.scans if np.isfinite(scan).all()]:
        yield from _scans(np.array(scans), _CLEAR * evaluator.noise)
    if probe.swaps is not None:
        yield from _swaps(probe.swaps[np.isfinite(probe.swaps).all(axis=1)], _CLEAR * evaluator.noise)
    for where, transect in zip(("best", "sample"), probe.transects, strict=False):
        yield from _transect(f"transect.{where}_", transect, spread)


def _ranks(values: Array) -> Array:
    return np.searchsorted(np.sort(values), values) / len(values)


def _correlation(a: Array, b: Array) -> float:
    a, b = a - a.mean(), b - b.mean()
    return float(a @ b / np.sqrt((a @ a) * (b @ b)))


def _decades(part: float, whole: float, floor: float = 1e-8) -> float:
    return float(np.log10(np.maximum(np.divide(part, whole), floor)))


def _distribution(y: Array) -> Measures:
    z = (y - y.mean()) / y.std()
    low, middle, high = np.quantile(y, [0.1, 0.5, 0.9])
    yield "distribution.skewness", np.arcsinh(np.mean(z**3))
    yield "distribution.kurtosis", np.log10(np.mean(z**4))
    yield "distribution.upper_tail", _decades(high - middle, middle - low)
    yield "distribution.lower_tail", _decades(low, middle)


def _ridge(design: Array, targets: Array) -> tuple[Array, Array]:
    """Leave-one-out R² and coefficients for each column of `targets`; sound with fewer points than terms."""
    design, targets = design - design.mean(axis=0), targets - targets.mean(axis=0)
    left, singular, right = _svd(design)
    n, terms = design.shape
    kept = singular**2 / (singular**2 + np.mean(singular**2) * (1e-4 if n > 1.5 * terms else 0.1))
    projected = left.T @ targets
    leverage = left**2 @ kept + 1 / n
    misses = (targets - left @ (kept[:, None] * projected)) / (1 - leverage)[:, None]
    scores = 1 - (misses**2).sum(axis=0) / (targets**2).sum(axis=0)
    return np.maximum(scores, -1), right.T @ ((kept / np.maximum(singular, 1e-12))[:, None] * projected)


def _svd(design: Array) -> tuple[Array, Array, Array]:
    """A wide matrix goes by its Gram matrix, which is far quicker and blurs only what the ridge damps."""
    n, terms = design.shape
    if terms <= max(n, _MANY_TERMS):
        return np.linalg.svd(design, full_matrices=False)
    squares, left = np.linalg.eigh(design @ design.T)
    singular = np.sqrt(np.maximum(squares, 1e-12 * squares[-1]))
    return left, singular, (left / singular).T @ design


def _meta_models(x: Array, y: Array) -> Measures:
    z = 2 * x - 1
    targets = np.column_stack([y, _ranks(y)])
    yield "meta_model.linear", _ridge(z, targets)[0][1]
    scores, coefficients = _ridge(np.hstack([z, 2 * z**2]), targets)
    yield "meta_model.quadratic", scores[0]
    yield "meta_model.quadratic_ranks", scores[1]
    influence = (coefficients[:, 1].reshape(2, -1) ** 2).sum(axis=0)
    yield "meta_model.concentration", influence.sum() ** 2 / (influence @ influence) / len(influence)


def _neighbours(x: Array, y: Array) -> Measures:
    by_value = np.argsort(y, kind="stable")
    x, y, n = x[by_value], y[by_value], len(y)
    squares = (x**2).sum(axis=1)
    distance = np.sqrt(np.maximum(squares[:, None] + squares - 2 * x @ x.T, 0))
    top = max(3, n // 5)
    yield "dispersion.best_fifth", distance[:top, :top].sum() / (top**2 - top) / (distance.sum() / (n**2 - n))
    yield "dispersion.fitness_distance", _correlation(_ranks(y[1:]), distance[0, 1:])
    yield "dispersion.centrality", _correlation(_ranks(y), np.linalg.norm(x - 0.5, axis=1))

    np.fill_diagonal(distance, np.inf)
    nearest = distance.min(axis=1)[1:]
    better = np.where(np.tri(n, k=-1, dtype=bool), distance, np.inf).min(axis=1)[1:]
    yield "nearest_better.distance_ratio", nearest.mean() / better.mean()
    yield "nearest_better.correlation", _correlation(nearest, better)

    tour = [0]
    for _ in range(n - 1):
        distance[:, tour[-1]] = np.inf
        tour.append(int(distance[tour[-1]].argmin()))
    steps = np.diff(_ranks(y)[tour])
    signs = (np.sign(steps) * (np.abs(steps) > 0.1001)).astype(int) + 1
    turning = signs[1:] != signs[:-1]
    shares = np.unique((3 * signs[:-1] + signs[1:])[turning], return_counts=True)[1] / len(turning)
    yield "information.entropy", -(shares @ np.log(shares)) / np.log(6)
    yield "information.turns", np.mean(steps[1:] * steps[:-1] < 0)


def _feasibility(sample: Batch, evaluator: Evaluator) -> Measures:
    count = sample.unmet.shape[1]
    yield "feasibility.feasible", np.mean(sample.violation == 0)
    if count:
        yield "feasibility.constraints", np.log10(count / sample.x.shape[1])
        yield "feasibility.equalities", evaluator.layout.equalities / sample.x.shape[1]
        yield "feasibility.broken", np.mean(sample.unmet > 0)
        yield (
            "feasibility.conflict",
            _correlation(_ranks(sample.f), _ranks(np.argsort(order(sample)).astype(float))),
        )


def _descents(probe: Probe, spread: float, dimension: int) -> Measures:
    (start, first), ends = (
        probe.descents[0],
        sorted((d.best for _, d in probe.descents), key=lambda p: p.standing),
    )
    spent, _, f = np.array([(0, start.violation, start.f), *first.trajectory]).T
    drop = abs(start.f - first.best.f)
    yield "descent.count", len(ends)
    yield "descent.finished", first.finished
    yield "descent.converged", np.mean([descent.converged for _, descent in probe.descents])
    yield "descent.cost", np.log10(max(spent[-1], 1) / (dimension + 1))
    yield "descent.drop", np.arcsinh(10 * (start.f - ends[0].f) / spread)
    for name, share in (("second_half", 0.5), ("last_quarter", 0.75)):
        then = f[np.searchsorted(spent, share * spent[-1], side="right") - 1]
        yield f"descent.{name}", _decades(abs(then - f[-1]), drop, 1e-10)
    yield "descent.last_step", _decades(abs(f[max(len(f) - 3, 0)] - f[-1]), drop, 1e-10)
    yield "descent.travel", _decades(float(np.linalg.norm(first.best.x - start.x)), np.sqrt(dimension), 1e-6)
    yield "descent.on_bounds", np.mean(np.minimum(ends[0].x, 1 - ends[0].x) < 1e-7)
    if len(ends) > 1:
        yield "descent.disagreement", _decades(abs(ends[1].f - ends[0].f), spread)
        yield (
            "descent.apart",
            _decades(float(np.linalg.norm(ends[1].x - ends[0].x)), np.sqrt(dimension), 1e-4),
        )
    if len(start.unmet):
        yield "descent.feasible", ends[0].violation == 0
        yield "descent.violation_left", _decades(ends[0].violation, start.violation)
        yield "descent.active", np.mean(ends[0].unmet > 0)


def _minima(probe: Probe, dimension: int, budget: int) -> Measures:
    descents = sorted((descent for _, descent in probe.descents), key=lambda descent: descent.best.standing)
    best = descents[0]
    yield "minima.smooth", best.basin is not None and best.basin.smooth
    yield "minima.steps", np.log10(len(probe.descents[0][1].trajectory) / dimension)
    yield "minima.spent", np.log10(max(probe.descents[0][1].trajectory[-1][0], 1) / budget)
    if others := [descent for descent in descents[1:] if descent.finished and best.finished]:
        yield "minima.agreement", np.mean([descent.basin is best.basin for descent in others])


def _look(probe: Probe, best: Point, typical: float, dimension: int) -> Measures:
    """What the hops met. `typical` is the middle value of the sample."""
    spent, landings = zip(*probe.landings, strict=True)
    kinds, f = np.array([one.kind for one in landings]), np.array([one.end.best.f for one in landings])
    improved, feasible = np.array([(one.improved, one.end.best.violation == 0) for one in landings]).T
    above = np.abs(f - best.f)[feasible] if feasible.any() else np.abs(f - best.f)
    yield "look.hops", np.log10(len(f))
    yield (
        "look.cost",
        np.log10(np.median([one.end.trajectory[-1][0] + 1 for one in landings]) / (dimension + 1)),
    )
    yield "look.finished", np.mean([one.end.finished for one in landings])
    yield "look.smooth", np.mean([bool(one.end.basin and one.end.basin.smooth) for one in landings])
    yield (
        "look.distinct",
        len({id(one.end.basin) for one in landings if one.end.basin and not one.fell_back}) / len(f),
    )
    yield "look.fell_back", np.mean([one.fell_back for one in landings])
    yield "look.improved", improved.mean()
    yield "look.feasible", feasible.mean()
    yield "look.last_gain", np.max(np.array(spent)[improved], initial=0) / spent[-1]
    # The gain, and the minima's heights above the best, beside the height of a random point.
    height = abs(typical - best.f)
    yield "look.gain", _decades(abs(min(d.best.f for _, d in probe.descents) - best.f), height)
    yield "look.height", _decades(np.median(above), height)
    yield "look.scatter", _decades(np.subtract(*np.quantile(above, [0.75, 0.25])), np.median(above), 1e-3)
    for name, kind in (("fresh_behind", "fresh"), ("redraw_ahead", "redraw")):
        if (kinds == kind).any() and (kinds != kind).any():
            yield f"look.{name}", np.mean(f[kinds == kind, None] > f[kinds != kind])
    if probe.minima is not None and len(probe.minima.f) > 3:
        distance = np.linalg.norm(probe.minima.x[1:] - probe.minima.x[0], axis=1) / np.sqrt(dimension)
        yield "look.second", _decades(abs(probe.minima.f[1] - probe.minima.f[0]), np.median(above))
        yield "look.funnel", _correlation(np.arange(len(distance), dtype=float), distance)
        yield "look.width", _decades(np.median(distance[:5]), 1, 1e-4)


def _scans(scans: Array, noise: float) -> Measures:
    """On a convex function no second difference is negative, however kinked it is."""
    rise = scans - scans[:, :1]
    span = np.ptp(rise, axis=1, keepdims=True)
    least, steps = np.maximum(_ROUNDING * span, noise), np.diff(rise)
    yield "scan.concave", np.mean(np.diff(steps) < -2 * least)
    slopes, bends = _signs(steps, least), _signs(np.diff(steps), 2 * least)
    yield "scan.humps", np.mean([np.sum(np.diff(signs) < 0) for signs in slopes])
    yield "scan.inflections", np.mean([np.sum(np.diff(signs) != 0) for signs in bends])
    yield "scan.flat", np.mean(steps == 0)
    yield "scan.ripple", _decades(np.mean(np.median(np.abs(np.diff(steps, 2)), axis=1) / span[:, 0]), 1, 1e-5)
    yield "scan.barrier", np.mean(np.maximum(-steps, 0).sum(axis=1) / span[:, 0])
    yield "scan.halfway", np.mean(rise[:, rise.shape[1] // 2] / span[:, 0])


def _signs(lines: Array, least: Array) -> list[Array]:
    """For each line, the signs of those entries that are clearly not 0."""
    return [np.sign(line[np.abs(line) > size]) for line, size in zip(lines, least, strict=True)]


def _swaps(swaps: Array, noise: float) -> Measures:
    """Where the objective is a sum of terms of one variable each, an exchange leaves a pair's sum alone."""
    _, b, c, d = (swaps - swaps[:, :1]).T
    if (size := np.abs(b) + np.abs(c) + np.abs(d)).any():
        left = np.maximum(np.abs(c + d - b) - noise, 0)
        yield "swap.interaction", _decades(np.mean(left[size > 0] / size[size > 0]), 1, 1e-6)


def _transect(prefix: str, transect: Array, spread: float) -> Measures:
    """Decades by which a tenth of the step cuts the second difference: smooth 2, kink 1, noise 0."""
    down, centre, up = transect.T
    bend = np.log10(
        np.maximum(np.abs((down - centre) + (up - centre)) / spread, 1e-6 * TRANSECT_STEPS**2 + 1e-11)
    )
    yield prefix + "bend", bend[0]
    yield prefix + "coarse", bend[0] - bend[1]
    yield prefix + "middle", bend[1] - bend[2]
    yield prefix + "fine", (bend[2] - bend[4]) / 2
    yield prefix + "flat", np.mean([down == centre, up == centre])
    yield prefix + "lower", np.mean(np.minimum(down, up) < centre - 1e-11 * spread)
