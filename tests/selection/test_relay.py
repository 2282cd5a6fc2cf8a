"""`auto` chooses again between turns, by a relay that is trained on forked runs."""

from dataclasses import replace

import numpy as np
import pytest

from deportfolio import DeportfolioError, minimize, select
from deportfolio.experiments.cases import SuiteCase
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.runs import begin
from deportfolio.experiments.sources import source_of
from deportfolio.selection.forks import STAY, Forking, State
from deportfolio.selection.recipe import TrainingRecipe
from deportfolio.selection.relay_training import fit_relay, forks_path, load_states
from deportfolio.selection.selector import FILE, find_selector
from deportfolio.selection.steering import steer
from deportfolio.selection.table import training_task
from deportfolio.selection.training import train
from deportfolio.solving.evaluation.evaluator import Stop
from deportfolio.solving.search.turns import Option

LINES = Option("lines", "brent-step", share=0.8, trial=0, least_trial=20, min_budget=100)
POPULATION = Option("population", "rsde", {"N_max": 12}, share=0.3)
RASTRIGIN = SuiteCase("bbob", 3, 8, 1)
RECIPE = """
dimensions = [4, 6]
budgets = [100, 150]
held_out = 0
[unconstrained]
suites = { bbob = 1 }
cases = 6
presets = ["evolve-and-polish"]
forks = [{ cases = 10, dimensions = [4, 6], budgets = [100, 150] }]
[[unconstrained.options]]
name = "population"
engine = "rsde"
params = { N_max = 12 }
"""


