"""Trivedi and Chauhan, "UDE-III: An Enhanced Unified Differential Evolution Algorithm for Constrained
Optimization Problems", 2024."""

import numpy as np

from deportfolio import Batch, Choice, Float
from deportfolio.operators import below
from deportfolio_variants import common
from deportfolio_variants.elite import Elite
from deportfolio_variants.ude2 import UDE2, ranked_pool, strategy_record, top_share


class UDE3(UDE2):
    """UDE-III: UDE-II with a smaller top part, and good rejected trials in place of stagnant members.

    Trivedi and Chauhan, 2024. The paper has no listing and no code was published, so it is read as for
    `ude2`, and the untuned parameters hold the other plausible readings. C2oDE's restart is left out.
    """

    name = "ude3"
    top = top_share(0.25)
    ranked_from = ranked_pool("all")
    wins_from = strategy_record("all")
    cp_max = Float(33.0, tune=(2, 100), log=True, help="Cap on the exponent cp of the ε schedule")
    SG = common.count(35, (2, 100), "Generations without replacement that make a member stagnant")
    SProp = Float(
        0.5, high=1, tune=(0, 1), help="Stagnant share of the population above which one is replaced"
    )
    victim = Choice(
        "random", ("random", "longest", "worst"), tune=False, help="Which stagnant member that is"
    )

    def spare_rows(self) -> int:
        return 2 * (self.N_max + self.leaders)  # the archive and one generation's trials

    def start(self, batch: Batch) -> None:
        super().start(batch)
        self.archive = Elite(self.population)
        self.idle = np.zeros(self.N_max, np.int64)

    def cp_limit(self) -> float:
        return self.cp_max

    def select(self, batch: Batch) -> None:
        super().select(batch)
        trials, rows = self.trials, self.population.rows
        self.archive.add(batch, ~trials.accepted)
        self.archive.keep(self.N_max, 0.0)
        self.idle += 1
        self.idle[trials.picks[:, 0][trials.accepted]] = 0
        stagnant = rows[self.idle[rows] >= self.SG]  # best first
        if len(stagnant) > self.SProp * self.N_max:
            if self.victim == "random":
                self._revive(stagnant[below(trials.stream, len(stagnant))])
            else:
                self._revive(stagnant[self.idle[stagnant].argmax() if self.victim == "longest" else -1])

    def _revive(self, member: int) -> None:
        """Section V-I: a random rejected trial takes the member's place, without an evaluation."""
        source = self.archive.rows[below(self.trials.stream, self.archive.size)]
        for field in (self.population.x, self.population.f, self.population.violation):
            field[member] = field[source]
        self.idle[member] = 0
