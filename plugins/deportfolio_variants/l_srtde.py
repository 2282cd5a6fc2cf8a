"""Stanovov and Semenkin, "Success Rate-based Adaptive Differential Evolution L-SRTDE for CEC 2024
Competition", CEC 2024."""

import math

import numpy as np

from deportfolio import Array, Batch, Float, Variant
from deportfolio.operators import (
    Flags,
    Memory,
    Population,
    Rows,
    Stream,
    Trials,
    below,
    compiled,
    normal,
    uniform,
)
from deportfolio_variants import common
from deportfolio_variants.elite import Elite


def rank_pressure(default: float) -> Float:
    return Float(default, low=0.01, high=20, tune=(0.5, 15), log=True, help="r1 weighs exp(-k_p · rank / N)")


def F_spread(default: float) -> Float:
    return Float(default, high=1, tune=(0.01, 0.3), log=True, help="Standard deviation of F")


class LSRTDE(Variant):
    """L-SRTDE: the success rate sets F and the greed; one population holds the newest points, one the best.

    Stanovov and Semenkin, 2024, following the authors' code. There a success enters the newest population
    before the next trial is made. Here a generation's trials are made together, each is judged against the
    parent it came from, and the successes then enter in the same order.
    """

    name = "l-srtde"
    N_max = common.population_size("20D", ("1D", "40D"))
    N_min = common.final_size()
    H = common.memory_size(5)
    p = common.greediness(0.7, "Share of the elite that pbest is drawn from while no trial succeeds")
    p_decay = Float(7.0, tune=(0, 12), help="That share is p · exp(-p_decay · success rate)")
    k_p = rank_pressure(3.0)
    F_base = Float(0.4, high=1, tune=(0.2, 0.8), help="Centre of F while no trial succeeds")
    F_gain = Float(0.25, high=1, tune=(0, 0.6), help="That centre rises by F_gain · tanh(5 · success rate)")
    sigma_F = F_spread(0.02)
    M_Cr = common.initial_Cr(1.0)
    sigma_Cr = common.Cr_spread(0.05)
    repair = common.bound_repair("redraw")

    epsilon = math.inf
    """Violations up to this count as none."""
    starts_sorted = True

    def initial_size(self) -> int:
        return self.N_max

    def start(self, batch: Batch) -> None:
        if self.starts_sorted:
            order = np.argsort(batch.f, kind="stable")
            batch = Batch(*(field[order] for field in batch))
        self.newest = Population(batch, spare=2 * self.N_max)  # always in the first rows, in writing order
        self.elite = Elite(self.newest)
        self.elite.add(batch, np.ones(self.N_max, np.bool_))
        self.elite.keep(self.N_max, self.epsilon)
        self.trials = Trials(self.newest, self.rng)
        self.memory = Memory(self.H, 1.0, self.M_Cr)
        self.success_rate = 0.5
        self.cursor = 0

    def ask(self) -> Array:
        trials, rows = self.trials, self.newest.rows
        self.newest.rank(self.epsilon)
        top = max(2, int(self.p * len(rows) * math.exp(-self.p_decay * self.success_rate)))
        _pick(trials.stream, trials.picks, rows, self.elite.rows, top, self.k_p)
        self.memory.sample(trials, self.sigma_Cr)
        _draw_F(trials.stream, self.F_centre(), self.sigma_F, trials.F, trials.Fw)
        return self.build()

    def F_centre(self) -> float:
        return min(self.F_base + self.F_gain * math.tanh(5 * self.success_rate), 1.0)

    def build(self) -> Array:
        return self.trials.build(repair=self.repair)

    def tell(self, batch: Batch) -> None:
        trials, newest = self.trials, self.newest
        successes = trials.judge(batch, "succeed", self.epsilon)
        self.success_rate = successes / len(trials)
        if successes:
            self.adapt()
            self.cursor = _queue(trials.picks, trials.accepted, self.cursor)
            trials.replace(batch)
            self.elite.add(batch, trials.accepted)
        N = int(common.linear_size(self.N_max, self.N_min, self.progress))
        if len(newest) > N:
            self._drop_worst(N)
        self.elite.keep(N, self.epsilon)

    def adapt(self) -> None:
        """Learn from the realised Cr. Only RDEx reads the memory of F."""
        trials = self.trials
        self.memory.write(trials.mean(trials.F, 1.0), trials.mean(trials.share, 1.0), 1.0, 0.5)

    def _drop_worst(self, N: int) -> None:
        newest = self.newest
        newest.rank(self.epsilon)
        kept = np.sort(newest.rows[:N])
        for field in (newest.x, newest.f, newest.violation):
            field[:N] = field.take(kept, axis=0)
        newest.rows = kept.searchsorted(newest.rows[:N])
        self.trials.resize(N)
        self.cursor %= N


@compiled
def _pick(stream: Stream, picks: Rows, newest: Rows, elite: Rows, top: int, k_p: float) -> None:
    """As in the authors' code it is the indices that differ, although they point into two populations."""
    N = len(newest)
    for i in range(N):
        parent = pbest = below(stream, N)
        while pbest == parent:
            pbest = below(stream, top)
        r1 = r2 = pbest
        while r1 == pbest:
            spread = -math.log(1.0 - uniform(stream)) / k_p  # its fractional part has density exp(-k_p · s)
            r1 = newest[int((spread - int(spread)) * N)]
        while (r2 == pbest) | (r2 == r1):
            r2 = below(stream, N)
        picks[i, 0], picks[i, 1], picks[i, 2], picks[i, 3] = parent, elite[pbest], r1, elite[r2]


@compiled
def _draw_F(stream: Stream, centre: float, sigma: float, F: Array, Fw: Array) -> None:
    for i in range(len(F)):
        scale = -1.0
        while not 0.0 <= scale <= 1.0:
            scale = centre + sigma * normal(stream)
        F[i] = Fw[i] = scale


@compiled
def _queue(picks: Rows, accepted: Flags, cursor: int) -> int:
    """Aim each success at the next row of the cycle, in place of its parent. Return the cursor."""
    for i in range(len(picks)):
        if accepted[i]:
            picks[i, 0] = cursor
            cursor = cursor + 1 if cursor + 1 < len(picks) else 0
    return cursor
