"""The probe's findings as sentences. They explain; the model reads the numbers.

A few points can show that something occurs, such as a ridge or an interaction, but not that it never does. So
a sentence reports what was found, and says how little was tried where nothing was.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.variant import Array
from deportfolio.problems.variables import Variables
from deportfolio.selection.features import QUIET, UNKNOWN
from deportfolio.solving.evaluation.evaluator import Evaluator
from deportfolio.solving.evaluation.points import concatenate, order

Seen = Mapping[str, float]
"""The features that could be measured."""

# Decades by which a tenth of the step cuts the second difference: 2 if smooth, 1 at a kink, 0 at a jump.
_SMOOTH, _KINKED = 1.6, 0.5
_FACETED = 3.0
"""On a slope, curvature vanishes this suddenly only when the step no longer reaches a kink."""
_STRAIGHT = -8.0
"""Decades of the sample's spread, below which a second difference is rounding."""
_PLATEAUS = 0.2
"""Of neighbouring values, the share that must be equal. Reals are never so by chance."""
_FLAT = 0.5
"""Of the steps from a point, the share that must leave its value alone. Rounding explains the shortest."""
_NO_INTERACTION, _INTERACTION = -5.0, -3.0
"""Decades of the change in value. An interaction between the two may be a weak one or rounded output."""
_NO_GAIN = -10.0
"""The least value of the features that measure a descent's late gains."""
_SAME_VALUE = -8.0
"""The least value of the feature that compares the values at which descents ended."""
_LOOSE = 100
"""Bounds that reach this many times as far as a variable's good values are worth a remark."""
_NAMED = 5
_RIPPLED = 2
"""A line that changes from convex to concave or back more often than this is no simple well."""


class Topic(NamedTuple):
    """Some features, and what can be said of them; nothing, if there is nothing to remark."""

    prefixes: tuple[str, ...]
    say: Callable[[Seen], str]


def measured(features: Mapping[str, float]) -> Seen:
    return {name: value for name, value in features.items() if value != UNKNOWN}


def trusted(features: Mapping[str, float], evaluator: Evaluator) -> Seen:
    """The measured features, less those of tests that can have shown nothing of the problem."""
    seen, void = measured(features), tuple[str, ...]()
    if _is_level(seen):
        void = ("scan.", "transect.", "swap.", "descent.", "minima.", "look.", "setting.looseness")
    elif _has_shrunk(seen, evaluator):
        void = ("transect.", "setting.looseness", *(() if _uneven(seen) else ("scan.",)))
    return {name: value for name, value in seen.items() if not name.startswith(void)}


def _is_level(seen: Seen) -> bool:
    """Whether the sample has one value, which no search has left."""
    return seen.get("kind.ties") == 1 and not seen.get("descent.drop")


def _has_shrunk(seen: Seen, evaluator: Evaluator) -> bool:
    """Whether most variables are heading for 0, so that tests at the best point's scale have no length."""
    if not seen.get("setting.looseness"):
        return False
    small, steady = _sizes(evaluator)
    return bool(np.mean(small & ~steady) >= 0.5)


def describe_landscape(features: Mapping[str, float], evaluator: Evaluator) -> list[str]:
    if evaluator.failures == evaluator.nfev > 0:
        return ["Every sampled point failed: the objective gave NaN or an infinity, or raised."]
    seen = trusted(features, evaluator)
    sentences = [*_said(_DOMAIN, seen), _size_of_noise(evaluator), *_said(_SHAPE, seen)]
    if not _is_level(seen) and _has_shrunk(measured(features), evaluator):
        sentences.append("The best points lie so near 0 that the tests around them show little of the shape.")
    if "descent.count" in seen:
        sentences += [_loose_bounds(evaluator), _reached_bounds(evaluator)]
    return [sentence for sentence in sentences if sentence] or ["The probe saw too little to say much."]


def _said(topics: tuple[Topic, ...], seen: Seen) -> list[str]:
    return [topic.say(seen) for topic in topics]


def _listed(texts: list[str]) -> str:
    return ", ".join(texts[:_NAMED]) + (f" and {len(texts) - _NAMED} more" if len(texts) > _NAMED else "")


