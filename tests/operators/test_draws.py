import numpy as np
import pytest
from scipy import stats

from deportfolio.operators import below, cauchy, linear_rank, normal, ranked_row, uniform
from deportfolio.operators.draws import bits, new_stream


def test_the_stream_is_splitmix64():
    stream = np.zeros(1, np.uint64)
    words = [bits(stream) % 2**64 for _ in range(3)]
    assert words == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


@pytest.mark.parametrize(("draw", "law"), [(uniform, "uniform"), (normal, "norm"), (cauchy, "cauchy")])
def test_numbers_follow_their_law(draw, law, rng):
    stream = new_stream(rng)
    assert stats.kstest([draw(stream) for _ in range(30_000)], law).pvalue > 1e-3


@pytest.mark.parametrize(
    ("draw", "arguments", "weights"),
    [
        (below, (3,), [1, 1, 1]),
        (linear_rank, (5, 5), [5, 4, 3, 2, 1]),
        (linear_rank, (4, 4), [4, 3, 2, 1]),
        (linear_rank, (6, 3), [6, 5, 4]),
        (ranked_row, (np.array([7.0, np.inf, 1.0, 3.0, -9.0]), 0, 4), [2, 1, 4, 3]),
    ],
)
def test_indices_follow_their_weights(draw, arguments, weights, rng):
    stream = new_stream(rng)
    counts = np.bincount([draw(stream, *arguments) for _ in range(20_000)])
    assert stats.chisquare(counts, np.multiply(weights, 20_000 / sum(weights))).pvalue > 1e-3
