"""Imports point one way, and plugins use only what is public."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import deportfolio
from deportfolio.contract.registry import registry

ROOT = Path(__file__).parents[2]
_SHOWING = (
    "choice",
    "circumstances",
    "numbers",
    "page",
    "progress_plot",
    "result",
    "run_page",
    "summary",
    "tables",
)
# A module may import its own part, and parts of a lower level.
LEVELS = {
    "errors": 0,
    "files": 1,
    "options": 1,
    "variables": 1,
    "processes": 1,
    "problems": 2,
    "contract": 3,
    "operators": 4,
    # These files of reports/ read plain data only, so that a result and a selection can show themselves.
    # They share a level with solving/, so that neither may import the other.
    **{f"reports.{name}": 5 for name in _SHOWING},
    "solving": 5,
    "results": 6,
    "experiments": 6,
    "testing": 6,
    "racing": 7,
    "selection": 8,
    "tuning": 9,
    "api": 9,
    "reports": 10,
    "cli": 11,
    "__main__": 12,
}
PLUGINS = (
    "plugins/deportfolio_variants",
    "plugins/deportfolio_local",
    "plugins/deportfolio-cmaes/deportfolio_cmaes",
    "suites",
)


def imports(folder):
    """Each (file, dotted name) that the files of a folder import, in functions too."""
    paths = sorted((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path.relative_to(ROOT), prefix + alias.name) for alias in node.names)


def place(parts):
    """The part that a module belongs to, and its level."""
    return parts[0], LEVELS.get(".".join(parts[:2]), LEVELS[parts[0]])


def test_imports_point_one_way():
    wrong = []
    for path, name in imports("deportfolio"):
        own, (package, *parts) = path.with_suffix("").parts[1:], name.split(".")
        if package != "deportfolio" or own == ("__init__",) or parts[:1] in ([], ["__version__"]):
            continue
        if parts[0] in deportfolio.__all__ or not (
            place(parts) == place(own) or place(parts)[1] < place(own)[1]
        ):
            wrong.append(f"{path}: {name}")
    assert wrong == []


def test_no_files_import_each_other():
    graph = {}
    for path, name in imports("deportfolio"):
        module = ".".join(path.with_suffix("").parts).removesuffix(".__init__")
        is_module = (ROOT / name.replace(".", "/")).with_suffix(".py").exists()
        graph.setdefault(module, set()).update(
            {name if is_module else name.rpartition(".")[0]} - {"deportfolio"}
        )
    graphlib.TopologicalSorter(graph).prepare()


def test_the_core_names_no_local_search():
    names = set(registry().local_searches)
    texts = (
        (path.name, node.value)
        for path in (ROOT / "deportfolio").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant)
    )
    # A landscape feature is called after the quadratic model that it fits to a sample.
    assert [(file, text) for file, text in texts if text in names] == [("features.py", "quadratic")]


def test_the_core_imports_no_plugin():
    plugins = ("deportfolio_variants", "deportfolio_local", "deportfolio_suites", "deportfolio_cmaes")
    assert [(path, name) for path, name in imports("deportfolio") if name.startswith(plugins)] == []


@pytest.mark.parametrize("folder", PLUGINS)
def test_plugins_import_only_the_public_api(folder):
    from deportfolio import operators

    public = {f"deportfolio.{name}" for name in (*deportfolio.__all__, "operators")}
    public |= {f"deportfolio.variables.{name}" for name in deportfolio.variables.__all__}
    public |= {f"deportfolio.operators.{name}" for name in operators.__all__}
    if folder == "suites":
        public.add("deportfolio.files.read_text")  # users' data files are decoded in one place
    used = [(path, name) for path, name in imports(folder) if name.startswith("deportfolio.")]
    assert [(path, name) for path, name in used if name not in public] == []


def test_every_public_name_loads():
    assert [name for name in deportfolio.__all__ if not hasattr(deportfolio, name)] == []


_NOT_FOR_A_RUN = "numba scipy.stats pandas rich matplotlib joblib psutil sklearn deportfolio_suites.generated"


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("main(['--help'], standalone_mode=False)", "numpy rich pluggy"),
        (
            "main(['list'], standalone_mode=False); import deportfolio.testing",
            "pytest cmaes ioh joblib matplotlib minionpy optuna pandas scipy.stats scipy.optimize sklearn",
        ),
        (
            "import deportfolio; deportfolio.differential_evolution(sum, [(0, 1)] * 2, rng=0, maxiter=5)",
            _NOT_FOR_A_RUN,
        ),
        ("main(['run', 'problem.py', '--budget', '200'], standalone_mode=False)", _NOT_FOR_A_RUN),
    ],
    ids=["help", "list-and-testing", "drop-in", "run"],
)
def test_quick_commands_load_nothing_heavy(code, unwanted, tmp_path):
    (tmp_path / "problem.py").write_text("objective, bounds = sum, [(0, 1)] * 2")
    script = f"import sys; from deportfolio.cli import main; {code}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert set(done.stdout.splitlines()[-1].split()) & set(unwanted.split()) == set()
