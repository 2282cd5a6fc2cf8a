import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.optimize import curve_fit

from deportfolio import DeportfolioError, fit, minimize
from deportfolio.cli import main
from deportfolio.reports.result import uniqueness

BOX = [(-5, 5)] * 2
BOUNDS = {"a": (0, 100), "k": (0, 10), "c": (-10, 10)}


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def data(count):
    t = np.linspace(0, 5, count)
    return t, decay(t, 3, 0.7, 0.5) + np.random.default_rng(0).normal(0, 0.05, count)


@pytest.mark.parametrize("how", [{}, {"variant": "lshade", "polish": 0.3}, {"batch_size": 8}, {"workers": 2}])
def test_one_call_gives_the_value_the_constraints_and_the_rest(how, tmp_path):
    def simulate(x):
        with (tmp_path / "calls").open("a") as calls:
            calls.write(".")
        return {
            "value": x @ x,
            "inequalities": {"floor": 1 - x[0]},
            "equalities": x[1] - 2,
            "sum": x.sum(),
            "x": x,
        }

    result = minimize(simulate, BOX, budget=400, seed=0, record=True, checkpoint=tmp_path / "log", **how)
    assert result.x == pytest.approx([1, 2], abs=1e-3) and len((tmp_path / "calls").read_text()) == 400
    assert result.outputs["sum"] == result.x.sum() and np.array_equal(result.outputs["x"], result.x)
    assert result.evaluations["sum"].tolist() == result.evaluations.iloc[:, :2].sum(axis=1).tolist()
    resumed = minimize(simulate, BOX, budget=400, seed=0, checkpoint=tmp_path / "log", **how)
    assert resumed.nreplayed == 400 and np.array_equal(resumed.outputs["x"], result.x)


def test_a_vectorized_dict_may_fail_at_some_points_and_name_an_output_like_a_column():
    def simulate(x):
        return {
            "value": np.where(x[:, 0] < 0, np.nan, x[:, 1] ** 2 + x[:, 0]),
            "inequalities": 1 - x[:, 0],
            "phase": x[:, 1],
        }

    result = minimize(simulate, BOX, vectorized=True, budget=300, seed=0, record=True)
    assert result.fun == pytest.approx(1) and result.evaluations["phase_"].equals(
        result.evaluations["x[1]"].rename("phase_")
    )


@pytest.mark.parametrize(("count", "budget"), [(40, 100), (40, 3000), (100_000, 300)])
def test_errors_agree_with_curve_fit(count, budget, tmp_path):
    t, y = data(count)
    calls = []
    result = fit(
        lambda a, k, c: calls.append(0) or decay(t, a, k, c) - y,
        BOUNDS,
        budget=budget,
        seed=0,
        checkpoint=tmp_path / "log",
    )
    best, covariance = curve_fit(decay, t, y, [3, 1, 0])
    assert result.x == pytest.approx(best, rel=1e-4) and result.nfev == len(calls) <= budget
    assert list(result.stderr.values()) == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-3)
    assert result.covariance == pytest.approx(covariance, rel=2e-3) and result.undetermined == []
    assert result.fun == pytest.approx(result.residuals @ result.residuals) and len(result.residuals) == count
    assert (tmp_path / "log").stat().st_size < 2500 * budget


def test_what_the_data_do_not_determine_is_named_and_has_no_error_bar():
    t, y = data(40)
    bounds = {"a": (0.1, 10), "b": (0.1, 10), "k": (0, 10), "c": (-10, 10), "unused": (0, 1)}
    result = fit(lambda a, b, k, c, unused: decay(t, a * b, k, c) - y, bounds, budget=1500, seed=0)
    errors = np.sqrt(curve_fit(decay, t, y, [3, 1, 0])[1].diagonal())
    assert (
        result.undetermined == ["a", "b", "unused"]
        and np.isnan([result.stderr[name] for name in result.undetermined]).all()
    )
    assert [result.stderr["k"], result.stderr["c"]] == pytest.approx(errors[1:], rel=1e-3)
    assert len(result.minima.query(f"value < {result.fun * 1.0001}")) == 1


def test_a_flat_valley_that_ends_on_a_bound_gives_no_error_bar():
    t, y = data(40)
    best = curve_fit(decay, t, y, [3, 1, 0], xtol=1e-14, ftol=1e-14)[0]
    bounds = {"a": (0.1, 10), "b": (0.1, 10), "k": (0, 10), "c": (-10, 10)}
    start = {"x0": [10, best[0] / 10, *best[1:]], "target": 1.000001 * np.sum((decay(t, *best) - y) ** 2)}
    result = fit(lambda a, b, k, c: decay(t, a * b, k, c) - y, bounds, budget=200, seed=0, **start)
    assert result.x[0] == pytest.approx(10) and result.undetermined == ["a", "b"]
    assert np.isnan(result.stderr["b"]) and result.stderr["k"] > 0


@pytest.mark.parametrize(
    "limit", [{"bounds": BOUNDS | {"c": (0.6, 9)}}, {"bounds": BOUNDS, "inequalities": lambda x: 0.6 - x[2]}]
)
def test_a_parameter_that_a_limit_holds_has_no_error_bar(limit):
    t, y = data(40)
    result = fit(lambda x: decay(t, *x) - y, budget=600, seed=0, **limit)
    held = np.sqrt(curve_fit(lambda t, a, k: decay(t, a, k, 0.6), t, y, [3, 1])[1].diagonal())
    assert np.isnan(result.stderr["c"]) and result.undetermined == []
    assert [result.stderr["a"], result.stderr["k"]] == pytest.approx(held, rel=1e-3)


