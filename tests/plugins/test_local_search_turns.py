"""The kit finds a local search that cannot take turns with another."""

import pytest

from deportfolio import LocalSearch
from deportfolio.testing.local_checks import takes_turns_with_another_search
from deportfolio.testing.scenario import ContractError


class Forgetful(LocalSearch):
    """It keeps its point in the class, where another search overwrites it."""

    name = "forgetful"

    def search(self, problem):
        for _ in range(20):
            problem.evaluate(problem.best_x[None] + problem.rng.normal(0, 0.1, (1, len(problem.start))))
            Forgetful.point = problem.best_x
            problem.evaluate(problem.start[None])
            problem.evaluate(Forgetful.point[None])


def test_state_that_searches_share_is_found():
    with pytest.raises(ContractError, match="when another runs beside it"):
        takes_turns_with_another_search(Forgetful)
