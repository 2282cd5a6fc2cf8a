import numpy as np
import pytest

from deportfolio_suites import deportfolio_suites


@pytest.fixture(scope="session")
def suites():
    return {suite.name: suite for suite in deportfolio_suites()}


@pytest.fixture(scope="session")
def sample():
    """Seeded points, uniform in a problem's box."""

    def draw(problem, count=7):
        box = problem.variables
        return np.random.default_rng(0).uniform(box.lower, box.upper, (count, problem.dimension))

    return draw
