import numpy as np
import pytest

from deportfolio import Batch


@pytest.fixture(scope="session")
def batch():
    """Make a batch from values; by default point k is (k/100, k/100)."""

    def make(f, x=None, violation=None):
        n = len(f)
        x = np.repeat(np.arange(n)[:, None] / 100, 2, axis=1) if x is None else np.array(x, float)
        violation = np.zeros(n) if violation is None else np.array(violation, float)
        return Batch(x, np.array(f, float), violation, np.empty((n, 0)))

    return make


@pytest.fixture
def rng():
    return np.random.default_rng(0)
