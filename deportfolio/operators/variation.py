"""Mutation, crossover, perturbation and repair, in one pass over the trials."""

from deportfolio.operators.compilation import compiled
from deportfolio.operators.draws import Stream, below, bits, cauchy, uniform
from deportfolio.operators.population import Rows
from deportfolio.variant import Array

CROSSOVERS = {"binomial": False, "exponential": True}
_MIDPOINT, _CLIP, _REFLECT, _REDRAW = range(4)
REPAIRS = {"midpoint": _MIDPOINT, "clip": _CLIP, "reflect": _REFLECT, "redraw": _REDRAW}
_NOISE = 0.1 / 200  # the papers use a scale of 0.1 on a box of width 200


@compiled
def vary(
    stream: Stream,
    x: Array,
    picks: Rows,
    F: Array,
    Fw: Array,
    Cr: Array,
    exponential: bool,
    repair: int,
    perturbation: float,
    u: Array,
    share: Array,
) -> None:
    """Write the trials into `u`, and the fraction of coordinates taken from each mutant into `share`."""
    n, D = u.shape
    second_difference = picks.shape[1] > 4
    for i in range(n):
        # Crossover comes first, as a mask of ones and zeros in u: a product is faster than a random branch.
        start = below(stream, D)
        if exponential:
            taken = 1
            while taken < D and uniform(stream) < Cr[i]:
                taken += 1
            for j in range(D):
                u[i, j] = (j - start if j >= start else j - start + D) < taken
        else:
            threshold = int(Cr[i] * 65536.0 + 0.5)
            taken = word = 0
            for j in range(D):
                word = word >> 16 if j & 3 else bits(stream)  # four coordinates share a word
                take = ((word & 65535) < threshold) | (j == start)
                u[i, j] = take
                taken += take
        share[i] = taken / D

        parent, a, b, c, d, e = picks[i, 0], picks[i, 1], picks[i, 2], picks[i, 3], picks[i, -2], picks[i, -1]
        pull, scale = Fw[i], F[i]
        perturbed = perturbation > 0 and uniform(stream) < perturbation
        for j in range(D):
            here = x[parent, j]
            step = pull * (x[a, j] - here) + scale * (x[b, j] - x[c, j])
            if second_difference:
                step += scale * (x[d, j] - x[e, j])
            v = here + u[i, j] * step
            if perturbed and u[i, j] == 0:
                v += _NOISE * cauchy(stream)
            u[i, j] = v if 0.0 <= v <= 1.0 else _repaired(stream, v, here, repair)


@compiled
def _repaired(stream: Stream, v: float, parent: float, repair: int) -> float:
    bound = 0.0 if v < 0 else 1.0
    if repair == _MIDPOINT:
        return (bound + parent) / 2
    if repair == _REFLECT:
        mirrored = 2 * bound - v
        return mirrored if 0.0 <= mirrored <= 1.0 else 1.0 - bound
    return uniform(stream) if repair == _REDRAW else bound
