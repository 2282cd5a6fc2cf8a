"""The cross-validated error of scikit-learn's models, on small samples of its data sets."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deportfolio import Array, Problem, Suite
from deportfolio.variables import Categorical, Integer, Real
from deportfolio_suites.batches import as_batch

_ROWS, _FOLDS = 160, 2
Learner = Callable[..., Any]
"""From training inputs, their targets, test inputs and settings by name, it predicts the test targets."""


@dataclass(frozen=True)
class Study:
    learner: Learner
    family: str
    data: Sequence[str]
    """The data sets that instances go through."""
    bounds: dict[str, Any]


_STUDIES: list[Study] = []
_CLASSES, _AMOUNTS = ("digits", "breast_cancer", "wine"), ("diabetes",)


def _study(family: str, data: Sequence[str], **bounds: Any) -> Callable[[Learner], Learner]:
    def add(learner: Learner) -> Learner:
        _STUDIES.append(Study(learner, family, data, bounds))
        return learner

    return add


def _log(low: float, high: float) -> Real:
    return Real(low, high, log=True)


@_study("support_vectors", _CLASSES, C=_log(1e-3, 1e4), gamma=_log(1e-6, 10))
def radial_classifier(x: Array, y: Array, test: Array, **settings: Any) -> Any:
    from sklearn.svm import SVC

    return SVC(max_iter=2000, **settings).fit(x, y).predict(test)


@_study("support_vectors", _AMOUNTS, C=_log(1e-3, 1e3), gamma=_log(1e-5, 10), epsilon=_log(1e-3, 3))
def radial_regression(x: Array, y: Array, test: Array, **settings: Any) -> Any:
    from sklearn.svm import SVR

    return SVR(max_iter=2000, **settings).fit(x, y).predict(test)


@_study(
    "support_vectors",
    _CLASSES,
    kernel=Categorical(["rbf", "poly", "sigmoid"]),
    C=_log(1e-3, 1e3),
    gamma=_log(1e-5, 1),
    degree=Integer(2, 5),
    coef0=Real(-2, 2),
)
def kernel_classifier(x: Array, y: Array, test: Array, **settings: Any) -> Any:
    return radial_classifier(x, y, test, **settings)


@_study(
    "decision_tree",
    _CLASSES,
    criterion=Categorical(["gini", "entropy"]),
    splitter=Categorical(["best", "random"]),
    max_depth=Integer(1, 12),
    min_samples_leaf=Integer(1, 40, log=True),
    max_features=Real(0.02, 1),
    min_impurity_decrease=_log(1e-4, 0.3),
)
def tree_classifier(x: Array, y: Array, test: Array, **settings: Any) -> Any:
    from sklearn.tree import DecisionTreeClassifier

    return DecisionTreeClassifier(random_state=0, **settings).fit(x, y).predict(test)


@_study(
    "decision_tree",
    _AMOUNTS,
    max_leaf_nodes=Integer(2, 60, log=True),
    min_samples_leaf=Integer(1, 40, log=True),
    max_features=Real(0.1, 1),
    min_impurity_decrease=_log(1e-4, 0.3),
)
def tree_regression(x: Array, y: Array, test: Array, **settings: Any) -> Any:
    from sklearn.tree import DecisionTreeRegressor

    return DecisionTreeRegressor(random_state=0, **settings).fit(x, y).predict(test)


@_study(
    "nearest_neighbours",
    _CLASSES,
    n_neighbors=Integer(1, 50, log=True),
    weights=Categorical(["uniform", "distance"]),
    **{f"scale_{k}": _log(1e-2, 1e2) for k in range(6)},
)
def scaled_neighbours(
    x: Array, y: Array, test: Array, n_neighbors: int, weights: str, **scales: float
) -> Any:
    """Each scale stretches every sixth feature."""
    from sklearn.neighbors import KNeighborsClassifier

    stretch = np.resize(list(scales.values()), x.shape[1])
    model = KNeighborsClassifier(n_neighbors, weights=weights, algorithm="kd_tree")
    return model.fit(x * stretch, y).predict(test * stretch)


@_study("kernel_ridge", _AMOUNTS, alpha=_log(1e-5, 1e2), **{f"scale_{k}": _log(1e-2, 3) for k in range(10)})
def scaled_kernel_ridge(x: Array, y: Array, test: Array, alpha: float, **scales: float) -> Any:
    from sklearn.kernel_ridge import KernelRidge

    stretch = np.array(list(scales.values()))
    return KernelRidge(alpha, kernel="rbf", gamma=0.1).fit(x * stretch, y).predict(test * stretch)


@_study(
    "naive_bayes", _CLASSES, var_smoothing=_log(1e-6, 10), **{f"use_{k}": Integer(0, 1) for k in range(12)}
)
def selected_features(x: Array, y: Array, test: Array, var_smoothing: float, **switches: int) -> Any:
    """Each switch admits every twelfth feature. With all of them off, the model cannot be fitted."""
    from sklearn.naive_bayes import GaussianNB

    used = np.resize(list(switches.values()), x.shape[1]) > 0
    if not used.any():
        return np.full(len(test), np.nan)
    return GaussianNB(var_smoothing=var_smoothing).fit(x[:, used], y).predict(test[:, used])


@cache
def _data(name: str) -> tuple[Array, Array]:
    """Standardised inputs, and the targets: classes as they are, and amounts standardised."""
    from sklearn import datasets
    from sklearn.preprocessing import scale

    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    return scale(x), scale(y) if name in _AMOUNTS else y


@dataclass(frozen=True)
class CrossValidation:
    """The share of wrong classes, or the mean absolute error. The instance draws the rows and the folds."""

    function: int
    instance: int

    def __call__(self, x: ArrayLike) -> Array:
        from sklearn import config_context

        bounds = _STUDIES[self.function - 1].bounds
        with config_context(assume_finite=True, skip_parameter_validation=True), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.array([self._error(row) for row in as_batch(x, len(bounds))])

    def _error(self, point: Array) -> float:
        study = _STUDIES[self.function - 1]
        settings = {
            name: kind.values(point[[i]]).item() for i, (name, kind) in enumerate(study.bounds.items())
        }
        data = study.data[self.instance % len(study.data)]
        x, y = _data(data)
        rows = np.random.default_rng([self.function, self.instance]).permutation(len(y))[:_ROWS]
        misses = []
        for fold in range(_FOLDS):
            test, train = rows[fold::_FOLDS], np.delete(rows, np.s_[fold::_FOLDS])
            misses.append(np.abs(study.learner(x[train], y[train], x[test], **settings) - y[test]))
        return float(np.mean(misses if data in _AMOUNTS else np.sign(misses)))


class SklearnTuning(Suite):
    name = "sklearn-tuning"
    help = "The cross-validated error of scikit-learn's models, by their settings"
    has_instances = True
    default_dimension = 5
    dimensions = sorted({len(study.bounds) for study in _STUDIES})

    def functions(self, dimension: int) -> Sequence[int]:
        return [number for number, study in enumerate(_STUDIES, 1) if len(study.bounds) == dimension]

    def family(self, function: int) -> str:
        return _STUDIES[function - 1].family

    def function_name(self, function: int) -> str:
        return _STUDIES[function - 1].learner.__name__.replace("_", " ")

    def budget(self, dimension: int) -> int:
        return 15 * dimension

    def build(self, function: int, dimension: int, instance: int) -> Problem:
        study = _STUDIES[function - 1]
        objective = CrossValidation(function, instance)
        return Problem(objective, study.bounds, vectorized=True, named=False, name=study.learner.__name__)
