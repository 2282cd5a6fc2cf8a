"""A constrained design with integers: the cheapest cylindrical pressure vessel with hemispherical heads.

Plates come in sixteenths of an inch. The problem is Sandgren's (1990); its least cost is 6059.714.
"""

from math import pi

bounds = {"shell plates": (1, 99), "head plates": (1, 99), "radius": (10, 200), "length": (10, 200)}
integrality = ["shell plates", "head plates"]
budget = 20000


def objective(x):
    """The cost of material, forming and welding."""
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    return (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius
    )


def inequalities(x):
    """Both walls must bear the pressure, and the vessel must hold 750 cubic feet."""
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    volume = pi * radius**2 * length + 4 / 3 * pi * radius**3
    return [0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000]
