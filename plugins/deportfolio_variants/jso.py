"""Brest, Maučec and Bošković, "Single Objective Real-Parameter Optimization: Algorithm jSO", CEC 2017."""

from deportfolio import Array, Bool
from deportfolio_variants import common
from deportfolio_variants.lshade import LSHADE


def staged_pull(default: bool) -> Bool:
    return Bool(
        default, help="Pull towards pbest with 0.7F, then 0.8F from 20% and 1.2F from 40% of the budget"
    )


class JSO(LSHADE):
    """jSO: L-SHADE with limits on F and Cr early in the run and a staged pull towards pbest.

    Brest, Maučec and Bošković, 2017. It follows the authors' code: p falls over the run (the paper's formula
    rises), and the last memory cell always reads (0.9, 0.9).
    """

    name = "jso"
    N_max = common.population_size("25D^0.5lnD", ("1.5D^0.5lnD", "50D^0.5lnD"))
    H = common.memory_size(5, low=2)
    p = common.greediness(0.25, "Share of the population that pbest is drawn from; it halves over the run")
    archive_rate = common.archive_size(1.0)
    M_F = common.initial_F(0.3)
    M_Cr = common.initial_Cr(0.8)
    stage_limits = Bool(True, help="F ≤ 0.7 until 60% of the budget; Cr ≥ 0.7 until 25% and ≥ 0.6 until 50%")
    staged_Fw = staged_pull(True)

    rates = (0.5, 0.5)
    extra_cell = False
    """Whether the cell fixed at (0.9, 0.9) comes on top of the H cells, or is the last of them."""

    def ask(self) -> Array:
        t = self.progress
        F_max, Cr_min, Fw_ratio = 1.0, 0.0, 1.0
        if self.stage_limits:
            F_max = 0.7 if t < 0.6 else 1.0
            Cr_min = 0.7 if t < 0.25 else 0.6 if t < 0.5 else 0.0
        if self.staged_Fw:
            Fw_ratio = 0.7 if t < 0.2 else 0.8 if t < 0.4 else 1.2
        self.memory.sample(
            self.trials,
            self.sigma_Cr,
            F_max=F_max,
            Cr_min=Cr_min,
            Fw_ratio=Fw_ratio,
            fixed_cell=self.H if self.extra_cell else self.H - 1,
        )
        self.pick(t)
        return self.build()

    def pick(self, t: float) -> None:
        top = max(2, common.nearest(self.p * (1 - t / 2) * len(self.population)))
        self.trials.pick(top, self.archive, avoid_parent=t < 0.5)

    def build(self) -> Array:
        return self.trials.build()