def test_gauss_newton_solves_a_linear_fit_from_one_jacobian():
    A = np.random.default_rng(0).normal(size=(30, 8))
    result = fit(
        lambda x: A @ (x - 0.1),
        [(-1, 1)] * 8,
        x0=[0.2] * 8,
        variant="jade",
        polish=0.99,
        budget=2000,
        target=1e-12,
        seed=0,
        params={"adaptive": False},
    )
    assert result.polish_method == "gauss-newton" and result.npolish <= 8 + 3


def test_complex_residuals_count_twice():
    result = fit(lambda x: x[0] + 1j * x[1] - np.array([1 + 2j, 3 + 4j]), BOX, budget=100, seed=0)
    assert result.x == pytest.approx([2, 3]) and result.fun == pytest.approx(4)


def test_a_file_with_residuals_prints_error_bars_and_draws_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "line.py").write_text(
        "import numpy as np\nbounds = {'slope': (0, 9), 'level': (-9, 9)}\n"
        "def residuals(slope, level):\n    return slope * np.arange(4) + level - [1.1, 2.9, 5.1, 6.9]\n"
    )
    done = CliRunner().invoke(
        main, ["run", "line.py", "--budget", "200", "--html", "fit.html"], catch_exceptions=False
    )
    assert "1.960 ± 0.057" in done.stdout  # sqrt(0.032 / 2 / 5)
    assert all(
        words in (tmp_path / "fit.html").read_text() for words in ("The residuals at", "The correlations")
    )
    (tmp_path / "plain.py").write_text("bounds = [(0, 1)]\nobjective = sum\n")
    with pytest.raises(DeportfolioError, match="no residuals"):
        fit("plain.py")


def test_equal_values_at_separate_places_are_separate_minima():
    def objective(x):
        return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2

    result = minimize(objective, BOX, variant="basin-hopping", budget=4000, seed=0)
    himmelblau = [(-3.779, -3.283), (-2.805, 3.131), (3, 2), (3.584, -1.848)]
    assert sorted(map(tuple, result.minima.iloc[:, :2].round(3).to_numpy())) == himmelblau
    assert result.undetermined == [] and uniqueness(result) == "4 separate minima have this value"


@pytest.mark.parametrize("offset", [0, 5])
def test_a_flat_valley_is_one_minimum_and_is_named(offset):
    bounds = {"a": (0.5, 8), "b": (0.5, 8), "c": (-3, 3)}
    result = minimize(lambda a, b, c: (a * b - 6) ** 2 + (c - 1) ** 2 + offset, bounds, budget=2000, seed=0)
    assert (
        result.undetermined == ["a", "b"] and len(result.minima) == 1 and "flat valley" in uniqueness(result)
    )


def test_minima_come_best_first_in_the_users_sign():
    how = {"variant": "basin-hopping", "maximize": True, "budget": 1500, "seed": 0}
    result = minimize(lambda x: -((x[0] ** 2 - 1) ** 2) + 0.2 * x[0], [(-2, 2)], **how)
    assert list(result.minima.columns) == ["x[0]", "value", "starts"]
    assert (
        result.minima["x[0]"].tolist() == pytest.approx([1.024, -0.974], abs=1e-3)
        and result.minima.value[0] == result.fun
    )


@pytest.mark.parametrize(
    ("solve", "function", "cure"),
    [
        (minimize, lambda x: [x @ x, 2 * x], "gradients are not used"),
        (minimize, lambda p: p.a, "a parameter for each variable's name"),
        (minimize, lambda a, c: a, "two of its parameters are keys of the bounds"),
        (minimize, lambda **values: 0, "named=True"),
        (minimize, lambda a: {0: 1}[a], "named=True"),
        (fit, lambda x: (x, np.eye(2)), "leave out any Jacobian"),
        (fit, lambda x: [x, x[:1]], "np.concatenate"),
    ],
)
def test_slips_in_a_functions_form_get_their_cure(solve, function, cure):
    with pytest.raises(DeportfolioError, match=cure):
        solve(function, {"a": (0, 1), "b": (0, 1)}, budget=5, variant="de")


def test_constraints_under_another_key_get_a_warning():
    with pytest.warns(UserWarning, match="'constraints' is only recorded"):
        minimize(lambda x: {"value": x @ x, "constraints": 1 - x}, BOX, budget=5, variant="de")


def test_other_outputs_go_by_row_and_are_written_the_same_after_a_resume(tmp_path):
    def simulate(x):
        return {"value": x[:, 0], "series": pd.Series(x[:, 1]), "tuple": tuple(x[:, 1]), "mesh": object()}

    how = {"budget": 9, "variant": "de", "vectorized": True, "record": True, "checkpoint": tmp_path / "log"}
    first, resumed = (minimize(simulate, BOX, **how).evaluations for _ in range(2))
    assert first["series"].tolist() == first["tuple"].tolist() == first["x[1]"].tolist()
    assert set(resumed["mesh"]) == {"object"}
