"""Zhang and Sanderson, "JADE: Adaptive Differential Evolution with Optional External Archive", IEEE
Transactions on Evolutionary Computation 13, 2009."""

import numpy as np

from deportfolio import Float, Size
from deportfolio_variants import common
from deportfolio_variants.shade import SHADE


class _PaperSize(Size):
    """A size whose default stands for the paper's table, which no single formula fits."""

    def resolve(self, value: float | str, dimension: int) -> int:
        if value != self.default:
            return super().resolve(value, dimension)
        return round(np.interp(dimension, (10, 30, 100), (30, 100, max(400, 4 * dimension))))


class JADE(SHADE):
    """JADE: current-to-pbest/1 with an archive, and running means of the successful F and Cr.

    Zhang and Sanderson, 2009. The paper sets the population for three dimensions only; the default joins them
    with straight lines and is 4D above 100.
    """

    name = "jade"
    N_max = _PaperSize(
        "3.3D",
        low=common.MIN_POPULATION,
        tune=("1D", "20D"),
        help="Population size; the default stands for the paper's 30 up to D = 10, 100 at 30 and 400 at 100",
    )
    p = common.greediness(0.05)
    archive_rate = common.archive_size(1.0)
    c = Float(0.1, high=1, tune=(0.02, 0.6), log=True, help="Learning rate of the means of F and Cr")
    H = common.fixed(1)
    weights = common.fixed("improvement")
    terminal = common.fixed("off")

    ties = "reject"

    def adapt(self) -> None:
        trials = self.trials
        F = trials.mean(trials.F, weighted=False)
        Cr = trials.mean(trials.Cr, weighted=False, lehmer=False)
        self.memory.write(F, Cr, self.c, self.c)
