"""Files written by each released format must keep opening. Never regenerate the samples."""

import shutil
from contextlib import closing
from pathlib import Path

import pytest

from deportfolio import DeportfolioError, load_problem, minimize, select
from deportfolio.contract.presets import find_preset
from deportfolio.experiments.cases import FileCase
from deportfolio.experiments.store import RunStore
from deportfolio.selection.table import TrainingTable


@pytest.fixture
def first(tmp_path):
    return Path(shutil.copytree(Path(__file__).parent / "1", tmp_path / "1"))


def test_preset(first):
    preset = find_preset(first / "preset.toml")
    assert (preset.variant, preset.polish, preset.restarts) == ("lshade", 0.2, True)
    assert (preset.params["N_max"], preset.params["H"]) == ("4D", 10)
    assert (preset.polish_method, preset.hops, preset.adaptive) == ("slsqp", 0, False)


def test_preset_of_format_2():
    preset = find_preset(Path(__file__).parent / "2" / "preset.toml")
    assert (preset.polish_method, preset.hops, preset.adaptive) == ("quadratic", 12, True)


@pytest.mark.parametrize(
    ("problem", "log", "count", "best"),
    [
        ("problem.py", "1/checkpoint.log", 120, 1.01886249708864),
        ("mixed.py", "1/mixed.log", 40, 1.7371048218171725),
        ("problem.py", "2/checkpoint.log", 120, 1.0000083373841147),
    ],
)
def test_checkpoint(first, problem, log, count, best):
    how = {
        "variant": first / "preset.toml",
        "checkpoint": shutil.copy(Path(__file__).parent / log, first / "copy"),
    }
    result = minimize(first / problem, **how)
    assert (result.nreplayed, result.fun) == (count, best) and load_problem(first / problem).objective(
        result.x
    ) == best
    longer, again = (minimize(first / problem, budget=400, **how) for _ in range(2))
    assert (longer.nreplayed, again.nreplayed) == (count, 400) and again.fun == longer.fun < best


def test_a_checkpoint_of_format_1_outlives_a_change_of_its_variants_parameters(first):
    how = {"checkpoint": first / "checkpoint.log", "budget": 200}
    with pytest.raises(DeportfolioError, match="made with algorithm"):
        minimize(first / "problem.py", variant="jade", **how)
    result = minimize(first / "problem.py", variant="lshade", **how)
    assert (result.nreplayed, result.nfev) == (120, 200) and result.fun <= 1.01886249708864


def test_a_damaged_checkpoint_of_format_1_keeps_its_later_records(first):
    content = bytearray((first / "checkpoint.log").read_bytes())
    content[600] ^= 1
    (first / "checkpoint.log").write_bytes(content)
    result = minimize(
        first / "problem.py", variant=first / "preset.toml", checkpoint=first / "checkpoint.log"
    )
    assert result.nreplayed == 112 and result.fun <= 1.01886249708864


@pytest.mark.parametrize("change", [("- 1", "- 2"), ("(-5, 5)", "(-5, 6)"), ("* 2", "* 3")])
def test_a_stale_checkpoint_of_format_1_is_left_whole(first, change):
    (first / "problem.py").write_text((first / "problem.py").read_text().replace(*change))
    content = (first / "checkpoint.log").read_bytes()
    with pytest.raises(DeportfolioError, match="another problem"):
        minimize(first / "problem.py", variant=first / "preset.toml", checkpoint=first / "checkpoint.log")
    assert (first / "checkpoint.log").read_bytes() == content


def test_run_store(first):
    with closing(RunStore(first / "runs.sqlite")) as store:
        runs = store.experiment("bbob-7e1832")
    errors = sorted(outcome.error for label, _, outcome in runs if label == "de")
    assert len(runs) == 4 and errors == [0.026857333852433385, 0.07014795509394389]
    assert all(outcome.history[-1, 1] == outcome.value for _, _, outcome in runs)


def test_a_run_store_with_the_points_of_a_users_problem(first):
    shutil.copy(Path(__file__).parent / "2" / "runs.sqlite", first)
    with closing(RunStore(first / "runs.sqlite")) as store:
        ((_, _, outcome),) = store.experiment("own")
        (((best, _), _),) = store.revisions(FileCase.load(first / "problem.py").revision).values()
    assert outcome.value == best.row[0] == load_problem(first / "problem.py").objective(best.x)


def test_a_run_store_of_format_3(first):
    shutil.copy(Path(__file__).parent / "3" / "runs.sqlite", first)
    with closing(RunStore(first / "runs.sqlite")) as store:
        ((_, spec, outcome),) = store.experiment("own")
        assert store.origin("own")["command"].startswith("deportfolio bench --alg de")
    assert outcome.value == outcome.x @ outcome.x and spec["packages"] == {"deportfolio": "0.2.0"}
    assert outcome.nfailed >= len(outcome.failed_at) > 0 and (outcome.failed_at[:, 0] > 0).all()


def test_selector_and_table(first):
    selection = select(lambda x: abs(x).sum(), [(-5, 4)] * 3, budget=300, seed=0, artifacts=first)
    assert {entry["variant"] for entry in selection.ranking} == {"lshade", "jso"}
    table = TrainingTable.load(first / "selector" / "table-unconstrained.npz")
    assert table.scores().mean(axis=0) == pytest.approx([-4.47253973, -5.03981266])


def test_second_selector_and_table():
    second = Path(__file__).parent / "2"
    selection = select(lambda x: abs(x).sum(), [(-5, 4)] * 3, budget=300, seed=0, artifacts=second)
    assert {entry["variant"] for entry in selection.ranking} == {"lshade", "jso"}
    table = TrainingTable.load(second / "selector" / "table-unconstrained.npz")
    assert [column.use for column in table.columns] == ["portfolio", "portfolio", "baseline"]
    assert max(task.batch_size for task in table.tasks) > 1
    assert table.scores()[:, :2].mean(axis=0) == pytest.approx([-0.38172607, -1.11496966])
