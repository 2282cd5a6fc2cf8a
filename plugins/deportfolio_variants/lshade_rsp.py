"""Stanovov, Akhmedova and Semenkin, "LSHADE Algorithm with Rank-Based Selective Pressure Strategy for Solving
CEC 2017 Benchmark Problems", CEC 2018."""

import math

from deportfolio import Array
from deportfolio.operators import Rows, Stream, below, compiled, linear_rank, ranked_row
from deportfolio_variants import common
from deportfolio_variants.jso import JSO
from deportfolio_variants.shade import terminal_rule


class LSHADERSP(JSO):
    """LSHADE-RSP: jSO that draws the difference's two points by rank.

    Stanovov, Akhmedova and Semenkin, 2018. It follows the authors' code: rank k of N weighs N - k, so the
    paper's greediness factor cancels; ties are successes of weight 0; and r1 or r2 may be the parent.
    """

    name = "lshade-rsp"
    N_max = common.population_size("75D^(2/3)", ("2D^(2/3)", "120D^(2/3)"), math.floor)
    H = common.memory_size(5)
    p = common.greediness(0.085, "Share of the population that pbest is drawn from; it doubles over the run")
    terminal = terminal_rule("permanent")

    ties = "succeed"
    extra_cell = True
    rounding = 0.0
    ranks_all = False
    """Whether pbest and a point from the archive are drawn by rank too."""

    def pbest_share(self, t: float) -> float:
        return min(self.p * (1 + t), 1.0)

    def pick(self, t: float) -> None:
        trials, rows, f = self.trials, self.population.rows, self.population.f
        top = max(2, int(self.pbest_share(t) * len(rows)))
        _pick(
            trials.stream, trials.picks, rows, f, top, t < 0.5, self.ranks_all, self.N_max, self.archive.size
        )

    def archive_capacity(self, N: int, t: float) -> int:
        least = min(self.N_min, self.N_max)
        return int(self.archive_rate * (max(least, (1 - t) * (self.N_max - least)) if t else N))

    def adapt(self) -> None:
        trials = self.trials
        Cr = trials.mean(trials.Cr)
        if math.isnan(Cr):  # either every successful Cr was 0, or only ties had another
            Cr = 0.5 if trials.mean(trials.Cr, 0.0, weighted=False) else 0.0
        self.remember(trials.mean(trials.F, 0.5), Cr)


@compiled
def _pick(
    stream: Stream,
    picks: Rows,
    rows: Rows,
    f: Array,
    top: int,
    avoid_parent: bool,
    ranks_all: bool,
    first_archived: int,
    archived: int,
) -> None:
    N = len(rows)
    for i in range(N):
        pbest = -1
        while pbest < 0 or (avoid_parent and pbest == i):
            pbest = linear_rank(stream, N, top) if ranks_all else below(stream, top)
        r1 = r2 = pbest
        while r1 == pbest:
            r1 = linear_rank(stream, N, N)
        if below(stream, N + archived) >= archived:
            while (r2 == pbest) | (r2 == r1):
                r2 = linear_rank(stream, N, N)
            picks[i, 3] = rows[r2]
        elif ranks_all:
            picks[i, 3] = ranked_row(stream, f, first_archived, archived)
        else:
            picks[i, 3] = first_archived + below(stream, archived)
        picks[i, 0], picks[i, 1], picks[i, 2] = rows[i], rows[pbest], rows[r1]
