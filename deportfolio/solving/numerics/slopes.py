"""The slopes of a fit's residuals along one parameter, by steps that follow the model's measured response.

A *trial* evaluates two points about one step from the centre. The parabola through the three gives a slope,
and a *bend*: how much the slopes on the two sides differ from it. Rounding makes a bend that falls as the
step grows, and curvature one that rises. So the search moves the step towards the least bend, and takes the
two neighbouring steps whose slopes agree best. What they still differ by is the error of the slope.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from deportfolio.contract.variant import Array

_OFFSETS = (1.0, -0.618, 1.618, -1.618)
"""In steps, the first two that can be evaluated. They are unequal, or a rounded input could look straight."""
_ULPS = 100
"""The shortest step, in units of the parameter's last place."""
_STRAIGHT = 0.5
"""A trial whose bend is above this share of its slope says nothing about the slope."""
_FINE = 1e-3
"""Until its error is below this, a slope may take more than its share of the evaluations."""
_EXACT = 1e-14
_APART = 4.0
"""Two steps must differ by about this factor for one to check the other."""
_NO_EFFECT = 0.1
"""A change of the residuals by this share of their scatter is one that the data cannot notice."""


class Slope(NamedTuple):
    """The derivatives with respect to one parameter."""

    residuals: Array
    error: float
    """As a share of their length. It is infinite if no step gave a slope."""
    step: float
    constraints: Array
    """Two rows: the constraints' derivatives, and their bends."""
    jumps: bool = False
    """Whether the residuals stay as they are up to some step, and then leap."""


class _Trial(NamedTuple):
    step: float
    slope: Array
    bend: Array
    share: float
    """The bend's length over the slope's; infinite where nothing changed or the model failed."""
    long: bool
    """Whether the model failed, or bent by more than rounding can explain."""


