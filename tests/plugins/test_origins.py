"""What plugins offer, where it comes from, and what happens when one fails, changes or goes."""

import csv
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from deportfolio import DeportfolioError, ObjectiveError, minimize
from deportfolio.contract.presets import find_preset
from deportfolio.contract.registry import Registry, _source, registry
from deportfolio.experiments.cases import SuiteCase
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.runs import RunSpec
from deportfolio.solving.search.blame import at_work

WALK = """
import sys, time
from deportfolio import Choice, Float, LocalSearch, Variant, hookimpl

class Walk(Variant):
    name = "walk"
    step = Float(0.1, high=1, tune=(0.01, 0.5))
    def initial_size(self): return 6
    def start(self, batch): self.x = batch.x
    def ask(self): return (self.x + self.step * self.rng.normal(size=self.x.shape)).clip(0, 1)
    def tell(self, batch): self.x = batch.x

class Shrink(LocalSearch):
    name = "shrink"
    handles_constraints = finishes = True
    def search(self, problem): problem.evaluate(problem.start[None] / 1000)

@hookimpl
def deportfolio_variants(): return [Walk]

@hookimpl
def deportfolio_local_searches(): return [Shrink]
"""
BOWL = "bounds = [(-5, 5)] * 2\ndef objective(x): return float(x @ x + abs(x[0] - 1))\n"
STEP = "tune=(0.01, 0.5)"


def load(source, known=None):
    Path("walk.py").write_text(source)
    (known := known or registry()).load_file("walk.py")
    return known


def sphere(x):
    return float(x @ x)


@pytest.mark.parametrize(
    ("change", "alg", "message"),
    [
        (
            "Walk.tell = lambda self, batch: 1 / (self.used < 20)",
            "walk",
            "ZeroDivisionError: division by zero (",
        ),
        ("Walk.tell = lambda self, batch: sys.exit()", "walk", "called sys.exit()"),
        ("def panic(*_): raise BaseException('lost')\nWalk.tell = panic", "walk", "BaseException: lost"),
        ("Walk.tell = lambda self: None", "walk", "TypeError"),
        ("Walk.ask = lambda self: [1]", "walk", "must return shape"),
        ("Shrink.__init__ = lambda *_: sys.exit(2)", "shrink", "called sys.exit(2)"),
        ("Shrink.search = lambda self, problem: sys.exit(0)", "shrink", "called sys.exit(0)"),
        ("Shrink.search = lambda self, problem: problem.evaluate([1])", "shrink", "must evaluate shape"),
    ],
)
def test_a_failing_engine_is_named_and_the_evaluations_are_kept(cli, change, alg, message):
    load(WALK + change)
    Path("p.py").write_text(BOWL)
    done = cli("run", "p.py", "--alg", alg, "--budget", 200, "--csv", "all.csv", status=1)
    assert f"{alg} of the plugin walk.py" in done.stderr and message in done.stderr
    rows = list(csv.DictReader(Path("all.csv").read_text(encoding="utf-8-sig").splitlines()))
    shown = float(done.stdout.split()[1])
    assert shown == pytest.approx(min(float(row["value"]) for row in rows), rel=1e-5)


def test_a_first_population_of_none_is_the_plugins_fault(cli):
    load(WALK.replace("return 6", "return 0"))
    with pytest.raises(DeportfolioError, match=r"plugin walk\.py failed: .*initial_size\(\) must be 1 or"):
        minimize(sphere, [(0, 1)], variant="walk", budget=50)


def test_a_local_search_that_cannot_say_what_it_takes_ends_no_other_run(cli):
    how = {"variant": "basin-hopping", "budget": 60, "seed": 0}
    alone = minimize(sphere, [(-1, 2)] * 2, **how)
    load(WALK + "Shrink.takes = classmethod(lambda cls, dimension, constrained: 1 / (dimension - 2))")
    with pytest.warns(UserWarning, match=r"plugin walk\.py: shrink is left out, .* ZeroDivisionError"):
        assert minimize(sphere, [(-1, 2)] * 2, **how).fun == alone.fun


def test_a_plugin_is_not_blamed_for_the_users_function_or_callback(cli):
    load(WALK)
    with pytest.raises(ObjectiveError):
        minimize(lambda x: 1 / 0, [(0, 1)], variant="walk", budget=50)
    with pytest.raises(KeyError):
        minimize(sphere, [(0, 1)], variant="walk", budget=50, callback=lambda result: {}["mine"])


