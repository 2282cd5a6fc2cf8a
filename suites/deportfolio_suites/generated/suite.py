"""Families as numbered suites."""

from collections.abc import Sequence

from deportfolio import Array, Problem, Suite
from deportfolio_suites.generated.draw import Draw
from deportfolio_suites.generated.model import Family, pose
from deportfolio_suites.generated.posing import Habits, Posed, Traits, pose_roughly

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
    "exponentials": "decay",
    "stretched_decay": "decay",
    "lifetimes": "decay",
    "chromatogram": "peaks",
    "raman_lines": "peaks",
    "diffraction": "peaks",
    "mass_spectrum": "peaks",
    "seasons": "sinusoids",
    "ring_down": "sinusoids",
    "gompertz": "growth",
    "richards": "growth",
    "polynomial_ratio": "rational",
    "enzyme_inhibition": "kinetics",
    "scaling_law": "power_law",
    "bioassay": "dose_response",
    "valve_points": "dispatch",
    "harmonic_orders": "sinusoids",
    "reaction_orders": "power_law",
    "broken_trend": "changepoints",
    "best_subset": "subset_selection",
    "job_starts": "scheduling",
    "optimal_power_flow": "power_flow",
    "reaching": "kinematic_chain",
    "weighted_squares": "ellipsoid",
    "common_factors": "ellipsoid",
    "coupled_ripples": "rastrigin",
    "mounts": "rastrigin",
    "different_powers": "different-powers",
    "sum_of_squares": "ellipsoid",
    "schwefel_double_sum": "constrained-cumulative",
    "schwefel_maximum": "constrained-max-abs",
    "schwefel_product": "constrained-sum-abs",
    "quartic": "different-powers",
    "exponential": "sphere",
    "step": "step-ellipsoid",
    "penalised": "levy",
    "styblinski_tang": "double_wells",
    "qing": "double_wells",
    "cosine_mixture": "rastrigin",
    "schaffer_f6": "schaffer",
    "schaffer_f7": "schaffer",
    "bent_cigar": "bent-cigar",
    "sharp_ridge": "sharp-ridge",
    "attractive_sector": "attractive-sector",
    "griewank_rosenbrock": "griewank-rosenbrock",
    "cornered_ripples": "rastrigin",
    "moats": "griewank-rosenbrock",
    "forbidden_bands": "rosenbrock",
    "thin_dish": "beats",
    "sliced_wells": "random_wells",
    "nested_spheres": "griewank",
    "boiler_house": "dispatch",
    "few_holdings": "portfolio",
    "assay_reading": "kernel_machine",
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

    def function_name(self, function: int) -> str:
        return self._families[function - 1].__name__.replace("_", " ")

    def build(self, function: int, dimension: int, instance: int) -> Problem:
        return self.planted(function, dimension, instance)[0]

    def planted(self, function: int, dimension: int, instance: int) -> tuple[Problem, Array]:
        """A problem, and a point that attains its optimum."""
        return pose(self._families[function - 1], dimension, instance)


class Realistic(Generated):
    """Each instance also draws its bounds, start and noise, by the suite's `habits`."""

    def __init__(self, name: str, help: str, families: Sequence[Family], habits: Habits) -> None:
        super().__init__(name, help, families)
        self._habits = habits

    def planted(self, function: int, dimension: int, instance: int) -> tuple[Problem, Array]:
        return self._posed(function, dimension, instance)[:2]

    def traits(self, function: int, dimension: int, instance: int) -> Traits:
        """What kind of case this is. It takes as long as building the problem."""
        return self._posed(function, dimension, instance).traits

    def _posed(self, function: int, dimension: int, instance: int) -> Posed:
        family = self._families[function - 1]
        d = Draw(f"{self.name} {family.__name__}", dimension, instance)
        return pose_roughly(family, d, self._habits_of(family))

    def _habits_of(self, family: Family) -> Habits:
        return self._habits
