"""A rugged function, vectorized: a shifted Rastrigin with about 10^10 local minima. Its least value is 0."""

import numpy as np

shift = np.linspace(-3, 2, 10)
bounds = [(-5.12, 5.12)] * 10
vectorized = True
budget = "5000D"


def objective(x):
    z = x - shift
    return np.sum(z**2 + 10 * (1 - np.cos(2 * np.pi * z)), axis=1)
