"""Tanabe and Fukunaga, "Improving the Search Performance of SHADE Using Linear Population Size Reduction",
CEC 2014."""

from deportfolio import Batch
from deportfolio_variants import common
from deportfolio_variants.shade import SHADE


class LSHADE(SHADE):
    """L-SHADE: SHADE with a population that shrinks linearly over the budget.

    Tanabe and Fukunaga, 2014. As in the authors' code, a terminal Cr lasts until its cell is next written
    (the paper's is permanent). As in the paper, the archive takes the beaten parent (the competition code
    took the trial).
    """

    name = "lshade"
    N_max = common.population_size("18D", ("1D", "40D"))
    N_min = common.final_size()
    H = common.memory_size(6)
    p = common.greediness(0.11)
    archive_rate = common.archive_size(2.6)

    rounding = 0.5
    """Added to the scheduled size before it is rounded down."""
    shrinks_at_random = False

    def tell(self, batch: Batch) -> None:
        super().tell(batch)
        t = self.progress
        N = int(common.linear_size(self.N_max, self.N_min, t) + self.rounding)
        if len(self.population) > N:
            self.population.truncate(N)
            self.trials.resize(N)
        self.archive.resize(self.archive_capacity(N, t), self.shrinks_at_random)
