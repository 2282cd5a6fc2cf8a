"""Tanabe and Fukunaga, "Success-History Based Parameter Adaptation for Differential Evolution", CEC 2013."""

import math

from deportfolio import Array, Batch, Choice, Size, Variant
from deportfolio.operators import Archive, Memory, Population, Trials
from deportfolio_variants import common

TERMINAL = -1.0
"""The centre of Cr that marks a memory cell as yielding Cr = 0."""


def terminal_rule(default: str) -> Choice:
    return Choice(
        default,
        ("off", "until-rewritten", "permanent"),
        tune=False,
        help="How long a cell yields Cr = 0 after a generation whose successes all had Cr = 0",
    )


def success_weights(default: str) -> Choice:
    return Choice(default, ("improvement", "distance"), help="What weighs a success in the memory update")


class SHADE(Variant):
    """SHADE: F and Cr follow a memory of recent successes.

    Tanabe and Fukunaga, 2013, in the revised form that L-SHADE builds on (a Lehmer mean and a terminal value
    for Cr, constant p), with the settings of the baseline in Kitamura and Fukunaga's unbounded DE paper.
    """

    name = "shade"
    N_max = common.population_size(100, (6, 300))
    H = Size("1D", tune=("0.1D", "5D"), help="Number of memory cells for successful settings")
    p = common.greediness(0.1)
    archive_rate = common.archive_size(2.0)
    M_F = common.initial_F(0.5)
    M_Cr = common.initial_Cr(0.5)
    sigma_Cr = common.Cr_spread(0.1)
    weights = success_weights("improvement")
    terminal = terminal_rule("until-rewritten")

    ties = "accept"
    rates = (1.0, 1.0)
    """How far a cell moves towards the new means of F and Cr."""

    def initial_size(self) -> int:
        return self.N_max

    def start(self, batch: Batch) -> None:
        self.population = Population(batch, spare=self.archive_capacity(self.N_max, 0.0))
        self.archive = Archive(self.population, self.rng)
        self.trials = Trials(self.population, self.rng)
        self.memory = Memory(self.H, self.M_F, self.M_Cr)

    def ask(self) -> Array:
        self.memory.sample(self.trials, self.sigma_Cr)
        self.trials.pick(max(2, common.nearest(self.p * len(self.population))), self.archive)
        return self.trials.build()

    def tell(self, batch: Batch) -> None:
        trials = self.trials
        if trials.judge(batch, self.ties):
            if self.weights == "distance":
                trials.weigh_by_distance(batch)
            self.archive_parents()
            self.adapt()
        trials.replace(batch)
        self.population.rank()

    def archive_capacity(self, N: int, t: float) -> int:
        """The capacity for a population of `N`, after a share `t` of the budget."""
        return common.nearest(self.archive_rate * N)

    def archive_parents(self) -> None:
        self.archive.add(self.trials)

    def adapt(self) -> None:
        """Write the means of this generation's successes to the memory."""
        F = self.trials.mean(self.trials.F)
        if not math.isnan(F):  # there is none if every success came from a failed evaluation
            self.remember(F, self.trials.mean(self.trials.Cr, 0.0))

    def remember(self, F: float, Cr: float) -> None:
        """Write one cell; a mean Cr of 0 invokes the terminal rule."""
        memory = self.memory
        if self.terminal == "permanent" and (Cr == 0 or memory.Cr[memory.cursor] < 0):
            memory.write(F, TERMINAL, self.rates[0], 1.0)
        else:
            memory.write(F, TERMINAL if Cr == 0 and self.terminal != "off" else Cr, *self.rates)
