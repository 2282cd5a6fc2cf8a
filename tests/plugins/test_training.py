"""`train` on a user's problems and with plugins, from small tables."""

import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock

from deportfolio.contract.presets import Preset
from deportfolio.contract.registry import registry
from deportfolio.experiments.cases import SuiteCase
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.selection.newcomers import wins
from deportfolio.selection.table import Column, TrainingTable, training_task
from deportfolio.selection.training import train
from deportfolio.selection.upkeep import stored_table, table_path

WALK = """
from deportfolio import Float, Variant, hookimpl

class Walk(Variant):
    name = "walk"
    step = Float(0.1, high=1)
    def initial_size(self): return 2
    def start(self, batch): self.x = batch.x
    def ask(self): return (self.x + self.step * self.rng.normal(size=self.x.shape)).clip(0, 1)
    def tell(self, batch): pass

@hookimpl
def deportfolio_variants(): return [Walk]
"""
COUNTED = """
bounds, budget = [(-5, 5)] * 2, 60
def objective(x):
    with open({log!r}, "a") as file:
        file.write(".")
    return abs(x[0] - {shift}) + abs(x[1])
"""
HOME = Path("artifacts")


def load(source):
    Path("walk.py").write_text(source)
    registry().load_file("walk.py")


@pytest.fixture
def wide(cli, small_tables):
    """The summary of a training that added a plugin's preset."""
    small_tables(HOME)
    load(WALK)
    Path("p.py").write_text("bounds, budget = [(-5, 5)] * 2, 60\nobjective = lambda x: abs(x).sum()\n")
    Path("wide.toml").write_text('variant = "walk"\n[params]\nstep = 0.3\n')
    return cli("train", "--add", "wide.toml", "--cases", 10, "-j1", "--json")


def test_own_problems_run_only_what_could_be_chosen_within_the_forecast_and_the_cap(
    cli, small_tables, tmp_path_factory
):
    small_tables(HOME)
    table = stored_table(HOME, "unconstrained")
    table.add_column(Column(Preset("jade", name="extra").updated({}), "among"))
    table.save(table_path(HOME, "unconstrained"))
    log = tmp_path_factory.mktemp("elsewhere") / "calls"
    for shift in (1, 2):
        Path(f"p{shift}.py").write_text(COUNTED.format(log=str(log), shift=shift))
    words = ["train", "-j1", "--problem", "p1.py", "p2.py", "./p1.py", "--max-evaluations"]
    assert "is too few" in cli(*words, 500, status=1).stderr
    forecast = cli(*words, "2e3", "--dry-run", "--json")
    assert not (HOME / "selector" / "selector.npz").exists()
    log.write_text("")
    done = cli(*words, "2e3")
    assert f"{forecast['evaluations']:,} evaluations" in done.stderr
    assert 0 < len(log.read_text()) <= 2000 and forecast["evaluations"] <= 2000
    table = stored_table(HOME, "unconstrained")
    own = [row for row, task in enumerate(table.tasks) if task.case.suite == "file"]
    choosable = [one.use == "portfolio" and one.serves(table.tasks[-1]) for one in table.columns]
    assert (~np.isnan(table.values[own]) == choosable).all()
    assert forecast["runs"] == len(own) * (1 + sum(choosable)) and 2 * 2 <= len(own) < 2 * 12


def test_a_problem_whose_dict_brings_constraints_joins_the_constrained_table(cli, small_tables):
    small_tables(HOME)
    Path("p.py").write_text(
        "bounds, budget = [(-5, 5)] * 2, 30\n"
        "objective = lambda x: {'value': x @ x, 'inequalities': [1 - x[0]]}\n"
    )
    summary = cli("train", "--problem", "p.py", "-j1", "--json")
    assert (summary["unconstrained"]["cases"], summary["constrained"]["cases"]) == (12, 12 + 12)


