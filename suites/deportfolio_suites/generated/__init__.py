"""Seeded generators of problems with known optima, in many families, to tune and train on."""

from collections.abc import Sequence

from deportfolio import Array, Problem, Suite
from deportfolio_suites.generated import curves, designs, estimation, landscapes, operations, physical
from deportfolio_suites.generated.model import Family, pose

__all__ = ["SUITES"]

_RELATIVES = {
    "photon_counts": "decay",
    "gaussian_peaks": "peaks",
    "lorentzian_peaks": "peaks",
    "sigmoid_network": "network",
    "relu_network": "network",
    "completion": "low_rank",
    "unmixing": "low_rank",
    "sensor_network": "distance_geometry",
    "molecule": "distance_geometry",
    "robot_arm": "kinematic_chain",
    "steering": "kinematic_chain",
    "antenna": "phase_retrieval",
    "sparse_recovery": "lasso",
    "stepped_beam": "geometric_programme",
    "truss": "geometric_programme",
    "blending": "linear_programme",
}
"""Close relatives share a family name, so that they are held out together."""


class Generated(Suite):
    """Each function is a generator, and each instance draws its knobs and data anew."""

    dimensions = range(2, 101)
    has_instances = True

    def __init__(self, name: str, help: str, families: Sequence[Family]) -> None:
        self.name, self.help, self._families = name, help, families

    def functions(self, dimension: int) -> Sequence[int]:
        return range(1, len(self._families) + 1)

    def family(self, function: int) -> str:
        name = self._families[function - 1].__name__
        return _RELATIVES.get(name, name)

    def build(self, function: int, dimension: int, instance: int) -> Problem:
        return self.planted(function, dimension, instance)[0]

    def planted(self, function: int, dimension: int, instance: int) -> tuple[Problem, Array]:
        """A problem, and a point that attains its optimum."""
        return pose(self._families[function - 1], dimension, instance)


SUITES = (
    Generated(
        "applications",
        "Generated fits, estimation, geometry, control and planning problems",
        curves.FAMILIES + estimation.FAMILIES + physical.FAMILIES + operations.FAMILIES,
    ),
    Generated(
        "landscapes", "Generated funnels, ridges, traps, plateaus and rugged fields", landscapes.FAMILIES
    ),
    Generated("designs", "Generated design and planning problems with constraints", designs.FAMILIES),
)
