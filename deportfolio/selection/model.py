"""The model of one kind of problem: it predicts each preset's regret, and knows when not to be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.npz import Arrays
from deportfolio.contract.presets import Preset
from deportfolio.contract.variant import Array
from deportfolio.experiments.scores import gains
from deportfolio.selection.features import GROUPS, NAMES, UNKNOWN
from deportfolio.selection.forest import Forest
from deportfolio.selection.relay import Relay
from deportfolio.selection.table import Column, TrainingTable

TASK_FEATURES = len(GROUPS["task"])
"""The first features are dimension and budget; the fallback sees only those."""
USED_GROUPS = (
    "task",
    "kind",
    "feasibility",
    "descent",
    "transect",
    "setting",
    "minima",
    "scan",
    "swap",
    "look",
    "form",
)
"""The classic groups add nothing to these in benchmarks/ablation.py."""
MIN_AGREEMENT = 0.5
"""Unless more than this share of the trees backs the favourite, the fallback decides."""
LEAF, SHARE = 5, 0.5
"""The fewest rows in a leaf, and the share of the features that a split weighs."""
FALLBACK_LEAF, BLEND = 25, 1 / 3
"""The fewest rows in a leaf of the fallback, and its share in every prediction. Large budgets have few rows,
and a forest that sees every feature mixes them with similar landscapes at smaller budgets."""
_FAR_QUANTILE = 0.99
_FAR_DECADES = 0.31
"""A dimension or budget more than twice outside the range of the training data is far."""
_BYSTANDER = 1e-3
"""The weight, in choosing splits, of a preset outside the portfolio: it has no say in what `auto` does."""


class Verdicts(NamedTuple):
    """What the model says of some problems, a row each."""

    choice: NDArray[np.intp]
    regret: Array
    """(rows, presets) decades of error expected above the best preset, from the forest that decided."""
    agreement: Array
    """The share of trees with the favourite ahead of the fallback or, if it is that, the runner-up."""
    unsure: NDArray[np.bool_]
    far: NDArray[np.bool_]


class Predictions(NamedTuple):
    """The decades of error by which each preset is expected to end above the portfolio's mean."""

    by_tree: Array
    """(rows, trees, presets)"""
    by_task: Array
    """(rows, presets), from dimension and budget alone."""
    far: NDArray[np.bool_]

    def verdicts(self, allowed: NDArray[np.bool_]) -> Verdicts:
        """Choose among the `allowed` presets, which may differ from row to row."""
        barred = np.where(allowed, 0, np.inf)
        expected, default = self.by_tree.mean(axis=1) + barred, self.by_task + barred
        ranked, rows = expected.argsort(axis=1, kind="stable"), np.arange(len(expected))
        favourite, safe = ranked[:, 0], default.argmin(axis=1)
        rival = np.where(favourite == safe, ranked[:, min(1, expected.shape[1] - 1)], safe)
        ahead, behind = self.by_tree[rows, :, favourite], self.by_tree[rows, :, rival]
        alone = np.isfinite(expected).sum(axis=1) == 1
        agreement = np.where(alone, 1.0, np.mean((ahead < behind) + 0.5 * (ahead == behind), axis=1))
        unsure = agreement <= MIN_AGREEMENT
        regret = np.where((self.far | unsure)[:, None], default, expected)
        regret -= regret.min(axis=1, keepdims=True)
        return Verdicts(regret.argmin(axis=1), regret, agreement, unsure, self.far)


