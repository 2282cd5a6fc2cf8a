"""From a probe to a ranked portfolio."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.parameters import Value
from deportfolio.contract.presets import SETTINGS, Preset
from deportfolio.contract.registry import registry
from deportfolio.errors import DeportfolioError
from deportfolio.reports.choice import selection_text
from deportfolio.selection.affordable import affordable
from deportfolio.selection.explanation import moving_facts
from deportfolio.selection.features import NAMES, features
from deportfolio.selection.landscape import TASK, describe_landscape, seems_solved, trusted
from deportfolio.selection.model import Model, Verdicts
from deportfolio.selection.recipe import KINDS
from deportfolio.selection.selector import Selector
from deportfolio.solving.evaluation.evaluator import Evaluator
from deportfolio.solving.result import standing_of
from deportfolio.solving.run import Run
from deportfolio.solving.search.probe import Probe

T = TypeVar("T")


@dataclass(frozen=True)
class Selection:
    """What `select` found."""

    preset: str
    variant: str
    params: dict[str, Value]
    polish: float
    restarts: bool
    ranking: list[dict[str, Any]]
    """Best first: each preset's name, variant, params and settings; the variant's paper; about, which says
    where it wins; and regret, which is the decades of error that it is expected to end above the first."""
    confidence: float
    """The share of the model's trees that back its favourite against the alternative; 0.5 is a toss-up."""
    fallback: bool
    """Whether the choice rests on dimension and budget alone."""
    reason: str
    landscape: list[str]
    nfev: int
    budget: int
    selector: str
    unknown_variants: list[str]
    """Installed variants that the selector has never tried."""
    features: dict[str, float] = field(repr=False)
    why: list[str]
    """Up to three measured facts that moved the choice, the weightiest first."""
    fun: float
    """The best value so far, at `x`; NaN if every point has failed."""
    x: list[float]
    feasible: bool
    seems_solved: bool
    """Whether local searches from different starts ended in one smooth minimum, with no sign of another."""
    variables: dict[str, Any] = field(default_factory=dict)
    """`x` by name, if the variables have names or listed values."""

    def __repr__(self) -> str:
        return selection_text(self)


def rank(selector: Selector, run: Run, among: list[str] | None = None, explain: bool = False) -> Selection:
    """Probe the problem of `run`, and rank the portfolio, or else the presets and variants `among`.

    Unless `explain`, `why` and `landscape` stay empty and features that the model does not use may stay
    unknown, since they take longer than a cheap problem's whole probe.
    """
    evaluator = run.evaluator
    _named(selector, KINDS[evaluator.constrained], among)  # refuse before any evaluation is spent
    probe = run.probe()
    kind = KINDS[evaluator.constrained]  # the objective's dict may have brought constraints
    model, named = selector.models[kind], _named(selector, kind, among)
    wanted = NAMES if explain else model.features
    measured = _or_else(lambda: features(probe, evaluator, wanted), features(Probe(), evaluator))
    x = np.array([list(measured.values())])
    allowed = _narrowed(named, model.serving(x)[0])
    pairs = zip(allowed, model.columns, strict=True)
    allowed = _narrowed(allowed, [ok and affordable(column.preset, evaluator) for ok, column in pairs])
    verdict = model.predict(x).verdicts(allowed)
    regret = verdict.regret[0]
    ranking = [
        {
            "preset": (one := model.columns[i]).preset.label,
            **one.preset.table(),
            "paper": _paper(one.preset.variant),
            "about": one.about,
            "regret": r,
        }
        for i in np.argsort(regret, kind="stable")
        if (r := float(regret[i])) < np.inf
    ]
    fallback, why = len(ranking) > 1 and bool(verdict.far[0] or verdict.unsure[0]), []
    if explain and fallback:
        why = [topic.say(measured) for topic in TASK]
    elif explain and len(ranking) > 1:
        winner = int(verdict.choice[0])
        why = _or_else(
            lambda: moving_facts(model, measured, winner, allowed, trusted(measured, evaluator)), []
        )
    standing, landscape, reason = standing_of(run), [], _reason(model, verdict, len(ranking))
    if explain:
        if model.relay and (others := sorted({one.engine for one in model.relay.offer(run, among)})):
            reason += f" A run chooses again as it goes, and may give turns to {', '.join(others)}."
        landscape = _or_else(
            lambda: describe_landscape(measured, evaluator), ["The probe could not be described."]
        )
    return Selection(
        **{key: ranking[0][key] for key in ("preset", "variant", "params", "polish", "restarts")},
        ranking=ranking,
        confidence=float(verdict.agreement[0]),
        fallback=fallback,
        reason=reason,
        landscape=landscape,
        nfev=evaluator.nfev,
        budget=evaluator.limits.budget + evaluator.limits.held_back,
        selector=selector.source,
        unknown_variants=[name for name in registry().variants if name not in selector.considered],
        features=measured,
        why=why,
        fun=float(standing["fun"]),
        x=standing["x"].tolist(),
        feasible=bool(standing["feasible"]),
        seems_solved=seems_solved(measured),
        variables=standing.get("variables", {}),
    )


