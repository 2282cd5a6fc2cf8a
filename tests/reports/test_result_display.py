"""How a result, a selection and an interrupt show themselves in Python."""

import copy
import pickle
import traceback
from dataclasses import replace

import numpy as np
import pytest

from deportfolio import Optimizer, Problem, fit, minimize, select
from deportfolio.variables import Categorical, Ordered

BOX = [(-5, 4)] * 2
BARE = {"variant": "de", "budget": 60, "seed": 0}
DESCENDING = {
    "variant": "de",
    "params": {"N_max": 6, "hops": 30, "adaptive": True},
    "polish": 0.95,
    "seed": 0,
}
T = np.linspace(0, 5, 20)
Y = 3 * np.exp(-T) + 0.01 * np.cos(40 * T)


def sphere(x):
    return x @ x


def page_of(result, folder):
    result.report(str(folder / "new" / "run.html"))
    return (folder / "new" / "run.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("solve", "words"),
    [
        (lambda: minimize(sphere, BOX, **BARE), "60 of 60"),
        (lambda: minimize(sphere, BOX * 500, **BARE), " more\n"),
        (lambda: minimize(sphere, {f"{'w' * 99}\n{i}": (0, 1) for i in range(1000)}, **BARE), "w... = 0."),
        (lambda: minimize(sphere, BOX, inequalities=lambda x: 9 + x[0], **BARE), "INFEASIBLE"),
        (lambda: minimize(lambda x: x[0] + np.random.default_rng().normal(), BOX, noisy=True, **BARE), " ± "),
        (lambda: minimize(lambda x: {"value": x[0], "log": "text\n" * 99}, BOX, **BARE), "log = text text"),
        (lambda: minimize(lambda x: np.nan, BOX, **BARE), "all 60 evaluations failed"),
        (lambda: fit(lambda x: Y - x[0], BOX * 10, **BARE | {"budget": 200}), "x[5] and 14 more;"),
    ],
    ids=["plain", "many", "many-named", "infeasible", "noisy", "outputs", "failing", "undetermined"],
)
def test_any_result_prints_in_a_dozen_lines(solve, words):
    result = solve()
    lines = repr(result).splitlines()
    assert str(result) == repr(result) and words in repr(result)
    assert len(lines) <= 12 and max(map(len, lines)) <= 130
    assert result._repr_html_().count("<tr>") >= len(lines)


def test_a_result_prints_before_any_evaluation_and_after_losing_a_field():
    with Optimizer(BOX, **BARE) as optimizer:
        result = optimizer.result
    assert "0 of 60" in repr(result) and {"fun", "minima", "report"} <= set(dir(result))
    del result.nfev
    assert "'budget': 60" in repr(result) and result._repr_html_() is None


def test_a_fit_prints_its_errors_and_draws_its_residuals_and_correlations(tmp_path):
    result = fit(lambda a, k: a * np.exp(-k * T) - Y, {"a": (0, 5), "k": (0, 5)}, budget=200, **DESCENDING)
    assert f"{result.variables['a']:.4f} ± {result.stderr['a']:.4f}" in repr(result)
    page = page_of(result, tmp_path)
    assert all(words in page for words in ("The residuals at the", "The correlations", "The best so far."))


def test_a_pickle_of_an_earlier_release_finds_the_class_of_a_result():
    assert pickle.loads(b"cdeportfolio.solving.result\nResult\n.") is type(minimize(sum, BOX, **BARE))


def test_a_copy_writes_the_same_page_without_the_objective_and_text_stays_text(tmp_path):
    calls = []

    def objective(x):
        calls.append(x)
        return {"value": x[0] + x[2], "inequalities": -x[0] - 9, "<u>": "<s>"}

    bounds = {"<i>": (1e-9, 1.0), "kind": Categorical(["<q>", "<q>&"]), "size": Ordered([1, 8])}
    result = minimize(Problem(objective, bounds, name="<em>"), record=True, **BARE)
    page, table = page_of(pickle.loads(pickle.dumps(result)), tmp_path), result._repr_html_()
    assert len(calls) == 60 and repr(copy.deepcopy(result)) == repr(result)
    assert all(words in page for words in ("Each dot is a feasible", "slack", "<td>1e-09</td><td>1e+00</td>"))
    for tag in ("i", "q", "u", "s"):
        assert all(f"<{tag}>" not in html and f"&lt;{tag}&gt;" in html for html in (page, table))
    assert "<h1>Run of &lt;em&gt;</h1>" in page and "`" not in page


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        (lambda x: (x[0] ** 2 - 4) ** 2 + x[1] ** 2 + 3, "2 separate minima have this value"),
        (lambda x: (x[0] + x[1] - 1) ** 2, "flat valley, along which x[0], x[1] can change"),
    ],
    ids=["minima", "valley"],
)
def test_print_and_page_tell_separate_minima_from_a_valley(objective, words, tmp_path):
    result = minimize(objective, BOX, budget=800, **DESCENDING)
    assert words in repr(result) and words in page_of(result, tmp_path)


def test_places_that_are_all_but_zero_are_one_minimum():
    result = minimize(lambda x: (x * x - 10 * np.cos(6.28 * x)).sum(), BOX * 2, budget=1500, **DESCENDING)
    assert result.fun == pytest.approx(-40) and "not unique" not in repr(result)
    assert (result.minima.value < -39.9).sum() == 1 and "the next best value is -3" in repr(result)


@pytest.mark.parametrize("seed", range(4))
def test_a_fits_valley_that_ends_at_a_bound_is_not_called_separate_minima(seed):
    bounds, how = dict.fromkeys("abk", (0, 2.5)), DESCENDING | {"seed": seed}
    result = fit(lambda a, b, k: a * b * np.exp(-k * T) - Y, bounds, x0=[2.5, 1, 1], budget=400, **how)
    assert "flat valley" in repr(result) and result.undetermined in ([], ["a", "b"])
    assert all(np.isnan(result.stderr[name]) for name in result.undetermined)


def test_an_interrupt_shows_the_best_point_of_the_outermost_run_and_how_to_get_it():
    def stop_after(count, then):
        values = iter(range(count, 0, -1))
        return lambda x: next(values, None) or then()

    def interrupt():
        raise KeyboardInterrupt

    outer = stop_after(9, lambda: minimize(stop_after(3, interrupt), BOX, **BARE))
    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(outer, {"mass": (0, 1)}, **BARE)
    text = "".join(traceback.format_exception_only(caught.value))
    assert text.count("The best point") == 1 and "of its 9 evaluations" in text
    assert f"mass   {caught.value.result.x[0]:.8g}" in text and "sys.last_value.result" in text


def test_a_selection_prints_its_sentences_and_names_the_paper_and_the_role():
    selection = select(sphere, BOX, among="rde", budget=300, seed=0)
    text = repr(selection)
    assert text.startswith(
        f"Chosen: the variant rde (Tao and others, 2024), as the preset {selection.preset}."
    )
    assert all(sentence in text for sentence in (*selection.landscape, *selection.why, selection.reason))
    entry = selection.ranking[0] | {"paper": "", "polish": 0.1, "restarts": True}
    for about, role in [("ripples", "ripples"), ("", "rde with polish and restarts")]:
        text = str(replace(selection, ranking=[entry | {"about": about}]))
        assert "the variant rde, as" in text and f"The preset's role: {role}." in text
