import numpy as np
import pytest


def test_a_stuck_member_becomes_the_best_point_with_one_coordinate_moved(drive):
    run = drive("rsde", D=5, N_max=2000, x=0.5, alpha=2, budget=10**6)
    run.step(np.arange(2000))  # a tie is a failure
    run.step([-1, -0.5] + [9999] * 1998)
    run.ask(t=0.04)
    steps = run.u[2:] - 0.5
    assert (np.count_nonzero(steps, axis=1) == 1).all()
    assert steps.sum(axis=1).std() == pytest.approx(0.4**3, rel=0.05)
    run.tell(5000)
    assert run.variant.population.f.tolist() == [-1, -0.5] + [5000] * 1998
    assert run.variant.failures.tolist() == [1, 1] + [0] * 1998


def regenerations(run, values):
    """For each generation's value: None, or the spread of the population drawn after it."""
    spreads = []
    for f in values:
        run.step(f)
        spreads.append(round(run.step(f).std(), 1) if run.variant.regenerating else None)
    return spreads


def test_two_stalls_redraw_near_the_best_and_the_third_anywhere(drive):
    run = drive("rsde", N_max=500, x=0.5, f=100, beta=1)
    assert regenerations(run, [99.999, 99.998, 99.997]) == [0.1, 0.1, 0.3]
    assert run.variant.stalls == 0


@pytest.mark.parametrize(("consecutive", "stalls"), [(True, 1), (False, 2)])
def test_progress_resets_the_count_of_stalls(drive, consecutive, stalls):
    run = drive("rsde", f=100, beta=1, consecutive=consecutive)
    assert [spread is None for spread in regenerations(run, [100, 0, 0])] == [False, True, False]
    assert run.variant.stalls == stalls


def test_the_best_point_outlives_a_regeneration(drive):
    run = drive("rsde", beta=2)
    for _ in range(3):
        run.step(1000)
    assert (run.variant.population.f == 1000).all()
    assert np.array_equal(run.variant.best_x, run.first[0])
