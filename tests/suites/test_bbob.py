import ioh
import numpy as np
import pytest

from deportfolio import DeportfolioError


def test_instance_0_is_cocos_instance_1(suites, sample):
    assert [suites["bbob"].problem(k, 5).optimum for k in (1, 2, 3)] == [79.48, -209.88, -462.09]
    for function in range(1, 25):
        problem = suites["bbob"].problem(function, 5, instance=2)
        own = ioh.get_problem(function, 3, 5)
        assert problem.objective(sample(problem)).tolist() == [own(list(x)) for x in sample(problem)]


@pytest.mark.parametrize("name", ["bbob", "ma-bbob"])
@pytest.mark.parametrize("dimension", [2, 10])
def test_the_optimum_is_in_the_box_and_not_beaten_nearby(suites, sample, name, dimension):
    for function in range(1, 25):
        problem = suites[name].problem(function, dimension, instance=1)
        best = np.array([problem.objective.source.optimum.x])
        assert np.abs(best).max() <= 5
        assert problem.objective(best) == pytest.approx([problem.optimum], abs=1e-9)
        for step in (1, 1e-3, 1e-7):
            nearby = best + step * (sample(problem, 30) - best)
            assert problem.objective(nearby).min() >= problem.optimum - 1e-9


def test_a_blend_is_dominated_by_the_function_of_its_number(suites):
    for function in range(1, 25):
        assert suites["ma-bbob"].family(function) == suites["bbob"].family(function)
        for instance in range(3):
            weights = np.array(suites["ma-bbob"].problem(function, 2, instance).objective.source.weights)
            assert weights[function - 1] >= 0.6
            assert weights.sum() == pytest.approx(1)
            assert np.count_nonzero(weights) in (2, 3)


def test_instances_that_overflow_iohs_seed_are_refused(suites):
    with pytest.raises(DeportfolioError, match="no instance 10000000000; use 0-199999"):
        suites["bbob"].problem(1, 2, 10**10)