def rastrigin(x):
    z = x - np.linspace(-2.2, 3.3, x.shape[1])
    return (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum(axis=1)


def state(family, features, name, gain):
    return State(str(family), features, {STAY: [0.0, 0.0], name: [-gain, -gain]})


def with_relay(folder, option):
    """The shipped selector, with a relay that has learnt that `option` always pays, or with none."""
    states = [state(i, {}, option.name, 1.0) for i in range(10)] if option else []
    relay = option and fit_relay(states, [option], ["task.budget"], 0)
    shipped = find_selector()
    replace(shipped, models={k: replace(m, relay=relay) for k, m in shipped.models.items()}).save(
        folder / FILE
    )
    return folder


def engines(folder, budget="300D", **options):
    found = minimize(rastrigin, [(-5, 5)] * 10, vectorized=True, budget=budget, artifacts=folder, **options)
    assert found.stages.evaluations.sum() == found.nfev
    return set(found.stages.engine), found


def test_axis_lines_take_a_turn_and_cross_the_ridges(tmp_path):
    ran, found = engines(with_relay(tmp_path, LINES), seed=0)
    assert "brent-step" in ran and found.fun < 1e-6


def test_an_option_that_always_seems_to_pay_gets_one_turn(tmp_path):
    found = engines(with_relay(tmp_path, replace(LINES, longest=10)), seed=0)[1]
    assert (found.stages.engine == "brent-step").sum() == 1


def test_no_turn_interrupts_the_descent_that_holds_the_best_point(tmp_path):
    relay = find_selector(with_relay(tmp_path, LINES)).models["unconstrained"].relay
    assert [relay.best({"state.descending": flag}, [LINES]) for flag in (1.0, 0.0)] == [None, LINES]


def test_a_turn_of_hops_descends_from_new_starts(tmp_path):
    def minima(option):
        return len(engines(with_relay(tmp_path, option), seed=0, among=["evolve-and-polish"])[1].minima)

    assert minima(Option("hops", "bfgs", hops=50, share=0.9)) > minima(Option("once", "bfgs", share=0.9)) + 3


@pytest.mark.parametrize(
    "options",
    [{"variant": "basin-hopping"}, {"polish": 0.5}, {"budget": "99D"}, {"batch_size": 8}, {"noisy": True}],
)
def test_these_runs_keep_to_their_preset(tmp_path, options):
    assert "brent-step" not in engines(with_relay(tmp_path, LINES), seed=0, **options)[0]


def test_among_confines_the_variants_that_take_turns(tmp_path):
    folder = with_relay(tmp_path, POPULATION)
    assert "rsde" in engines(folder, seed=0)[0]
    assert "rsde" not in engines(folder, seed=0, among=["lshade", "jade"])[0]


@pytest.mark.parametrize(("dimension", "offered"), [(50, True), (51, False)])
def test_a_surrogate_is_not_offered_for_many_variables(tmp_path, dimension, offered):
    folder = with_relay(tmp_path, Option("surrogate", "dycors"))
    how = {"vectorized": True, "budget": "10D", "artifacts": folder, "seed": 0}
    selection = select(rastrigin, [(-5, 5)] * dimension, **how)
    assert ("turns to dycors" in selection.reason) == offered
    assert ("dycors" in [entry["variant"] for entry in selection.ranking]) == offered


def test_select_names_the_engines_that_may_follow(tmp_path):
    how = {"vectorized": True, "artifacts": with_relay(tmp_path, LINES), "seed": 0}
    assert "turns to brent-step" in select(rastrigin, [(-5, 5)] * 3, budget="100D", **how).reason
    assert "turns to" not in select(rastrigin, [(-5, 5)] * 3, budget="99D", **how).reason


def test_the_probe_is_skipped_where_it_could_change_nothing(tmp_path):
    def probed(option, among):
        run = begin(RASTRIGIN, 1200, 0, False, False).fork(source_of(RASTRIGIN, False))
        steer(find_selector(with_relay(tmp_path, option)), run, among)
        return run.evaluator.nfev > 0

    assert not probed(None, ["evolve-and-polish"])
    assert probed(LINES, ["evolve-and-polish"])
    assert probed(None, ["evolve-and-polish", "basin-hopping"])


def test_a_fork_between_turns_goes_on_as_the_run_would_unless_it_gets_another_seed():
    def run_with(choose):
        run = begin(RASTRIGIN, 1500, 0, True, False).fork(source_of(RASTRIGIN, False))
        preset = steer(find_selector(), run, ["evolve-and-polish", "basin-hopping"])[0]
        run.choose = choose
        run.search(preset)
        return run

    forks, asked = [], []

    def fork(run):
        asked.append(run.evaluator.nfev)
        if len(asked) == 2:
            forks.extend(run.fork(source_of(RASTRIGIN, False), seed) for seed in (None, 1))
            raise Stop

    whole, halted = run_with(lambda run: None), run_with(fork)
    for twin in forks:
        twin.go_on()
    same, other, original = (run.searching.recent()[-1].x.tolist() for run in (*forks, whole))
    assert same == original != other
    assert halted.evaluator.nfev == asked[1] < 1500


def test_forks_show_that_axis_lines_pay_on_a_separable_function():
    first = Forking(find_selector(), [LINES])(training_task(RASTRIGIN, 1600, 0))[0]
    assert first.gain("lines") > 1 and first.gain(STAY) == pytest.approx(0)


def test_an_option_is_taken_where_it_paid_and_luck_wins_it_nothing():
    rng = np.random.default_rng(0)
    states = []
    for i, x in enumerate(rng.random(400)):
        states.append(state(i % 20, {"x": x}, "lines", (1 if x > 0.5 else -1) + rng.normal(0, 0.3)))
        states.append(state(i % 20, {"x": x}, "population", rng.normal(-0.2, 0.5)))
    relay = fit_relay(states, [LINES, POPULATION, Option("untried", "cma")], ["x"], 0)
    assert relay.options == [LINES, POPULATION]
    picks = [relay.best({"x": x}, relay.options) for x in np.linspace(0, 1, 21)]
    assert picks[:9] == [None] * 9 and picks[12:] == [LINES] * 9


def test_a_recipe_trains_a_relay_which_later_trainings_keep(tmp_path):
    (path := tmp_path / "recipe.toml").write_text(RECIPE)
    stored = forks_path(tmp_path, "unconstrained")

    def options_after(*recipe, **arguments):
        with Dispatcher(tmp_path, jobs=1) as dispatcher:
            train(dispatcher, *recipe, **arguments)
        return [option.name for option in find_selector(tmp_path).models["unconstrained"].relay.options]

    assert options_after(TrainingRecipe.load(path)) == ["population"]
    assert all(set(one.merits) == {STAY, "population"} for one in load_states(stored))
    written = stored.stat().st_mtime_ns
    assert options_after(TrainingRecipe.load(path)) == ["population"]
    assert stored.stat().st_mtime_ns == written
    assert options_after(remove=["rsde"]) == []


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('engine = "rsde"', 'engine = "rsdee"', "rsdee"),
        ("N_max = 12", "N_maximum = 12", "N_maximum"),
        ('name = "population"', "share = 2", "needs a name"),
        ("forks = ", "# ", "both options and forks"),
    ],
)
def test_a_bad_option_is_refused(tmp_path, old, new, message):
    (path := tmp_path / "recipe.toml").write_text(RECIPE.replace(old, new))
    with pytest.raises(DeportfolioError, match=message):
        TrainingRecipe.load(path)