def test_a_problem_that_always_fails_is_refused_and_joins_no_table(cli, small_tables):
    small_tables(HOME)
    Path("p.py").write_text("bounds, budget = [(-5, 5)] * 2, 10\nobjective = lambda x: 1 / 0\n")
    assert "on p, every point" in cli("train", "--problem", "p.py", "-j1", status=1).stderr
    assert len(stored_table(HOME, "unconstrained").tasks) == 12
    assert "give --problem too" in cli("train", "--budget", 10, status=1).stderr


def test_a_newcomer_is_compared_on_its_cases_and_goes_stale_with_its_code(cli, wide):
    portfolio = wide["unconstrained"]["portfolio"]
    assert max(member["cases"] for member in portfolio) == portfolio[-1]["cases"] == 10
    load(WALK + "# edited\n")
    assert "wide is stale" in cli("select", "p.py").stderr
    again = cli("train", "-j1", "--json")
    assert (again["refreshed"], again["runs"]["made"]) == (["wide"], 10)
    assert "stale" not in cli("select", "p.py").stderr


def test_a_selector_that_is_copied_alone_is_known_and_not_overwritten(cli, wide, small_tables):
    small_tables(Path("theirs"))
    copy = Path(shutil.copy(wide["selector"], "theirs/selector"))
    theirs, before = ("--artifacts", "theirs"), copy.read_bytes()
    assert cli("describe", "wide", *theirs, "--json")["params"] == {"step": 0.3}
    assert cli("run", "p.py", "--alg", "wide", *theirs, "--json")["params"] == {"step": 0.3}
    assert "would drop wide" in cli("train", *theirs, status=1).stderr and copy.read_bytes() == before
    load(WALK.replace('"walk"', '"other"'))
    assert "walk.py is missing" in cli("run", "p.py", "--alg", "walk", *theirs, status=1).stderr
    assert "did you mean 'wide'" in cli("train", "--remove", "wid", status=1).stderr
    assert cli("train", "--remove", "walk", *theirs, "--json")["removed"] == ["wide"]
    assert "Warning" not in cli("select", "p.py", *theirs).stderr


def test_some_preset_must_remain_for_every_budget(cli, small_tables):
    small_tables(HOME)
    columns = stored_table(HOME, "constrained").columns
    words = [word for one in columns if not one.min_budget for word in ("--remove", one.preset.label)]
    assert "would leave no preset for constrained" in cli("train", *words, status=1).stderr


def test_a_training_waits_for_another_and_goes_on_from_its_tables(cli, small_tables):
    small_tables(HOME)
    waiting, summary = threading.Event(), {}

    def second():
        with Dispatcher(HOME, 1) as dispatcher:
            summary.update(train(dispatcher, say=lambda text: waiting.set()))

    with FileLock(HOME / "train.lock"):
        (thread := threading.Thread(target=second)).start()
        assert waiting.wait(300)
        table = stored_table(HOME, "unconstrained")
        table.keep_rows(np.arange(len(table.tasks)) < 7)
        table.save(table_path(HOME, "unconstrained"))
    thread.join()
    assert summary["unconstrained"]["cases"] == 7


def test_a_newcomers_wins_are_found_where_they_were_planted():
    dimensions = np.repeat([2, 30], 20)
    noise = np.random.default_rng(0).uniform(0.9, 1.1, (40, 3))
    values = noise * np.column_stack([np.ones(40), np.where(dimensions == 30, 0.1, 20), np.full(40, 3)])
    tasks = [training_task(SuiteCase("any", i, d), 100 * d, 0) for i, d in enumerate(dimensions.tolist())]
    table = TrainingTable(tasks, [f"f{i}" for i in range(40)], optimum=np.zeros(40), values=values)
    table.columns = [Column(Preset(name)) for name in ("old", "good", "poor")]
    good, poor = (wins(table, np.arange(40), place, [0], table.merits()[:, 0]) for place in (1, 2))
    assert [case["family"] for case in good["won"]] == table.families[20:]
    assert good["ahead"] == [{"where": "over 20 variables", "cases": 20, "lead": pytest.approx(1, abs=0.1)}]
    assert poor["won"] == poor["ahead"] == []
