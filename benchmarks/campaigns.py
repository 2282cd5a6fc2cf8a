"""Searches that go on from a table: the Optuna sampler against TPE, and one point a day against a live run.

python benchmarks/campaigns.py studies [--seeds 5] [--results FILE]    # about a minute a seed; it resumes
python benchmarks/campaigns.py days [--seeds 5]
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
from scipy import stats
from scipy.optimize import rosen
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import deportfolio

TRIALS = (30, 50, 200)
FIRST_SEED = 100
"""The sampler was designed on seeds below this."""
DATA = {
    "cancer": lambda: datasets.load_breast_cancer(return_X_y=True),
    "digits": lambda: [part[-500:] for part in datasets.load_digits(return_X_y=True)],
    "diabetes": lambda: (lambda x, y: (x, y > np.median(y)))(*datasets.load_diabetes(return_X_y=True)),
    "clusters": lambda: datasets.make_classification(400, 20, n_informative=6, n_classes=3, random_state=1),
}


def model_of(trial):
    kind = trial.suggest_categorical("model", ["svc", "logistic", "neighbours", "tree"])
    if kind == "svc":
        svc = SVC(C=trial.suggest_float("svc_C", 1e-3, 1e3, log=True), max_iter=3000)
        if trial.suggest_categorical("kernel", ["rbf", "poly"]) == "poly":
            return svc.set_params(kernel="poly", coef0=1, degree=trial.suggest_int("degree", 2, 5))
        return svc.set_params(gamma=trial.suggest_float("gamma", 1e-5, 10, log=True))
    if kind == "logistic":
        return LogisticRegression(C=trial.suggest_float("logistic_C", 1e-4, 1e3, log=True), max_iter=30)
    if kind == "neighbours":
        weights = trial.suggest_categorical("weights", ["uniform", "distance"])
        return KNeighborsClassifier(trial.suggest_int("k", 1, 50), weights=weights, algorithm="brute")
    depth, leaf = trial.suggest_int("depth", 1, 16), trial.suggest_int("leaf", 1, 30, log=True)
    return DecisionTreeClassifier(max_depth=depth, min_samples_leaf=leaf, random_state=0)


def objective_of(name):
    """The accuracy of a pipeline, cross-validated in three folds."""
    x, y = DATA[name]()
    folds = []
    for train, test in StratifiedKFold(3, shuffle=True, random_state=1).split(x, y):
        scaled = StandardScaler().fit(x[train]).transform(x)
        folds.append((scaled, PCA().fit(scaled[train]).transform(scaled), train, test))

    def objective(trial):
        reduced = trial.suggest_categorical("pca", [False, True])
        kept = trial.suggest_int("components", 2, x.shape[1]) if reduced else None
        model, scores = model_of(trial), []
        for scaled, components, train, test in folds:
            z = components[:, :kept] if reduced else scaled
            scores.append(np.mean(model.fit(z[train], y[train]).predict(z[test]) == y[test]))
        return float(np.mean(scores))

    return objective


def values_of(objective, sampler, trials):
    study = optuna.create_study(sampler=sampler, direction="maximize")
    study.optimize(objective, trials)
    return [trial.value for trial in study.trials]


def studies(seeds, path):
    found = json.loads(path.read_text()) if path.exists() else {}
    keys = [(name, FIRST_SEED + i) for i in range(seeds) for name in DATA]
    for name, seed in keys:
        if (key := f"{name} {seed}") not in found:
            objective = objective_of(name)
            tpe = values_of(objective, optuna.samplers.TPESampler(seed=seed), max(TRIALS))
            ours = [max(values_of(objective, deportfolio.OptunaSampler(n, seed), n)) for n in TRIALS]
            found[key] = [ours, [max(tpe[:n]) for n in TRIALS]]
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(found))
    print("| Trials | `OptunaSampler` | TPE | Lead, with its 95% interval |\n| --- | --- | --- | --- |")
    for n, (ours, tpe) in zip(TRIALS, np.array([found[f"{a} {b}"] for a, b in keys]).T, strict=True):
        low, high = stats.ttest_rel(ours, tpe).confidence_interval()
        lead = f"{(ours - tpe).mean():.4f} ({low:.4f} to {high:.4f})"
        print(f"| {n} | {ours.mean():.4f} | {tpe.mean():.4f} | {lead} |")


FUNCTIONS = {
    "bowl": lambda z: np.sum(np.exp(z) - z - 1),
    "valley": lambda z: rosen(z + 1),
    "kinks": lambda z: np.abs(z).sum(),
    "ripples": lambda z: np.sum(4 * z**2 + 10 - 10 * np.cos(4 * np.pi * z)),
    "steps": lambda z: np.floor(20 * np.abs(z)).sum() + 0.1,
}


def day_by_day(function, dimension, budget, seed):
    bounds, rows = [(-2, 2)] * dimension, []
    for day in range(budget):
        table = pd.DataFrame(rows, columns=[*(f"x[{i}]" for i in range(dimension)), "value"])
        with deportfolio.Optimizer(bounds, budget=budget - day, seed=[seed, day], known=table) as optimizer:
            x = optimizer.ask(1)[0]
        rows.append([*x, function(x)])
    return min(row[-1] for row in rows)


def days(seeds):
    print("Mean log10 error, down to -8: one point a day, and one live run")
    for dimension, budget in ((2, 30), (4, 60), (8, 120)):
        cells = []
        for name, shape in FUNCTIONS.items():
            errors = []
            for seed in range(seeds):
                rng = np.random.default_rng(seed)
                shift, turn = (
                    rng.uniform(-1, 1, dimension),
                    stats.ortho_group.rvs(dimension, random_state=rng),
                )

                def function(x, shape=shape, shift=shift, turn=turn):
                    return shape(turn @ (x - shift))

                live = deportfolio.minimize(function, [(-2, 2)] * dimension, budget=budget, seed=seed)
                errors.append([day_by_day(function, dimension, budget, seed), live.fun])
            daily, live = np.log10(np.maximum(errors, 1e-8)).mean(axis=0)
            cells.append(f"{name} {daily:.1f}, {live:.1f}")
        print(f"D = {dimension}, {budget} evaluations:", " | ".join(cells), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["studies", "days"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--results", type=Path, default=Path("build/campaigns.json"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if arguments.part == "studies":
        studies(arguments.seeds, arguments.results)
    else:
        days(arguments.seeds)