class SlopeSearch:
    """`change(value)` gives how the constraints, and after them the residuals, differ from those at `centre`.

    `counts` says how many there are of each. `ends` are the parameter's bounds, and `scatter` is the standard
    deviation of the residuals.
    """

    def __init__(
        self,
        change: Callable[[float], Array],
        centre: float,
        ends: tuple[float, float],
        counts: tuple[int, int],
        scatter: float,
    ) -> None:
        self._change, self._centre, self._ends, self._scatter = change, centre, ends, scatter
        (self._cut, self._count), self._spent, self._trials = counts, 0, list[_Trial]()
        self._limits: list[Array] = []
        down, up = centre - ends[0], ends[1] - centre
        self._shortest, self._longest = (
            _ULPS * math.ulp(centre),
            max(min(down, up), down / 2, up / 2, math.ulp(centre)),
        )

    @np.errstate(all="ignore")
    def run(self, step: float, share: int, most: int) -> Slope:
        """Begin with `step`. Spend `share` evaluations, or up to `most` on a slope that is hard to find."""
        first = self._try(min(max(step, self._shortest), self._longest), most)
        faint = length(first.slope) * (self._ends[1] - self._ends[0]) <= self._scatter
        if first.share > _STRAIGHT and faint and self._has_no_effect(most):
            return Slope(np.zeros(self._count), 0.0, first.step, self._constraints())
        best, error = first, first.share
        while step := self._next_step():
            climbing = step > self._trials[-1].step and error > _EXACT  # it is still leaving rounding behind
            if self._spent + 2 > (most if error > _FINE or climbing else share):
                break
            self._try(step, most)
            trials = self._trials
            best, error = min(map(_compared, trials, trials[1:]), key=lambda pair: pair[1])
            # Beside a trial that went astray, a straight one is checked by its own two sides.
            if sum(trial.share < _STRAIGHT for trial in trials) == 1:
                best = min(trials, key=lambda trial: trial.share)
                error = best.share
        if best.share > _STRAIGHT:
            jumps = any(
                b.long and b.step < _APART**3 * a.step and not a.slope.any() and np.isfinite(b.slope).all()
                for a, b in pairwise(self._trials)
            )
            return Slope(np.zeros(self._count), math.inf, first.step, self._constraints(), jumps)
        return Slope(best.slope, error, best.step, self._constraints())

    def _at(self, value: float) -> Array:
        self._spent += 1
        return self._change(value)

    def _try(self, step: float, most: int) -> _Trial:
        """Beside a bound or a point that fails, both points lie on the other side."""
        offsets, quotients = list[float](), list[Array]()
        for times in _OFFSETS:
            value = self._centre + times * step
            beyond_failure = abs(times) > 1 and not any(offset * times > 0 for offset in offsets)
            if not self._ends[0] <= value <= self._ends[1] or beyond_failure or self._spent >= most:
                continue
            if np.isfinite(change := self._at(value)).all():
                offsets.append(value - self._centre)
                quotients.append(change / offsets[-1])
                if len(offsets) == 2 or not change[self._cut :].any():
                    break
        if len(offsets) == 2:
            curvature = (quotients[0] - quotients[1]) / (offsets[0] - offsets[1])
            slope, bend = quotients[0] - curvature * offsets[0], curvature * step
        else:
            slope = quotients[0] if quotients else np.full(self._cut + self._count, np.nan)
            bend = slope * (np.nan if slope[self._cut :].any() else 0.0)
        self._limits.append(np.array([slope[: self._cut], bend[: self._cut]]))
        slope, bend = slope[self._cut :], bend[self._cut :]
        share = float(np.nan_to_num(length(bend) / length(slope), nan=np.inf, posinf=np.inf))
        trial = _Trial(step, slope, bend, share, not np.abs(bend).max() * step <= self._scatter)
        self._trials = sorted([*self._trials, trial], key=lambda each: each.step)
        return trial

    def _has_no_effect(self, most: int) -> bool:
        """Whether the parameter can go as far as a bound without the data noticing."""
        width = self._ends[1] - self._ends[0]
        return any(
            length(self._at(end)[self._cut :]) <= _NO_EFFECT * self._scatter
            for end in sorted(self._ends, key=lambda end: -abs(end - self._centre))
            if self._spent < most and abs(end - self._centre) > width / _APART**2
        )

    def _next_step(self) -> float:
        """The first of the steps worth trying that is not like one already tried; 0 if there is none."""
        steps, best = [trial.step for trial in self._trials], min(self._trials, key=lambda trial: trial.share)
        if best.share < _STRAIGHT:
            place = steps.index(best.step)
            # A bend that has fallen as the step grew is rounding, so the next step can be bolder.
            up = best.step * min(max((30 if place else 1) * _FINE / max(best.share, 1e-16), _APART), 1e4)
            down = best.step / min(max(10 * best.share / _FINE, _APART), 30)
            above = min([up, *(_between(best.step, step) for step in steps[place + 1 : place + 2])])
            below = max([down, *(_between(best.step, step) for step in steps[:place][-1:])])
            curved = place + 1 < len(steps) and (place == 0 or best.share < _FINE)
            wanted = [below, above] if curved or (best.long and best.share > _FINE) else [above, below]
        else:
            long = min((trial.step for trial in self._trials if trial.long), default=math.inf)
            short = max((step for step in steps if step < long), default=0.0)
            leap = 10.0 ** min(2 * len(steps), 12)
            wanted = [short * leap if long == math.inf else _between(short, long) or long / leap]
            # Large rounding errors and a faint feature look alike, so the other steps get their turn too.
            wanted += [steps[-1] * leap, steps[0] / leap]
        response = length(self._trials[-1].slope) * steps[-1]
        if 0 < response < _FINE**2 * self._scatter:  # go straight to a step that the data would notice
            wanted.insert(0, steps[-1] * self._scatter / response)
        for step in np.clip(wanted, self._shortest, self._longest).tolist():
            if all(max(step / other, other / step) > _APART / 2 for other in steps):
                return float(step)
        return 0.0

    def _constraints(self) -> Array:
        """For each constraint, the slope and bend of the trial in which it was straightest."""
        limits = np.array(self._limits)
        shares = np.nan_to_num(np.abs(limits[:, 1] / limits[:, 0]), nan=np.inf, posinf=np.inf)
        chosen: Array = np.nan_to_num(limits[shares.argmin(axis=0), :, np.arange(self._cut)].T)
        return chosen


def length(vector: Array) -> float:
    """The Euclidean norm, of numbers whose squares may be out of range."""
    largest = np.abs(vector).max(initial=0.0)
    return np.float64(largest * np.linalg.norm(vector / largest) if largest > 0 else largest)


def _between(a: float, b: float) -> float:
    return math.sqrt(a) * math.sqrt(b)


def _compared(short: _Trial, long: _Trial) -> tuple[_Trial, float]:
    """The better of two trials, and its error. A kink shows as a bend that would remain at a step of 0."""
    if max(short.share, long.share) > _STRAIGHT:
        return min(short, long, key=lambda trial: trial.share), math.inf
    ratio, size = short.step / long.step, length(long.slope)
    gap = length(short.slope - long.slope) / size
    kink = length(short.bend - ratio * long.bend) / (1 - ratio) / size
    # Curvature puts a central difference off by about the square of its bend.
    return long if gap > 3 * long.share**2 else short, max(gap, kink / 2)
