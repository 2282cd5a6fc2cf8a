"""CL-SRDE, by the authors of L-SRTDE: an entry of the CEC 2024 constrained competition."""

from deportfolio import Array, Batch, Float
from deportfolio_variants import common
from deportfolio_variants.l_srtde import LSRTDE, F_spread, rank_pressure
from deportfolio_variants.violations import with_mean_violation


class CLSRDE(LSRTDE):
    """CL-SRDE: L-SRTDE for constraints, which forgives a shrinking share of the population its violation.

    The CEC 2024 entry, following the authors' code. They ran D = 30 only, with 600 points, which is read as
    20D. They rank the newest population before every trial; here a generation's trials are made together,
    as in `l-srtde`.
    """

    name = "cl-srde"
    handles_constraints = True
    p = common.greediness(0.3, "Share of the elite that pbest is drawn from")
    k_p = rank_pressure(7.0)
    c = Float(3.0, low=0.1, tune=(1.5, 8), log=True, help="The centre of F is this root of the success rate")
    sigma_F = F_spread(0.05)
    sigma_Cr = common.Cr_spread(0.1)
    repair = common.bound_repair("midpoint")
    theta = Float(0.8, high=1, tune=(0, 1), help="ε is the violation at rank theta · N · (1 - t)²")
    t_epsilon = Float(0.8, high=1, tune=(0.05, 0.95), help="Share of the budget after which ε is 0")
    p_decay = common.fixed(0.0)
    F_base = common.fixed(None)
    F_gain = common.fixed(None)

    starts_sorted = False

    def start(self, batch: Batch) -> None:
        super().start(with_mean_violation(batch))

    def ask(self) -> Array:
        newest, t = self.newest, self.progress
        self.epsilon = 0.0
        if t <= self.t_epsilon:
            newest.rank(0.0)
            rank = min(int(self.theta * len(newest) * (1 - t) ** 2), len(newest) - 1)
            self.epsilon = newest.violation.item(newest.rows[rank])
        self.elite.keep(len(newest), self.epsilon)
        return super().ask()

    def F_centre(self) -> float:
        return float(self.success_rate ** (1 / self.c))

    def tell(self, batch: Batch) -> None:
        super().tell(with_mean_violation(batch))
