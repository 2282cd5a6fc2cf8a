from fractions import Fraction

import numpy as np

bounds = {"height": (0, 10), "rate": (0, 3)}
t, y = np.arange(4), np.array([5.1, 2.4, 1.3, 0.8])


def residuals(height, rate):
    curve = height / (1 + rate * t)
    return {"residuals": curve - y, "curve": curve, "ends": (Fraction(1, 3), float(curve[-1]))}