def chosen_preset(selection: Selection, changes: Mapping[str, Any] | None = None) -> Preset:
    """The first of the ranking, with `changes` to its settings."""
    first, changes = selection.ranking[0], changes or {}
    settings = {name: changes.get(name, first[name]) for name in SETTINGS}
    local = first.get("polish_params", {}) | {
        name: value for name, value in changes.items() if name not in SETTINGS
    }
    return Preset(selection.variant, selection.params, name=selection.preset, **settings).updated(local)


def on_offer(selector: Selector, kind: str, evaluator: Evaluator, among: list[str] | None) -> list[Preset]:
    """The presets that could be chosen at this budget, if the problem proves to be of this kind."""
    model, task = selector.models[kind], np.array([list(features(Probe(), evaluator).values())])
    try:
        allowed = _narrowed(_named(selector, kind, among), model.serving(task)[0])
    except DeportfolioError:  # `rank` says why, if the problem is of this kind
        return []
    return [column.preset for column in compress(model.columns, allowed)]


def _named(selector: Selector, kind: str, among: list[str] | None) -> NDArray[np.bool_]:
    """The presets that may be chosen, and can run."""
    columns = selector.models[kind].columns
    named = np.array(
        [
            (column.preset.variant in among or column.preset.label in among)
            if among
            else column.use != "among"
            for column in columns
        ]
    )
    if among and not named.any():
        raise DeportfolioError(f"{selector.source} has none of {', '.join(among)} for {kind} problems")
    obstacles = {i: why for i in np.flatnonzero(named) if (why := columns[i].obstacle())}
    named[list(obstacles)] = False
    if not named.any():
        reasons = "; ".join(f"{columns[i].preset.label}: {why}" for i, why in obstacles.items())
        raise DeportfolioError(f"{selector.source} has no preset on offer that can run ({reasons})")
    return named


def _paper(variant: str) -> str:
    paper = vars(registry().variant(variant)).get("paper")
    return paper if isinstance(paper, str) else ""


def _narrowed(allowed: NDArray[np.bool_], wanted: Any) -> NDArray[np.bool_]:
    """Those of the `allowed` presets that are `wanted`, or all of them if none is."""
    both: NDArray[np.bool_] = allowed & wanted
    return both if both.any() else allowed


def _reason(model: Model, verdict: Verdicts, choices: int) -> str:
    default, confidence = "so this is the best preset for its dimension and budget", verdict.agreement[0]
    if choices == 1:
        reason = "It is the only preset on offer for such a problem."
    elif verdict.far[0]:
        reason = f"The problem is unlike the training problems, {default}."
    elif verdict.unsure[0]:
        reason = f"The model is unsure ({confidence:.0%} of its trees agree), {default}."
    else:
        reason = f"{confidence:.0%} of the model's trees back this choice."
    if absent := [one.preset.label for one in model.columns if one.use == "portfolio" and one.obstacle()]:
        reason += f" Left out because their plugins are missing or have changed: {', '.join(absent)}."
    return reason


def _or_else(explain: Callable[[], T], fallback: T) -> T:
    """What only explains a probe must not end the run that paid for it."""
    try:
        return explain()
    except Exception as error:
        logging.getLogger("deportfolio").warning("Part of the probe could not be interpreted: %r", error)
        return fallback
