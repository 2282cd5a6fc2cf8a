import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import numpy as np
import pytest

from deportfolio import DeportfolioError

minionpy = pytest.importorskip("minionpy")

# Where minionpy's CEC2020 hybrids differ from the organisers' current code: (function, dimension).
EARLIER_REVISION = {(6, 5), (6, 15), (7, 5)}


@pytest.mark.parametrize(
    ("name", "dimension"),
    [
        *[(name, d) for name in ("cec2014", "cec2017", "cec2024") for d in (10, 30)],
        *[("cec2020", d) for d in (5, 10, 15, 20)],
        *[("cec2022", d) for d in (10, 20)],
    ],
)
def test_values_and_optima_are_the_organisers(suites, shared, name, dimension):
    reference = np.load(shared / "reference" / f"{name.replace('2024', '2017')}.npz")
    for function in suites[name].functions(dimension):
        if name == "cec2020" and (function, dimension) in EARLIER_REVISION:
            continue
        key = f"f{function + (name == 'cec2024' and function > 1):02}_d{dimension}"
        problem = suites[name].problem(function, dimension)
        expected = reference[f"{key}_f"]
        assert problem.objective(reference[f"{key}_x"]) == pytest.approx(expected, rel=1e-9), key
        assert problem.optimum == pytest.approx(expected[7], rel=1e-9), key


def test_cec2024_skips_f2_and_keeps_the_old_bias(suites):
    suite = suites["cec2024"]
    assert [suite.problem(k, 10).optimum for k in suite.functions(10)] == [100, *range(300, 3001, 100)]
    assert suite.family(2) == "zakharov"


@pytest.mark.parametrize(
    "cases",
    [
        [("cec2014", 5, 10), ("cec2017", 5, 10), ("cec2022", 5, 10)],
        [("cec2014", 11, 10), ("cec2017", 11, 10), ("cec2022", 11, 10)],
        [("cec2014", 7, 10), ("cec2020", 4, 10), ("cec2022", 7, 10)],
        [("cec2011", 5, 30), ("cec2014", 5, 30), ("cec2017", 5, 30)],
    ],
)
def test_years_can_be_mixed_in_any_order(suites, sample, cases):
    problems = [suites[name].problem(function, dimension) for name, function, dimension in cases]
    expected = {}
    for problem in problems:
        with ThreadPoolExecutor(1) as fresh_thread:
            expected[problem] = fresh_thread.submit(problem.objective, sample(problem)).result()

    def visit(order):
        return all(np.array_equal(p.objective(sample(p)), expected[p]) for p in order)

    assert all(map(visit, permutations(problems)))
    with ThreadPoolExecutor(2) as pool:
        assert all(pool.map(visit, permutations(problems)))


@pytest.mark.parametrize(
    ("name", "function", "dimension", "message"),
    [
        ("cec2017", 29, 20, "no dimension 20; use 10, 30, 50, 100"),
        ("cec2014", 17, 2, "no dimension 2"),
        ("cec2014", 1, 10.7, "no dimension 10.7"),
        ("cec2024", 30, 30, "no function 30 at D = 30; use 1-29"),
        ("cec2011", 1, 30, "no function 1 at D = 30; use 2, 5-6"),
    ],
)
def test_pairs_that_minionpy_mishandles_are_refused(suites, name, function, dimension, message):
    with pytest.raises(DeportfolioError, match=message):
        suites[name].problem(function, dimension)


def test_cec2011_serves_all_22_problems_in_their_own_dimensions(suites, sample, capfd):
    suite = suites["cec2011"]
    served = {k: suite.problem(k, d) for d in suite.dimensions for k in suite.functions(d)}
    assert sorted(served) == list(range(1, 23))
    for number, problem in served.items():
        assert number in suite.functions(minionpy.CEC2011Functions(number).dimension)
        assert problem.optimum is None
        assert np.isfinite(problem.objective(sample(problem))).all()
    assert capfd.readouterr() == ("", "")


def test_cec2011_sound_wave_is_matched_by_its_own_parameters(suites):
    value = suites["cec2011"].problem(1, 6).objective([[1.0, 5.0, -1.5, 4.8, 2.0, 4.9]])
    assert value == pytest.approx([0], abs=1e-20)


def test_a_missing_minionpy_names_the_extra():
    script = (
        "import sys; sys.modules['minionpy'] = None\n"
        "from deportfolio_suites.cec import Cec2017\n"
        "Cec2017().problem(1, 10)"
    )
    error = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "DeportfolioError" in error
    assert "pip install 'deportfolio[cec]'" in error
