import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen

from deportfolio import DeportfolioError, LocalSearch, minimize
from deportfolio.contract.presets import find_preset
from deportfolio.testing import check_variant
from deportfolio.testing.local_checks import LOCAL_CHECKS

SPY = """
import numpy as np
from deportfolio import Int, LocalSearch, hookimpl

seen = []

class Spy(LocalSearch):
    name, max_variables = "spy", 3
    points = Int(2, low=1, tune=(1, 9))

    def search(self, problem):
        seen.append((len(problem.start), self.points, problem.batch_size))
        problem.evaluate(problem.rng.normal(problem.start, 0.01, (self.points, len(problem.start))))

Spy.seen = seen

@hookimpl
def deportfolio_local_searches():
    return [Spy]
"""
VALLEY = "from scipy.optimize import rosen as objective\nbounds = [(-2, 2)] * 2\n"


@pytest.fixture
def spy(cli):
    from deportfolio.contract.registry import registry

    Path("spy.py").write_text(SPY)
    registry().load_file("spy.py")
    return registry().local_search("spy").seen


def polished(dimension, method="spy", **keywords):
    params = {"polish_method": method, **keywords.pop("params", {})}
    how = {"variant": "jade", "polish": 0.9, "budget": 2000, "seed": 0, **keywords}
    return minimize(rosen, [(-2, 2)] * dimension, params=params, **how)


def test_a_method_gets_its_parameters_and_a_gradient_method_finishes_after_it(spy):
    assert polished(2, params={"spy.points": 5}, batch_size=4).fun < 1e-12
    assert set(spy) == {(2, 5, 1)}


@pytest.mark.parametrize(("dimension", "more"), [(4, {}), (2, {"inequalities": lambda x: x[0] - 1.5})])
def test_a_method_gives_way_where_it_says_that_it_cannot_work(spy, dimension, more):
    usual = "slsqp" if more else "bfgs"
    assert np.array_equal(polished(dimension, **more).x, polished(dimension, usual, **more).x)
    assert spy == []


def test_integers_are_hidden_from_a_method_that_does_not_handle_them(spy):
    polished(4, integrality=[1, 1, 0, 0], params={"adaptive": True})
    assert {count for count, _, _ in spy} == {2}


def test_a_methods_parameters_are_checked_and_stored(tmp_path):
    preset = find_preset("shor").updated({"shor.contraction": "3", "shor.first_step": 0.02})
    preset.save(tmp_path / "mine.toml")
    assert find_preset(tmp_path / "mine.toml").polish_params == {"shor.contraction": 3.0}
    (tmp_path / "typed.toml").write_text('variant = "jade"\n[polish_params]\nshor.contraction = 5\n')
    assert find_preset(tmp_path / "typed.toml").polish_params == {"shor.contraction": 5.0}
    with pytest.raises(DeportfolioError, match=r"did you mean 'shor\.contraction'"):
        preset.updated({"shor.contracton": 3})
    with pytest.raises(DeportfolioError, match=r"shor\.contraction=1 is not allowed"):
        minimize(rosen, [(-2, 2)] * 2, params={"shor.contraction": 1})


def test_the_commands_know_a_local_search(cli, spy):
    Path("valley.py").write_text(VALLEY)
    listed = cli("list", "local-searches", "--json")["local_searches"]
    assert {method["name"]: method["max_variables"] for method in listed}["spy"] == 3
    assert "up to 3 variables" in cli("list").stdout and "spy.points" in cli("describe", "spy").stdout
    assert cli("run", "valley.py", "--alg", "spy", "--budget", "300", "--json")["polish_method"] == "spy"
    words = "tune --alg shor --problem valley.py --budget 150 --jobs 1 --dry-run"
    assert "shor.contraction, shor.first_step" in cli(*words.split()).stderr


def test_the_scaffold_installs_and_passes_ruff_and_its_own_test(cli, site):
    assert cli("plugin", "new", "compass", "--local-search", "--json")["local_search"] == "compass"
    site.run("cd compass; ruff check .; ruff format --check .; python -m pip install .")
    assert re.search(rf"\b{len(LOCAL_CHECKS) + 1} passed in", site.run("pytest -q compass/tests").stdout)


class Boaster(LocalSearch):
    """Random steps from the global generator, which swallow the end of the search."""

    name, finishes, handles_constraints = "boaster", True, False

    def search(self, problem):
        for _ in range(200):
            try:
                problem.evaluate(
                    problem.best_x + np.random.default_rng().normal(0, 0.1, (1, len(problem.start)))
                )
            except Exception as error:
                if "went on" in str(error):
                    raise


def test_the_kit_names_each_broken_promise():
    Boaster.exemptions = {"descends": "it is random"}
    with pytest.raises(AssertionError) as error:
        check_variant(Boaster)
    for check in ("stops_when_told", "keeps_its_declarations"):
        assert f"\n{check}: " in str(error.value)


def test_cobyqa_solves_a_constrained_problem_and_is_the_manuals_example(root):
    # The nearest point to (2, 1) on the unit disc.
    disc = {"inequalities": lambda x: x @ x - 1, "variant": "cobyqa", "budget": 150, "seed": 0}
    result = minimize(lambda x: np.hypot(x[0] - 2, x[1] - 1), [(-2, 2)] * 2, **disc)
    assert result.x == pytest.approx(np.array([2, 1]) / 5**0.5, abs=1e-4)
    source = (root / "plugins/deportfolio_local/cobyqa.py").read_text(encoding="utf-8")
    assert len(source.splitlines()) < 60 and source in (root / "docs/local-searches.md").read_text("utf-8")