def test_ctrl_c_inside_a_plugin_is_no_fault_of_it(cli):
    walk = load(WALK).variant("walk")
    with pytest.raises(KeyboardInterrupt), at_work(walk, {}):
        raise KeyboardInterrupt


def test_a_hanging_variant_is_ended_by_the_runs_own_limit(cli, tmp_path):
    load(WALK + "Walk.tell = lambda self, batch: time.sleep(999)")
    started = time.monotonic()
    with Dispatcher(tmp_path, 1) as dispatcher:
        spec = RunSpec(find_preset("walk"), SuiteCase("textbook", 1, 2), 30, 0)
        (outcome,) = dispatcher.attempt([spec], 0.2, lambda _: None)
    assert "more than 0.2 s" in outcome.failure
    assert time.monotonic() - started < 300  # the allowance for starting and compiling


def test_a_local_search_that_is_taken_unasked_is_in_the_result_and_the_key(cli):
    def keys():
        polished = find_preset("de").updated({"polish": 0.5})
        return [RunSpec(polished, SuiteCase("textbook", 1, dimension), 4000, 0).key for dimension in (5, 301)]

    before = keys()
    load(WALK)
    assert [old == new for old, new in zip(before, keys(), strict=True)] == [True, False]
    how = {"variant": "de", "params": {"N_max": 20}, "polish": 0.9, "budget": 800, "seed": 0}
    for dimension, plugins in ((5, {}), (301, {"shrink": "walk.py"})):
        result = minimize(sphere, [(-5, 5)] * dimension, inequalities=lambda x: x[0] - 4, **how)
        assert result.plugins == plugins and ("shrink from walk.py" in repr(result)) == bool(plugins)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (STEP, f"{STEP}, when=('step', [0.1])", "not another parameter"),
        (STEP, f"{STEP}, when=('a', ['x']))\n    a = Choice('x', ['x'], when=('step', [0.1])", "circular"),
        (STEP, f"{STEP}, when='step'", "must be when="),
        (STEP, "tune=(0.5, 0.01)", "must be (low, high)"),
        ("step = ", "budget = ", "belongs to the runner"),
        ('"shrink"', '"shrink"; max_variables = "ten"', "TypeError"),
        ('"shrink"', '"walk"', "the local search name 'walk' is taken"),
    ],
)
def test_a_bad_declaration_leaves_only_its_class_out(cli, old, new, message):
    known = load(WALK.replace(old, new), Registry())
    (fault,) = known.faults
    assert message in fault and len(known.packages) == 1


def test_a_condition_on_a_parameter_that_a_subclass_fixes_is_settled(cli):
    source = WALK.replace(STEP, f"{STEP}, when=('a', ['x']))\n    a = Choice('x', ['x', 'y']")
    walk = load(source, Registry()).variant("walk")
    always, never = (type("Fixed", (walk,), {"a": value}).parameters()["step"] for value in "xy")
    assert (always.when, always.tune, never.when, never.tune) == (None, (0.01, 0.5), None, None)


def test_a_plugin_takes_no_name_silently(cli):
    assert "'bfgs' is taken by deportfolio" in load(WALK.replace('"walk"', '"bfgs"')).faults[-1]
    assert "no longer 'bfgs'" in load(WALK.replace('"walk"', '"BFGS"')).faults[-1]
    load(WALK)
    for name in ("walk", "shrink"):
        find_preset("jade").save(Path(f"mine/presets/{name}.toml"))
        with pytest.warns(UserWarning, match=f"{name} means your preset .* of the plugin walk.py"):
            assert find_preset(name, Path("mine")).variant == "jade"


def test_a_plugins_presets_are_known_by_name_and_a_users_come_first(cli):
    Path("wide.toml").write_text('variant = "walk"\n[params]\nstep = 0.3\n')
    Path("odd.toml").write_text('variant = "walk"\n[params]\nstride = 0.3\n')
    hook = "@hookimpl\ndef deportfolio_presets(): return ['wide.toml', 'odd.toml', 'absent.toml']\n"
    assert "absent.toml is not the path of an existing" in load(WALK + hook).faults[-1]
    assert find_preset("WIDE").params == {"step": 0.3}
    listed = {entry["name"]: entry for entry in cli("list", "presets", "--json")["presets"]}
    assert listed["wide"]["package"].endswith("walk.py") and "stride" in listed["odd"]["error"]
    last = cli("plugin", "check", "walk", "--json", status=1)["checks"][-1]
    assert (last["check"], last["status"]) == ("preset odd", "failed")
    find_preset("jade").save(Path("mine/presets/wide.toml"))
    assert find_preset("wide", Path("mine")).variant == "jade"


