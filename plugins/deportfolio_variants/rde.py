"""Tao, Zhao, Wang and Gao, "An Efficient Reconstructed Differential Evolution Variant by Some of the Current
State-of-the-art Strategies for Solving Single Objective Bound Constrained Problems", arXiv:2404.16280."""

from deportfolio import Array, Batch, Bool
from deportfolio.operators import Rows, Stream, compiled, uniform
from deportfolio_variants import common
from deportfolio_variants.ilshade_rsp import ILSHADERSP
from deportfolio_variants.jso import staged_pull
from deportfolio_variants.ordered import next_share, order_donors, ordered_share


class RDE(ILSHADERSP):
    """RDE: iLSHADE-RSP with a second, fitness-ordered mutation, used as much as it gains.

    Tao and others, 2024. It follows the authors' release 1.1.0 where the report differs: F is Cauchy and Cr
    normal; M_Cr is averaged; γ comes from the sums of the gains, not their means; one coin per trial decides
    the perturbation (of scale 1/2000 of the box), and its result is repaired. The report's table comes from
    code without that repair, which evaluated points outside the box.
    """

    name = "rde"
    N_max = common.population_size("18D", ("1D", "40D"))
    p = common.greediness(0.25, "Share of the population that pbest is drawn from; it halves over the run")
    staged_Fw = staged_pull(False)
    gamma = ordered_share(0.5)
    adapt_gamma = Bool(True, help="Let the share of the ordered mutation follow its gains")

    rates = (1.0, 0.5)
    ranks_all = True

    def start(self, batch: Batch) -> None:
        super().start(batch)
        self.share = self.gamma

    def pbest_share(self, t: float) -> float:
        return self.p * (1 - t / 2)  # eq. 20

    def pick(self, t: float) -> None:
        super().pick(t)
        _order_some(self.trials.stream, self.trials.picks, self.trials.group, self.population.f, self.share)
        self.share = self.gamma  # stands unless this generation has a success

    def adapt(self) -> None:
        super().adapt()
        if self.adapt_gamma:
            self.share = next_share(self.trials, self.gamma)  # eq. 6 to 8


@compiled
def _order_some(stream: Stream, picks: Rows, group: Rows, f: Array, share: float) -> None:
    for i in range(len(picks)):
        group[i] = uniform(stream) < share
        if group[i]:
            order_donors(picks, i, f)  # eq. 5
