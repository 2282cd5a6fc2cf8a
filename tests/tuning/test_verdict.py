"""What a tuning says to run, and the search for a whole solver."""

import numpy as np
import pytest

from deportfolio import Problem, minimize
from deportfolio.contract.presets import SETTINGS, Preset, find_preset
from deportfolio.contract.registry import registry
from deportfolio.reports.tuning import comparison_table, write_report
from deportfolio.tuning.recipe import TuningRecipe
from deportfolio.tuning.tuner import Tuner


def tuner(artifacts=None, **given):
    return Tuner(TuningRecipe.gather(None, given), artifacts)


def hill(**more):
    return Problem(
        lambda x: 50 - np.square(x - 0.3).sum(1), [(-1, 2)] * 2, vectorized=True, maximize=True, **more
    )


def test_a_variant_that_gains_on_its_defaults_but_not_on_auto_is_not_recommended(run):
    problem = hill(optimum=50)
    tuning = run(problems=problem, budget=200)
    rows = tuning.comparison
    assert tuning.improved and list(rows) == ["defaults", "auto", "tuned", "polished"]
    assert rows["tuned"]["decades"]["high"] < 0 and tuning.recommended_name in (
        "auto",
        "shrink-tuned-polished",
    )
    assert tuning.verdict.startswith("Adopt the tuned settings in place of the defaults of shrink:")
    assert f". Run {tuning.recommended_name}" in tuning.verdict
    assert minimize(problem, budget=200, seed=0, **tuning.recommended).fun == pytest.approx(50, abs=1e-7)
    values = rows["defaults"]["values"]
    assert 49 < values["worst"] < values["median"] < values["best"] < 50
    assert "median value" in comparison_table(tuning).headers
    polished = find_preset("shrink-tuned-polished", tuning.preset.parents[1])
    assert polished.params == tuning.params and polished.polish > 0 and polished.restarts


def test_auto_is_recommended_when_it_wins(run):
    tuning = run(problems=hill(optimum=50), budget=200, trials=2, set={"restarts": True})
    assert ". Run auto:" in tuning.verdict and tuning.recommended == {"variant": "auto"}
    assert "polished" not in tuning.comparison


def test_the_whole_solver_finds_the_plugin_that_knows_the_problem(run, tmp_path):
    def needle(x):
        return np.where(np.abs(x - 0.123).max(axis=1) < 1e-9, 0, 1 + x.sum(axis=1))

    problem = Problem(needle, [(0, 1)] * 2, vectorized=True, name="needle")
    request = {"set": {"adaptive": False, "polish": 0.1}, "ranges": {"polish_method": "slsqp,bfgs"}}
    tuning = run(alg=None, problems=problem, budget=60, trials=17, **request)
    assert tuning.variant == "insider" and tuning.improved and tuning.validation["baseline"] == "auto"
    assert (
        tuning.verdict.startswith("Run needle-tuned (presets/needle-tuned.toml): it beats auto")
        and "median is 0 and" in tuning.verdict
    )
    assert find_preset(tuning.preset) == Preset("insider", tuning.params, **tuning.run_settings)
    assert minimize(problem, budget=60, seed=0, **tuning.recommended).fun == 0
    assert tuning.recommended_preset == tuning.preset
    assert tuning.trials_dataframe().variant.nunique() > 4
    write_report(tuning, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert '<h1>The best solver for needle</h1>\n<p class="verdict">Run needle-tuned ' in page
    assert "Tuned against auto" in page


def test_the_whole_solver_has_every_setting_and_every_variant_that_suits():
    space = tuner(problems=hill()).space
    assert set(SETTINGS) < set(space.names) and set(space.branches) == set(registry().variants)
    assert all(start.polish or start.restarts for start in space.starts)
    constrained = tuner(problems=hill(inequalities=lambda x: x[:, :1])).space
    assert set(constrained.branches) == {n for n, v in registry().variants.items() if v.handles_constraints}


def test_a_name_that_hides_a_shipped_preset_gets_a_warning(tmp_path):
    [warning] = tuner(tmp_path, alg="lshade", suites="bowls").warnings
    assert "lshade-tuned hides the installed preset" in warning
    assert tuner(tmp_path, alg="lshade", suites="bowls", name="mine").warnings == []


def test_noise_is_noticed_so_that_no_solver_wins_by_its_luckiest_value(dispatcher):
    noisy = tuner(problems=Problem(lambda x: x[0] + np.random.default_rng().normal(), [(0, 1)]))
    noisy.prepare(dispatcher)
    assert "noisy = True" in noisy.warnings[0] and "adaptive" not in noisy.space.names
    assert all(start.adaptive for start in noisy.space.starts)


def test_the_objective_is_called_no_more_often_than_the_cap(run, tmp_path):
    log = tmp_path / "calls"

    def objective(x):
        with log.open("a") as file:
            file.write("." * len(x))
        return np.abs(x - 0.3).sum(axis=1)

    problem = Problem(objective, [(-1, 2)] * 3, vectorized=True)
    tuning = run(problems=problem, budget=100, trials=None, max_evaluations=9000)
    assert 6000 < log.stat().st_size <= 9000 and 5 < tuning.trials < 65