def test_a_preset_names_the_plugin_of_a_missing_local_search(cli):
    load(WALK)
    find_preset("shrink").save(Path("mine.toml"))
    load(WALK.replace("[Shrink]", "[]"))
    with pytest.raises(
        DeportfolioError, match=r"local search 'shrink' .* is missing; give --plugin walk\.py"
    ):
        find_preset("mine.toml")


def test_only_a_name_that_may_be_misspelt_gets_another_algorithms(cli):
    Path("artifacts/presets").mkdir(parents=True)
    tails = {"typed": "", "old": "[about]\ntrials = 9\n", "new": '[plugins]\njde = "brest 1.0"\n'}
    for name, tail in tails.items():
        Path(f"artifacts/presets/{name}.toml").write_text(f'variant = "jde"\n{tail}')
    said = {name: cli("describe", name, status=1).stderr for name in (*tails, "jde")}
    assert [name for name, text in said.items() if "did you mean" in text] == ["typed"]
    assert [name for name, text in said.items() if "brest 1.0 is missing" in text] == ["new", "jde"]


def test_an_unknown_name_gets_only_the_nearest_of_many():
    with pytest.raises(DeportfolioError, match="the nearest are") as error:
        find_preset("xylophone")
    assert len(str(error.value).partition("nearest are")[2].split(",")) == 5


def install(folder, name, version="1.0", points="", source=WALK):
    (info := folder / f"{name}-{version}.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    (info / "entry_points.txt").write_text(f"[deportfolio]\n{name} = {name}\n{points}")
    (folder / f"{name}.py").write_text(source.replace('"walk"', f'"{name}"').replace("[Shrink]", "[]"))
    return info


def test_broken_metadata_hides_no_other_plugin(tmp_path, monkeypatch):
    (install(tmp_path, "nameless") / "METADATA").unlink()
    (install(tmp_path, "garbled") / "METADATA").write_bytes(b"\xff\xfe\x80")
    install(tmp_path, "malformed", points="no equals sign\n")
    install(tmp_path, "twice", points="again = twice\n")
    install(tmp_path, "doubled")
    install(tmp_path, "doubled", "2.0")
    (install(tmp_path, "unrelated") / "entry_points.txt").write_bytes(b"[console_scripts]\n\xff\n")
    monkeypatch.syspath_prepend(tmp_path)
    (known := Registry()).load_installed()
    names = ["doubled", "garbled", "malformed", "nameless", "twice"]
    assert sorted(fault.split()[1].rstrip(":") for fault in known.faults) == names
    origins = known.origins(("variant", name) for name in names)
    assert origins == {"twice": "twice 1.0", "doubled": "doubled 1.0/2.0"} and "jade" in known.variants


def test_a_new_version_alone_is_a_new_revision(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    revisions = set()
    for version in ("1.0", "1.1"):
        info = install(tmp_path, "growing", version)
        (known := Registry()).load_installed()
        revisions.add(known.revision("variant", "growing"))
        shutil.rmtree(info)
    assert len(revisions) == 2


def test_an_edit_to_any_file_of_a_package_is_a_new_revision(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    install(tmp_path, "layered")
    (package := tmp_path / "layered").mkdir()
    (tmp_path / "layered.py").rename(package / "__init__.py")
    revisions = []
    for text in ("STEP = 1", "STEP = 2", "STEP = 1"):
        (package / "steps.py").write_text(text)
        _source.cache_clear()
        (known := Registry()).load_installed()
        revisions.append(known.revision("variant", "layered"))
    assert revisions[0] == revisions[2] != revisions[1]


def test_importing_every_module_loads_no_plugin():
    """Or a plugin that imports a public name could meet a module that is only half imported."""
    script = (
        "from deportfolio import *; from deportfolio.testing import *; from deportfolio.operators import *\n"
        "import pkgutil, importlib, deportfolio.cli as cli, deportfolio.selection.training\n"
        "for module in pkgutil.iter_modules(cli.__path__, 'deportfolio.cli.'):\n"
        "    importlib.import_module(module.name)\n"
        "from deportfolio.contract.registry import registry; assert not registry.cache_info().misses"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
