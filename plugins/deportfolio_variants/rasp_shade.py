"""Stanovov, Akhmedova and Semenkin, "Ranked Archive Differential Evolution with Selective Pressure for
CEC 2020 Numerical Optimization", CEC 2020."""

import math

from deportfolio import Array, Choice
from deportfolio.operators import Rows, Stream, below, compiled, linear_rank, ranked_row
from deportfolio_variants import common
from deportfolio_variants.dish import DISH
from deportfolio_variants.shade import terminal_rule


class RASPSHADE(DISH):
    """RASP-SHADE: DISH that draws all three donors by rank, from the population and the archive.

    Stanovov, Akhmedova and Semenkin, 2020. No code was published. M_F starts at 0.3, as in the text
    (Algorithm 1 has 0.5), and jSO's cap on F applies, although the paper does not repeat it. A full archive
    is probed |A| times, as in the text. Distances are measured in the unit cube.
    """

    name = "rasp-shade"
    N_max = common.population_size("30D^1.5", ("0.3D^1.5", "50D^1.5"), math.floor)
    H = common.memory_size(5)
    archive_rate = common.archive_size(0.7)
    sigma_Cr = common.Cr_spread(0.2)
    archive_rule = Choice("worse", ("worse", "random"), help="Which entry of a full archive is overwritten")
    terminal = terminal_rule("off")
    p = common.fixed(None)

    ties = "reject"
    extra_cell = True
    shrinks_at_random = True

    def pick(self, t: float) -> None:
        trials, population = self.trials, self.population
        _pick(trials.stream, trials.picks, population.rows, population.f, self.N_max, self.archive.size)

    def archive_capacity(self, N: int, t: float) -> int:
        return max(4, int(self.archive_rate * N + 1e-9)) if self.archive_rate else 0

    def archive_parents(self) -> None:
        self.archive.add(self.trials, prefer_worse=self.archive_rule == "worse")


@compiled
def _pick(stream: Stream, picks: Rows, rows: Rows, f: Array, first_archived: int, archived: int) -> None:
    """current-to-ranked-archive/1 (eq. 14 and 15): all three are redrawn until they and the parent differ."""
    N = len(rows)
    for i in range(N):
        x = a = b = c = picks[i, 0] = rows[i]
        while (x == a) | (x == b) | (x == c) | (a == b) | (a == c) | (b == c):
            for donor in range(1, 4):
                if below(stream, N + archived) < archived:
                    picks[i, donor] = ranked_row(stream, f, first_archived, archived)
                else:
                    picks[i, donor] = rows[linear_rank(stream, N, N)]
            a, b, c = picks[i, 1], picks[i, 2], picks[i, 3]
