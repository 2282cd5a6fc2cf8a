"""Statistical estimation and machine learning on small data sets."""

from typing import Any

import numpy as np

from deportfolio import Array
from deportfolio_suites.generated.draw import Draw
from deportfolio_suites.generated.losses import absolute, deviance, huber, misfit, norm, pinball, squares
from deportfolio_suites.generated.model import Families, Function, Model

FAMILIES = Families()


def _network(d: Draw, activation: Function, loss: Function) -> Model:
    hidden = max(1, min(d.D // 3, d.pick(2, 3, 4)))
    inputs = d.groups(hidden) - 1
    data = d.normal(inputs, d.m) * d.knob(0.7, 2) / np.sqrt(inputs)
    bias = d.normal(hidden, 1) / 2
    best = np.r_[d.signs(hidden) * d.uniform(0.5, 2, hidden), d.uniform(-1.5, 1.5, hidden * inputs)]

    def predict(x: Array) -> Any:
        sums = (x[:, hidden:].reshape(-1, inputs) @ data).reshape(len(x), hidden, -1)
        return (x[:, None, :hidden] @ activation(sums + bias))[:, 0]

    reach = d.knob(2.5, 10)
    return Model(misfit(predict, best, loss), best, -reach, reach)


@FAMILIES.add
def sigmoid_network(d: Draw) -> Model:
    """A small network with saturating units learns from a teacher of its own shape."""
    return _network(d, lambda s: s / np.sqrt(1 + s * s), squares)


@FAMILIES.add
def relu_network(d: Draw) -> Model:
    """The same with rectifiers, which bring kinks and dead units."""
    return _network(d, lambda s: np.maximum(s, 0.1), d.pick(squares, absolute))


@FAMILIES.add
def latent_classes(d: Draw) -> Model:
    """The likelihood of a mixture of yes/no answer profiles; its minimum follows from Jensen's inequality."""
    classes = d.pick(2, 3)
    items = max(4, d.groups(classes))
    best = d.uniform(0.1, 0.9, classes * items)
    profiles = best.reshape(classes, items)[d.rng.integers(classes, size=d.m)].T
    answers = (d.uniform(0, 1, items, d.m) < profiles).astype(float)
    answers, shares = np.vstack([answers, 1 - answers]), d.spread(0.3, 1, classes)

    def probability(x: Array) -> Any:
        p = x.reshape(-1, items)
        return shares @ np.exp(np.log(np.hstack([p, 1 - p])) @ answers).reshape(len(x), classes, -1)

    truth = probability(best[None])

    def f(x: Array) -> Any:
        ratio = probability(x) / truth
        return d.m * np.log(ratio.sum(1) / d.m) - np.log(ratio).sum(1)

    return Model(f, best, 1e-3, 1 - 1e-3)


def _factorisation(d: Draw, rank: int) -> tuple[Function, int]:
    """Sampled entries of a product of two factors, and the number of variables in them."""
    side = max(2, d.groups(2 * rank))
    rows, columns = np.divmod(d.rng.permutation(side * side)[: d.m], side)
    starts = 2 * side * np.arange(rank)[:, None]
    left, right = starts + 2 * rows, starts + 2 * columns + 1
    return lambda x: (x.T[left] * x.T[right]).sum(0).T, 2 * side * rank


@FAMILIES.add
def completion(d: Draw) -> Model:
    """Low-rank matrix completion, with saddles and curved valleys of equal fits."""
    predict, size = _factorisation(d, min(d.groups(8), d.pick(1, 2, 3)))
    best = d.signs(size) * d.spread(d.knob(0.1, 1), 2, size)
    return Model(misfit(predict, best, d.pick(squares, huber)), best, *d.box(best, d.knob(5, 30)))


@FAMILIES.add
def unmixing(d: Draw) -> Model:
    """Non-negative factorisation of counts, with some loadings at zero."""
    predict, size = _factorisation(d, min(d.groups(6), d.pick(2, 3)))
    best = d.uniform(0.3, 2, size)
    best[: d.D][d.some(0.2)] = 0
    return Model(deviance(lambda x: predict(x) + 0.1, best), best, 0, d.knob(2.5, 20))


@FAMILIES.add
def wiener_system(d: Draw) -> Model:
    """The taps of a filter, seen through a sensor with a dead zone and saturation."""
    signal = np.convolve(d.normal(d.m + d.D), d.knob(0.3, 0.95) ** np.arange(8), "same")
    lagged = signal[np.arange(d.m) + np.arange(d.D)[:, None]]
    best = d.normal() * d.knob(0.8, 1) ** np.arange(d.D)
    lagged /= norm(best[None] @ lagged) / np.sqrt(d.m)
    dead, top = d.knob(0.05, 0.5), d.knob(1, 3)

    def predict(x: Array) -> Any:
        y = x @ lagged
        return np.copysign(np.minimum(np.maximum(np.abs(y), dead), top) - dead, y)

    return Model(misfit(predict, best), best, *d.box(best, d.knob(2, 10)), noise=d.pick(0, d.knob(1e-6, 0.1)))


@FAMILIES.add
def logistic_regression(d: Draw) -> Model:
    """Convex cross-entropy with collinear features in unequal units."""
    sizes = d.spread(1 / d.knob(1, 100), 1)
    features = d.regressors(d.knob(2, 100)) * sizes[:, None] * np.sqrt(d.m / d.D) * 2
    best = d.normal() / sizes
    moments = features @ (1 / (1 + np.exp(-best @ features)))

    def f(x: Array) -> Any:
        z = x @ features
        return (np.maximum(z, 0) + np.log(1 + np.exp(-np.minimum(np.abs(z), 40)))).sum(1) - x @ moments

    return Model(f, best, *d.box(best, d.knob(4, 20) / sizes.min()), minimum=None)


@FAMILIES.add
def lasso(d: Draw) -> Model:
    """Least squares with an L1 penalty; the optimum lies on the kinks of the unused features."""
    features, penalty, used = d.regressors(d.knob(1.5, 20)), d.knob(0.01, 0.3), d.some(d.knob(0.15, 0.6))
    best = used * d.signs() * d.uniform(0.5, 3)
    subgradient = np.where(used, np.sign(best), d.uniform(-0.8, 0.8))
    data = best @ features + np.linalg.solve(features @ features.T, penalty * subgradient / 2) @ features
    return Model(
        lambda x: squares(x @ features - data) + penalty * absolute(x), best, *d.box(best, 12), minimum=None
    )


@FAMILIES.add
def censored_quantiles(d: Draw) -> Model:
    """Quantile regression of outcomes censored from below: piecewise linear and not convex."""
    features, best = d.regressors(d.knob(1.5, 30)), d.normal()
    limit = np.quantile(best @ features, d.knob(0.1, 0.4))
    f = misfit(lambda x: np.maximum(x @ features, limit), best, pinball(d.knob(0.1, 0.9)))
    return Model(f, best, *d.box(best, d.knob(4, 40)))


@FAMILIES.add
def phase_retrieval(d: Draw) -> Model:
    """A signal from the intensities or the magnitudes of its projections."""
    probes, best = d.normal(d.D, d.m + d.pick(0, d.D, 2 * d.D)) / np.sqrt(d.D), d.normal()
    detector = d.pick(np.square, np.abs)
    return Model(misfit(lambda x: detector(x @ probes), best), best, *d.box(best, d.knob(4, 15)))


@FAMILIES.add
def deblurring(d: Draw) -> Model:
    """A non-negative image from blurred counts; its dark pixels lie on the bound."""
    distance = np.linspace(-1, d.D, d.m) - np.arange(d.D)[:, None]
    blur, dark = 1 / (1 + (distance / d.knob(0.5, 2.5)) ** 2) ** 2, d.knob(0.01, 1)
    best = d.some(d.knob(0.2, 0.8)) * d.spread(0.3, 5)
    return Model(deviance(lambda x: x @ blur + dark, best), best, 0, d.knob(6, 60))


@FAMILIES.add
def variance_components(d: Draw) -> Model:
    """A Gaussian likelihood of variances, which is NaN where the bounds let one turn negative."""
    loadings = np.eye(d.D)[:, np.arange(d.m) % d.D] + d.spread(0.01, 1, d.D, d.m) ** 3 / d.D
    best, top = d.spread(0.05, 3), d.knob(4, 50)
    observed = best @ loadings

    def f(x: Array) -> Any:
        ratio = observed / (x @ loadings)
        return (ratio - 1 - np.log(ratio)).sum(1)

    return Model(f, best, -top * d.knob(0.2, 1) / d.D, top)


@FAMILIES.add
def classifier(d: Draw) -> Model:
    """The error count of a linear rule on separable data: nothing but plateaus."""
    best, cases = d.normal(), d.normal(d.D, 4 * d.D + 60)
    cases *= d.spread(1 / d.knob(1, 10), 1)[:, None]
    thresholds = best @ cases - d.spread(0.02, 2, cases.shape[1]) * d.knob(0.2, 2) * np.sqrt(d.D / 10)
    return Model(lambda x: (x @ cases < thresholds).sum(1) / 10, best, *d.box(best, d.knob(4, 20)))


@FAMILIES.add
def subset_selection(d: Draw) -> Model:
    """Coefficients with on/off switches. A feature's fee is below the misfit of dropping a true one."""
    size, condition = d.groups(2), d.knob(1.2, 5)
    features, used = d.regressors(condition, size), d.some(d.knob(0.2, 0.7), size)
    best, fee = np.r_[d.signs(size) * d.uniform(1, 4, size), used], d.knob(0.1, 0.9) / condition**2
    error = misfit(lambda x: (x[:, :size] * x[:, size:]) @ features, best)
    switch = np.arange(2 * size) >= size
    fees, box = fee * switch, (np.where(switch, 0, -5), np.where(switch, 1, 5))
    return Model(lambda x: error(x) + x @ fees, best, *box, minimum=fee * used.sum(), integer=switch)
