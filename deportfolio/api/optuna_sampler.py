"""A sampler for Optuna that keeps nothing but a seed: each trial is planned from the study's others."""

import secrets
from collections.abc import Sequence
from itertools import chain
from typing import Any
from zlib import crc32

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.samplers import BaseSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from deportfolio.api.adapters import whole_seed
from deportfolio.api.branches import in_turn, switches
from deportfolio.api.optuna_trials import PLAN, Space, kind_of, nearest, numbers_of, rows_of, space_of
from deportfolio.contract.variant import Array
from deportfolio.errors import DeportfolioError
from deportfolio.problems.sizes import resolve_budget
from deportfolio.problems.variables import Variables
from deportfolio.solving.onward import Rows, next_point

_RECENT = 8
"""So many of the latest trials show which parameters and ranges a study has now."""
_FEW = 10
"""A whole number with up to so many values may be a switch, as the number of layers is."""
_DRAWS = 100
"""So many random draws look for a value or a point that no trial has had."""
_FIRST_SPREAD = 1 / 3
"""A parameter's first value lies in this middle share of its range, to give its branch a fair try."""


class OptunaSampler(BaseSampler):
    """Plans each trial from the study's table of trials, with a surrogate and quadratic models.

    It has no other state, so it may be pickled, forked, or used by many processes on one study.

    Args:
        budget: How many trials the study will have in all, such as 300 or "30D". The search narrows as
            that number draws near, and goes on if there are more.
        seed: The same seed repeats a study whose trials run one at a time.
        noisy: True says that a trial's value varies from call to call, so that small steps are of no use.

    >>> import optuna
    >>> study = optuna.create_study(sampler=OptunaSampler(budget=60, seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=60)
    >>> round(study.best_params["x"], 4)
    2.0
    """

    def __init__(self, budget: int | str = "100D", seed: Any = None, *, noisy: bool | None = None) -> None:
        resolve_budget(budget, 1)
        self._budget, self._noisy = budget, noisy
        self._seed = secrets.randbits(64) if seed is None else whole_seed(seed)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A sampler that release 0.2 pickled has a generator in place of the seed."""
        self._budget, self._noisy = state["_budget"], state["_noisy"]
        self._seed = state["_seed"] if "_seed" in state else whole_seed(state["_rng"])

    def reseed_rng(self) -> None:
        self._seed = secrets.randbits(64)

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        _refuse_several_objectives(study)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Space:
        space = space_of(_others(study, trial))
        return {name: distribution for name, distribution in space.items() if not distribution.single()}

    def sample_relative(self, study: Study, trial: FrozenTrial, search_space: Space) -> dict[str, Any]:
        trials = _others(study, trial)
        if not search_space or search_space.keys() <= trial.system_attrs.get("fixed_params", {}).keys():
            return {}
        # Processes that plan at the same moment read the same table, and would take the same local step.
        planning = (
            other for other in trials[-_RECENT:] if not (other.state.is_finished() or numbers_of(other))
        )
        racing = any(other.number < trial.number for other in planning)
        plan = _Planner(
            [other for other in trials if numbers_of(other)],
            search_space,
            -1.0 if study.direction == StudyDirection.MAXIMIZE else 1.0,
            resolve_budget(self._budget, len(search_space)),
            self._rng(trial),
            local=not (self._noisy or racing),
        ).plan()
        if trial.state == TrialState.RUNNING:
            study._storage.set_trial_system_attr(trial._trial_id, PLAN, plan)
        return {name: search_space[name].to_external_repr(number) for name, number in plan.items()}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """A parameter that is new, or whose planned value lies outside the range that it has this time."""
        earlier = [numbers_of(other) for other in _others(study, trial)]
        own = {
            name: trial.distributions[name].to_internal_repr(value) for name, value in trial.params.items()
        }
        twins = (numbers for numbers in earlier if numbers.keys() == {*own, param_name})
        taken = {numbers[param_name] for numbers in twins if own.items() <= numbers.items()}
        planned = trial.system_attrs.get(PLAN, {}).get(param_name)
        rng = self._rng(trial, param_name)
        for attempt in range(_DRAWS):
            spread = 1.0 if attempt or any(param_name in numbers for numbers in earlier) else _FIRST_SPREAD
            number = _draw(param_distribution, rng, spread) if attempt or planned is None else planned
            if (number := nearest(param_distribution, number)) not in taken:
                break
        return param_distribution.to_external_repr(number)

    def _rng(self, trial: FrozenTrial, name: str = "") -> np.random.Generator:
        return np.random.default_rng([self._seed, trial.number + 1, crc32(ascii(name).encode())])


class _Planner:
    """Chooses a branch of the space, and the next point among that branch's parameters."""

    def __init__(
        self,
        trials: Sequence[FrozenTrial],
        space: Space,
        sign: float,
        budget: int,
        rng: np.random.Generator,
        local: bool,
    ) -> None:
        self._trials, self._space, self._names = trials, space, list(space)
        self._budget, self._rng, self._local = budget, rng, local
        self._rows = rows = rows_of(trials, self._names, sign)
        order = np.lexsort((rows.f, np.where(rows.f < np.inf, rows.violation, np.inf)))
        self._ranks = np.argsort(order).astype(float)
        # A trial that failed or was pruned at once may have ended before it had asked for everything.
        self._whole = np.isfinite(rows.f) if np.isfinite(rows.f).any() else np.ones(len(trials), bool)
        had = ~np.isnan(rows.x)
        shapes = np.unique(had[self._whole], axis=0)
        self._cut_short = ~np.any(np.all(had[:, None] >= shapes, axis=2), axis=1)
        self._usual = self._filled(self._anywhere(), np.ones(len(trials), bool))

    def _anywhere(self) -> Array:
        return np.array([_draw(distribution, self._rng) for distribution in self._space.values()])

    def _filled(self, x: Array, among: Any) -> Array:
        """`x`, with each parameter as in the best of those trials that have it."""
        known = np.vstack([self._rows.x[among][self._ranks[among].argsort()], x])
        filled: Array = known[np.isnan(known).argmin(axis=0), np.arange(len(x))]
        return filled

    def plan(self) -> dict[str, float]:
        x, levels = self._rows.x, {}
        for column, distribution in enumerate(self._space.values()):
            axis = (kind := kind_of(distribution)).axis()
            if axis.categorical or axis.levels <= _FEW:
                levels[column] = kind.numbers(np.arange(axis.lower, axis.upper + 1))
        levels = {column: levels[column] for column in switches(x[self._whole], levels)}
        progress = min(len(x) / self._budget, 1.0)
        branches = in_turn(x, self._ranks, levels, progress) if levels else [({}, np.ones(len(x), bool))]
        points = (point for branch in branches if (point := self._in_branch(*branch)) is not None)
        # The switches are a guess, so a small space may have points left when its branches have none.
        draws = filter(self._is_new, (self._anywhere() for _ in range(_DRAWS)))
        point = next(chain(points, draws), self._anywhere())
        return {
            name: nearest(distribution, float(number))
            for (name, distribution), number in zip(self._space.items(), point, strict=True)
        }

    def _is_new(self, point: Array) -> bool:
        """A trial is repeated by any point that agrees with it on the parameters that it had."""
        x, point = self._rows.x, point.copy()
        for i, distribution in enumerate(self._space.values()):
            if isinstance(distribution, CategoricalDistribution):
                point[i] = nearest(distribution, point[i])
        same = np.isclose(x, point, rtol=1e-14, atol=0) | np.isnan(x)
        return not (same.all(axis=1) & ~self._cut_short).any()

    def _in_branch(self, setting: dict[int, float], members: Any) -> Array | None:
        base = self._filled(self._usual, members)
        base[list(setting)] = list(setting.values())
        shown = members & self._whole if (members & self._whole).any() else members
        latest = np.union1d(np.flatnonzero(shown)[-_RECENT:], np.flatnonzero(members)[-_RECENT:])
        recent = space_of(self._trials[i] for i in latest)
        free = [i for i, name in enumerate(self._names) if name in recent and i not in setting]
        if not free:
            return base if self._is_new(base) else None
        box = Variables([kind_of(recent[self._names[i]]) for i in free])
        rows = self._rows._replace(x=self._rows.x[:, free])
        # Until a branch has enough trials with just these parameters, it learns from those that have most.
        exact = members & np.all(~np.isnan(self._rows.x) == np.isin(self._names, list(recent)), axis=1)
        if exact.sum() > len(free) + 1:
            members = exact | (members & ~np.isfinite(rows.f))
        else:
            members = members | (np.isnan(rows.x).mean(axis=1) < 0.5)
        rows = rows.take(members)
        codes = box.codes(np.where(np.isnan(rows.x), base[free], rows.x))
        rows = Rows(codes, *rows[1:]).take(np.flatnonzero(box.holds(codes).all(axis=1)))

        def whole(codes: Array) -> Array:
            point = base.copy()
            point[free] = box.numbers(codes)
            return point

        budget = round(self._budget * (len(rows.f) + 1) / (len(self._trials) + 1))
        found = next_point(box, rows, budget, self._rng, self._local, lambda x: self._is_new(whole(x)))
        return None if found is None else whole(found)


def _draw(distribution: Any, rng: np.random.Generator, spread: float = 1.0) -> float:
    """A number at random, from the middle share `spread` of an ordered range."""
    if isinstance(distribution, CategoricalDistribution):
        return nearest(distribution, float(rng.integers(len(distribution.choices))))
    half = (distribution.step or 0) / 2
    low, high = distribution.low - half, distribution.high + half
    u = 0.5 + spread * (rng.random() - 0.5)
    number = low ** (1 - u) * high**u if distribution.log else low * (1 - u) + high * u
    return nearest(distribution, float(number))


def _others(study: Study, trial: FrozenTrial) -> list[FrozenTrial]:
    """The study's other trials. Under Hyperband, its `get_trials` would give those of one bracket only."""
    _refuse_several_objectives(study)
    trials = study._storage.get_all_trials(study._study_id, deepcopy=False)
    return [other for other in trials if other.number != trial.number and other.state != TrialState.WAITING]


def _refuse_several_objectives(study: Study) -> None:
    if len(study.directions) > 1:
        raise DeportfolioError(
            f"OptunaSampler takes one objective, and this study has {len(study.directions)}; "
            "combine them, make all but one constraints, or use a sampler such as NSGAIISampler"
        )
