"""UDE-II (IUDE), winner of the CEC 2018 constrained competition, as Trivedi and Chauhan describe it in
"UDE-III: An Enhanced Unified Differential Evolution Algorithm for Constrained Optimization Problems"."""

import math

import numpy as np

from deportfolio import Array, Batch, Bool, Choice, Float, Variant
from deportfolio.operators import (
    Flags,
    Memory,
    Population,
    Rows,
    Stream,
    Trials,
    below,
    compiled,
    linear_rank,
    precedes,
    uniform,
)
from deportfolio_variants import common
from deportfolio_variants.violations import with_mean_violation

RAND, TO_RAND, TO_PBEST = STRATEGIES = range(3)


def top_share(default: float) -> Float:
    return Float(
        default, high=1, tune=(0.05, 1), help="Share of the population that tries all three strategies"
    )


def ranked_pool(default: str) -> Choice:
    return Choice(default, ("top", "all"), help="Whether ranked donors come from the top part only")


def strategy_record(default: str) -> Choice:
    return Choice(default, ("top", "all"), help="Whose wins and losses set the odds of the strategies")


def _reading(help: str, *options: str) -> Choice:
    """A point that the paper leaves open. The first option is our reading."""
    return Choice(options[0], options, tune=False, help=help)


class UDE2(Variant):
    """UDE-II: three strategies for the better half, an adaptive choice for the rest, and ε constraints.

    Known here only from its description in the UDE-III paper (Trivedi and Chauhan), which has no listing.
    Gaps are filled from the works it cites: C2oDE's ε schedule, Gong and Cai's ranked draws, and LSHADE44's
    memories. The untuned parameters hold the other plausible readings. The population size is UDE-III's.
    """

    name = "ude2"
    handles_constraints = True
    N_max = common.population_size(100, (6, 300))
    top = top_share(0.5)
    H = common.memory_size(5)
    p = common.greediness(0.1)
    M_F = common.initial_F(0.5)
    M_Cr = common.initial_Cr(0.5)
    sigma_Cr = common.Cr_spread(0.1)
    Lp = common.count(25, (2, 100), "Generations of wins and losses behind the strategies' odds", high=1000)
    ranked_from = ranked_pool("top")
    wins_from = strategy_record("top")
    t_epsilon = Float(0.5, high=0.99, tune=(0.02, 0.9), help="Share of the budget after which ε is 0")
    lam = Float(6.0, high=100, tune=(1, 12), help="By then ε has fallen to exp(-lam); the paper's λ")
    log_base = _reading("Base of the logarithms in the ε schedule, and so of exp(-lam)", "e", "10")
    violation = _reading("The sum of the violations, or the suite's mean of them", "sum", "mean")
    K = _reading("The pull of current-to-rand/1: a uniform number, or F", "uniform", "F")
    cross_all = Bool(False, tune=False, help="Whether current-to-rand/1 is followed by crossover too")
    crossover = _reading(
        "auto is binomial below D = 100, else exponential", "auto", "binomial", "exponential"
    )
    repair = common.bound_repair("reflect", tune=False)
    ties = _reading("Whether a trial as good as its parent replaces it", "reject", "accept")
    weights = _reading(
        "A success weighs its drop in f if f decided it, or only if both points are feasible",
        "decisive",
        "feasible",
    )
    Cr_mean = _reading("The mean of the successful Cr", "arithmetic", "lehmer")

    def initial_size(self) -> int:
        return self.N_max

    def start(self, batch: Batch) -> None:
        self.leaders = max(1, common.nearest(self.top * self.N_max))
        self.population = Population(self.measured(batch), self.spare_rows())
        self.trials = Trials(self.population, self.rng)
        self.trials.resize(self.N_max + 2 * self.leaders)
        self.memories = [Memory(self.H, self.M_F, self.M_Cr) for _ in STRATEGIES]
        self.record = np.zeros((self.Lp, 3, 2), np.int64)  # losses and wins, by generation and strategy
        self.odds = np.full(3, 1 / 3)
        self.generation = 0
        violations = self.population.violation[: self.N_max]
        self.epsilon_0 = float(violations.max(initial=0.0, where=violations < math.inf))

    def spare_rows(self) -> int:
        return 0

    def measured(self, batch: Batch) -> Batch:
        return with_mean_violation(batch) if self.violation == "mean" else batch

    def epsilon(self, t: float) -> float:
        """The violation that is forgiven after a share `t` of the budget (eq. 5)."""
        if t >= self.t_epsilon or self.epsilon_0 == 0:
            return 0.0
        log = math.log if self.log_base == "e" else math.log10
        cp = -(log(self.epsilon_0) + self.lam) / min(log(1 - self.t_epsilon), -1e-300)
        return self.epsilon_0 * math.pow(1 - t, min(max(cp, 0.0), self.cp_limit()))

    def cp_limit(self) -> float:
        return math.inf

    def ask(self) -> Array:
        trials, N = self.trials, self.N_max
        self.population.rank(0.0)
        self.level = self.epsilon(self.progress)
        _assign(trials.stream, trials.picks, trials.group, self.population.rows, self.leaders, self.odds)
        for strategy, memory in enumerate(self.memories):
            whole = strategy == TO_RAND and not self.cross_all
            memory.sample(trials, self.sigma_Cr, Cr_min=float(whole), group=strategy)
        ranked = min(max(3, self.leaders), N - 1) if self.ranked_from == "top" else N - 1
        best = max(2, common.nearest(self.p * N))
        _pick(
            trials.stream,
            trials.picks,
            trials.group,
            trials.Fw,
            self.population.rows,
            ranked,
            best,
            self.K == "F",
        )
        automatic = "binomial" if self.dimension < 100 else "exponential"
        return trials.build(automatic if self.crossover == "auto" else self.crossover, self.repair)

    def tell(self, batch: Batch) -> None:
        self.select(self.measured(batch))
        trials = self.trials
        for strategy, memory in enumerate(self.memories):
            F = trials.mean(trials.F, group=strategy)
            if not math.isnan(F):
                memory.write(F, trials.mean(trials.Cr, 0.0, lehmer=self.Cr_mean == "lehmer", group=strategy))
        self.generation += 1
        if self.generation >= self.Lp:
            _update_odds(self.record, 0.01 if self.wins_from == "all" else 0.0, self.odds)

    def select(self, batch: Batch) -> None:
        trials, population = self.trials, self.population
        trials.judge(batch, self.ties, self.level)
        record = self.record[self.generation % self.Lp]
        everyone = self.wins_from == "all"
        _contest(trials.group, trials.accepted, batch.f, batch.violation, self.leaders, everyone, record)
        _weigh(
            trials.picks,
            trials.accepted,
            population.f,
            population.violation,
            batch.f,
            batch.violation,
            self.leaders,
            self.level if self.weights == "decisive" else -1.0,
            trials.gain,
        )
        trials.replace(batch)