@dataclass(frozen=True)
class Model:
    columns: list[Column]
    features: list[str]
    forest: Forest
    fallback: Forest
    examples: NDArray[np.float16]
    """The features of the training rows."""
    reach: float
    """The distance from the nearest example beyond which a problem is far."""
    blend: float = 0.0
    """The fallback's share in the predictions of the trees."""
    relay: Relay | None = None
    """It chooses again between turns. Without one, the first choice holds."""

    @property
    def presets(self) -> list[Preset]:
        """The portfolio."""
        return [column.preset for column in self.columns if column.use == "portfolio"]

    @classmethod
    def fit(
        cls,
        table: TrainingTable,
        rows: NDArray[np.bool_],
        seed: int = 0,
        groups: Sequence[str] = USED_GROUPS,
        trees: int = 120,
    ) -> "Model":
        """Learn from these rows of the table, with these groups of features."""
        names = [name for name in NAMES if name.partition(".")[0] in groups]
        places = table.used_for("portfolio", "among")
        columns = [table.columns[place] for place in places]
        members = np.array([column.use == "portfolio" for column in columns])
        x = _named(table.features[rows], names)
        leads = _leads(x, table.merits()[rows][:, places], members, seed)
        # A row that the probe solves has nothing to teach: no choice there matters.
        taught = ~table.solved[rows] | table.solved[rows].all()
        known, leads, weights = x[taught], leads[taught], np.where(members, 1, _BYSTANDER)
        forest = Forest.fit(known, leads, trees=trees, leaf=LEAF, share=SHARE, seed=seed, weights=weights)
        tasks = known[:, :TASK_FEATURES]
        fallback = Forest.fit(
            tasks, leads, trees=trees // 2, leaf=FALLBACK_LEAF, share=1.0, seed=seed, weights=weights
        )
        examples = x.astype(np.float16)
        families = np.array(table.families)[rows]
        sample = slice(None, None, max(1, len(x) // 500))
        apart = np.where(families[sample, None] == families, np.inf, _distances(x[sample], examples))
        reach = float(np.quantile(np.minimum(apart.min(axis=1), 1.0), _FAR_QUANTILE))
        return cls(columns, names, forest, fallback, examples, reach, BLEND)

    def serving(self, x: Array) -> NDArray[np.bool_]:
        """(rows, presets) whether the budget suits it. The rows of `x`, here and below, hold all `NAMES`."""
        low, high = np.array([(one.min_budget, one.max_budget or np.inf) for one in self.columns]).T
        # The slack keeps a budget on a limit inside it, as the table stores features in single precision.
        budgets = 10 ** _named(x, ["task.budget"])
        within: NDArray[np.bool_] = (low * (1 - 1e-5) <= budgets) & (budgets <= high * (1 + 1e-5))
        return within

    def eligible(self, x: Array) -> NDArray[np.bool_]:
        """Whether `auto` may choose it."""
        allowed: NDArray[np.bool_] = self.serving(x) & [column.use == "portfolio" for column in self.columns]
        return allowed

    def predict(self, x: Array) -> Predictions:
        x = _named(x, self.features)
        task, known = x[:, :TASK_FEATURES], self.examples[:, :TASK_FEATURES]
        outside = (task < known.min(axis=0) - _FAR_DECADES) | (task > known.max(axis=0) + _FAR_DECADES)
        far = outside.any(axis=1) | (_distances(x, self.examples).min(axis=1) > self.reach)
        by_task = self.fallback.predict(x)
        by_tree = (1 - self.blend) * self.forest.by_tree(x) + self.blend * by_task[:, None]
        return Predictions(by_tree, by_task, far)

    def judge(self, x: Array) -> Verdicts:
        """What `auto` chooses."""
        return self.predict(x).verdicts(self.eligible(x))

    def header(self) -> dict[str, Any]:
        presets = [column.header() for column in self.columns]
        header = {"presets": presets, "features": self.features, "reach": self.reach, "blend": self.blend}
        return header | ({"relay": self.relay.header()} if self.relay else {})

    def arrays(self, prefix: str) -> Arrays:
        return {
            **self.forest.arrays(f"{prefix}.forest."),
            **self.fallback.arrays(f"{prefix}.fallback."),
            f"{prefix}.examples": self.examples,
            **(self.relay.arrays(f"{prefix}.relay") if self.relay else {}),
        }

    @classmethod
    def restore(cls, header: dict[str, Any], arrays: Arrays, prefix: str) -> "Model":
        forest, fallback = (
            Forest.from_arrays(arrays, f"{prefix}.{name}.") for name in ("forest", "fallback")
        )
        columns = [Column.restore(entry) for entry in header["presets"]]
        examples, blend = arrays[f"{prefix}.examples"], header.get("blend", 0.0)
        relay = Relay.restore(header["relay"], arrays, f"{prefix}.relay") if "relay" in header else None
        return cls(columns, header["features"], forest, fallback, examples, header["reach"], blend, relay)


def _named(x: Array, names: Sequence[str]) -> Array:
    return x[:, [NAMES.index(name) for name in names]]


def _leads(x: Array, scores: Array, members: NDArray[np.bool_], seed: int) -> Array:
    """`scores` less the row's mean, damped: trees learn what sets presets apart, not how hard a row is.

    A run that was not made is predicted from the features and the complete columns, and taken to be worse by
    the standard error of its column, so that a few lucky runs win nothing.
    """
    gaps = np.isnan(scores)
    complete = members & ~gaps.any(axis=0)
    leads = -gains(scores[:, complete].mean(axis=1, keepdims=True) if complete.any() else 0, scores)
    clues = np.column_stack([x, leads[:, complete]])
    patterns, alike = np.unique(gaps, axis=1, return_inverse=True)
    for number, missing in enumerate(patterns.T):
        columns = alike.ravel() == number
        if missing.all():
            leads[:, columns] = np.nanmax(leads, initial=0.0)
        elif missing.any():
            made = leads[~missing][:, columns]
            forest = Forest.fit(clues[~missing], made, trees=40, leaf=5, share=0.5, seed=seed)
            standard_error = made.std(axis=0) / np.sqrt(len(made))
            leads[np.ix_(missing, columns)] = forest.predict(clues[missing]) + standard_error
    return leads


def _distances(x: Array, examples: NDArray[np.float16]) -> Array:
    """Root mean square differences, with each feature in units of its range among the examples."""
    known = examples.astype(float)
    measured = np.where(known == UNKNOWN, np.nan, known)
    low, high = np.fmin.reduce(measured, initial=15.0), np.fmax.reduce(measured, initial=-15.0)
    a, b = (np.clip((points - low) / np.maximum(high - low, 1e-3), -0.25, 2) for points in (x, known))
    squares = (a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a @ b.T
    distances: Array = np.sqrt(np.maximum(squares, 0) / x.shape[1])
    return distances