def _size_of_noise(evaluator: Evaluator) -> str:
    if not evaluator.noisy:
        return ""
    if not evaluator.noise:
        return "It is taken to be noisy, though no repeated point has changed its value."
    return f"It is noisy: a few repeats had a standard deviation of {evaluator.noise:.2g}."


def _reached_bounds(evaluator: Evaluator) -> str:
    """The feature `descent.on_bounds` will not do for this: it counts the edges of a narrowed box too."""
    assert evaluator.best
    box = evaluator.problem.variables
    reached = np.flatnonzero(box.on_bound(evaluator.best.x) & (box.lower < box.upper))
    return (
        f"The best point has {_listed([box.names[i] for i in reached])} on a bound." if len(reached) else ""
    )


def _sizes(evaluator: Evaluator) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which variables of the best point are small beside their bounds, and which keep one size near it."""
    assert evaluator.best
    box, best, every = evaluator.problem.variables, evaluator.best.x, concatenate(evaluator.record.earlier)
    good = box.numbers(every.x[order(every)[: max(4 * (len(best) + 1), len(every.f) // 10)]])
    value, sized = box.numbers(best), ~(box.log | box.periodic | box.categorical)
    small = sized & (np.abs(value) < _reach(box) / _LOOSE)
    return small, np.all(np.abs(good - value) < np.abs(value) / 2, axis=0)


def _reach(box: Variables) -> Array:
    return np.asarray(np.abs(box.numbers(np.array([box.lower, box.upper]))).max(axis=0))


def _loose_bounds(evaluator: Evaluator) -> str:
    """A variable that is heading for 0 is small beside any bounds, so it must also have kept one size."""
    assert evaluator.best
    box, best, (small, steady) = evaluator.problem.variables, evaluator.best.x, _sizes(evaluator)
    value, reach, loose = box.numbers(best), _reach(box), np.flatnonzero(small & steady & ~box.on_bound(best))
    loose = loose[np.argsort(np.abs(value[loose]) / reach[loose])]
    texts = [f"{box.names[i]} (near {value[i]:.3g}, bounds out to {reach[i]:.3g})" for i in loose]
    return f"The bounds look loose for {_listed(texts)}." if texts else ""


def seems_solved(features: Mapping[str, float]) -> bool:
    """Whether searches from different starts ended in one smooth minimum, with no sign of another."""
    seen = measured(features)
    agreed = seen.get("minima.agreement") == seen.get("minima.smooth") == seen.get("descent.feasible", 1) == 1
    return agreed and not (_uneven(seen) or seen.get("kind.integers") or seen.get("look.distinct"))


def _dimension(seen: Seen) -> str:
    count = round(10 ** seen.get("task.dimension", 0))
    return "There is one variable." if count == 1 else f"There are {count} variables."


def _budget(seen: Seen) -> str:
    return f"The budget is {10 ** seen.get('task.budget', 0):,.0f} evaluations for each variable."


def _batches(seen: Seen) -> str:
    size = round(10 ** seen.get("setting.batch", 0))
    return f"Points are evaluated {size} at a time." if size > 1 else ""


def _integers(seen: Seen) -> str:
    return f"{share:.0%} of the variables are discrete." if (share := seen.get("kind.integers")) else ""


def _start(seen: Seen) -> str:
    return (
        f"The start beats {1 - seen['setting.start']:.0%} of the sample." if "setting.start" in seen else ""
    )


def _failures(seen: Seen) -> str:
    return f"{seen['kind.failed']:.0%} of the sampled points failed." if seen.get("kind.failed") else ""


def _feasibility(seen: Seen) -> str:
    if (share := seen.get("feasibility.feasible")) is None:
        return ""
    if share:
        return f"About {max(share, 0.01):.0%} of the sample is feasible."
    rescued = ", but local search found one" if seen.get("descent.feasible") else ""
    return f"No sampled point was feasible{rescued}."


def _noise(seen: Seen) -> str:
    return "It is noisy." if seen.get("setting.noise", QUIET) > QUIET else ""


def _shape(seen: Seen) -> str:
    if _is_level(seen):
        return "The objective had one value at every sampled point."
    if "scan.humps" not in seen or seen.get("kind.integers"):  # discrete variables put steps into any line
        return ""
    if _uneven(seen):
        return "A line from a good point crosses ridges, ripples or steps, so there may be many minima."
    if seen.get("scan.concave", 1):
        return "The one or two lines that were scanned cross no ridge, but it is not convex."
    return "Along the one or two lines that were scanned it is convex, as one bowl would be."


def _uneven(seen: Seen) -> bool:
    return seen.get("scan.humps", 0) > 0 or seen.get("scan.inflections", 0) > _RIPPLED


def _texture(seen: Seen) -> str:
    if seen.get("kind.integers") == 1 or _is_level(seen):
        return ""
    if seen.get("kind.ties", 0) > _PLATEAUS:
        return "Many sampled points share a value, as on steps or plateaus."
    # The short line moves no variable that is on a bound, so in a corner it has no length.
    if (
        "transect.best_middle" not in seen
        or seen.get("descent.on_bounds", 0) + seen.get("kind.integers", 0) >= 1
    ):
        return ""
    if seen.get("transect.best_flat", 0) > _FLAT:
        return "Around a good point its value stays the same, as on steps or plateaus."
    middle, fine = seen["transect.best_middle"], seen.get("transect.best_fine", 0)
    if seen.get("transect.best_lower") and max(middle, seen.get("transect.best_coarse", 0)) > _FACETED:
        return "Around a good point it seems to have kinks between flat faces."
    if middle > _SMOOTH or seen.get("transect.best_bend", 0) < _STRAIGHT:
        return "Around a good point it is smooth, on the one short line that was tried."
    if max(middle, fine) > _KINKED:
        return "Around a good point it seems to have kinks or fine ripples."
    return "Around a good point it jumps, or rounding blurs it."


def _interaction(seen: Seen) -> str:
    if (size := seen.get("swap.interaction")) is None or _NO_INTERACTION <= size <= _INTERACTION:
        return ""
    if size > _INTERACTION:
        return "Some variables interact."
    return "Three exchanges of variables showed no interaction, but so few can miss one."


def _descents(seen: Seen) -> str:
    if "descent.count" not in seen:
        return ""
    if not seen.get("descent.finished"):
        if seen.get("descent.last_quarter", _NO_GAIN) > _NO_GAIN:
            return "A local search was still making progress when its share of the probe ended."
        return "A local search had stopped gaining when its share of the probe ended."
    if "minima.agreement" not in seen:
        return "A local search came to rest."
    if seen["minima.agreement"] == 1:
        return "Local searches from different starts agreed."
    apart = seen.get("descent.disagreement", _SAME_VALUE) > _SAME_VALUE
    return "Local searches from different starts ended in different places." if apart else ""


def _look(seen: Seen) -> str:
    if "look.hops" not in seen:
        return ""
    count = round(10 ** seen["look.hops"])
    if seen.get("look.finished", 0) < 0.5:
        return "Most further local searches were too slow to come to rest."
    if not (others := round(seen.get("look.distinct", 0) * count)):
        return f"Of {count} further starts, none led to another minimum."
    gaining = ", and were still finding better ones" if seen.get("look.last_gain", 0) > 0.5 else ""
    return f"{count} further starts led to {others} other {'minimum' if others == 1 else 'minima'}{gaining}."


def _looseness(seen: Seen) -> str:
    return "The best point is far smaller than the bounds." if seen.get("setting.looseness", 0) > 1 else ""


_DOMAIN = (Topic(("kind.failed",), _failures), Topic(("feasibility.",), _feasibility))
_SHAPE = (
    Topic(("scan.",), _shape),
    Topic(("transect.", "kind.ties"), _texture),
    Topic(("swap.",), _interaction),
    Topic(("descent.", "minima."), _descents),
    Topic(("look.",), _look),
)
TASK = (Topic(("task.dimension",), _dimension), Topic(("task.budget",), _budget))
TOPICS = (
    *TASK,
    Topic(("setting.batch",), _batches),
    Topic(("kind.integers",), _integers),
    Topic(("setting.start",), _start),
    Topic(("setting.noise",), _noise),
    Topic(("setting.looseness",), _looseness),
    *_DOMAIN,
    *_SHAPE,
)