@compiled
def _assign(stream: Stream, picks: Rows, strategy: Rows, rows: Rows, leaders: int, odds: Array) -> None:
    """Each leader is the parent of three trials in a row, one per strategy. The others draw one strategy."""
    for i in range(len(picks)):
        if i < 3 * leaders:
            picks[i, 0], strategy[i] = rows[i // 3], i % 3
        else:
            chance = uniform(stream)
            picks[i, 0] = rows[i - 2 * leaders]
            strategy[i] = int(chance >= odds[0]) + int(chance >= odds[0] + odds[1])


@compiled
def _pick(
    stream: Stream, picks: Rows, strategy: Rows, Fw: Array, rows: Rows, ranked: int, best: int, K_is_F: bool
) -> None:
    """Draw a and b with weight N - 1 - rank among the first `ranked`, or a as pbest; c is uniform."""
    N = len(rows)
    for i in range(len(picks)):
        x = a = b = c = picks[i, 0]
        while strategy[i] != TO_PBEST and a == x:
            a = rows[linear_rank(stream, N - 1, ranked)]
        while (b == x) | (b == a):
            b = rows[linear_rank(stream, N - 1, ranked)]
        while (c == x) | (c == a) | (c == b):
            c = rows[below(stream, N)]
        if strategy[i] == TO_PBEST:
            a = rows[below(stream, best)]
        elif strategy[i] == RAND:
            Fw[i] = 1.0
        elif not K_is_F:
            Fw[i] = uniform(stream)
        picks[i, 1], picks[i, 2], picks[i, 3] = a, b, c


@compiled
def _contest(
    strategy: Rows, accepted: Flags, f: Array, violation: Array, leaders: int, everyone: bool, record: Rows
) -> None:
    """Leave only the best of each leader's trials in the running, and count the losses and wins."""
    for s in range(3):
        record[s, 0] = record[s, 1] = 0
    for leader in range(leaders):
        best = 3 * leader
        for i in range(best + 1, best + 3):
            if precedes(f[i], violation[i], f[best], violation[best], 0.0):
                best = i
        for i in range(3 * leader, 3 * leader + 3):
            record[strategy[i], int(i == best)] += 1
            accepted[i] &= i == best
    for i in range(3 * leaders, len(f) if everyone else 0):
        record[strategy[i], int(accepted[i])] += 1


@compiled
def _weigh(
    picks: Rows,
    accepted: Flags,
    f: Array,
    violation: Array,
    new_f: Array,
    new_violation: Array,
    leaders: int,
    epsilon: float,
    gain: Array,
) -> None:
    """Only the leaders' replacements feed the memories. A negative `epsilon` asks for LSHADE44's weights."""
    for i in range(len(picks)):
        gain[i] = -1.0
        if i < 3 * leaders and accepted[i]:
            old, new = violation[picks[i, 0]], new_violation[i]
            by_f = max(old, new) <= max(epsilon, 0.0) or (old == new and epsilon >= 0)
            drop = abs(f[picks[i, 0]] - new_f[i] if by_f else old - new)
            gain[i] = drop if drop < math.inf else 0.0


@compiled
def _update_odds(record: Rows, floor: float, odds: Array) -> None:
    """SaDE's rule. Counted among the leaders alone, a strategy's success rate is its share of the wins."""
    for s in range(3):
        losses = wins = 0
        for generation in range(len(record)):
            losses += record[generation, s, 0]
            wins += record[generation, s, 1]
        odds[s] = wins / (wins + losses) + floor
    total = odds[0] + odds[1] + odds[2]
    for s in range(3):
        odds[s] /= total
