"""A model fit: find the two vibration modes in a noisy ring-down measurement.

Local methods alone get stuck here, since every wrong pair of frequencies is a local minimum.
"""

import numpy as np

time = np.linspace(0, 4, 200)


def model(x):
    a1, decay1, frequency1, phase1, a2, decay2, frequency2, phase2 = x
    first = a1 * np.exp(-decay1 * time) * np.cos(2 * np.pi * frequency1 * time + phase1)
    second = a2 * np.exp(-decay2 * time) * np.cos(2 * np.pi * frequency2 * time + phase2)
    return first + second


# Stands in for a measurement; a real problem would read a file beside this one.
measured = model([2.0, 0.6, 1.7, 0.4, 0.7, 0.25, 6.2, -1.1]) + np.random.default_rng(0).normal(
    0, 0.02, time.size
)


def objective(x):
    """The mean squared residual; the noise alone leaves about 0.0004."""
    return np.mean((model(x) - measured) ** 2)


bounds = {
    "amplitude 1": (0, 5),
    "decay 1": (0.01, 10),
    "frequency 1": (0.1, 12),
    "phase 1": (-np.pi, np.pi),
    "amplitude 2": (0, 5),
    "decay 2": (0.01, 10),
    "frequency 2": (0.1, 12),
    "phase 2": (-np.pi, np.pi),
}
log_scale = ["decay 1", "decay 2"]
budget = "2000D"
