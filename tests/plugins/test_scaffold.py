import json
import re

import pytest


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *(
            (name, "cannot name a plugin")
            for name in ("", "../up", "a b", "2de", "de-", "dé", "a\n", "x" * 33)
        ),
        *((name, "is taken by") for name in ("lshade", "LSHADE", "ushade-t", "auto")),
        ("variants", "deportfolio_variants is installed already"),
    ],
)
def test_a_bad_or_taken_name_is_refused(cli, tmp_path, name, message):
    (line,) = cli("plugin", "new", name, status=1).stderr.splitlines()
    assert message in line
    assert list(tmp_path.iterdir()) == []


def test_an_existing_folder_is_left_alone(cli, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "README.md").write_text("work")
    assert "exists" in cli("plugin", "new", "mine", status=1).stderr
    assert [path.read_text() for path in (tmp_path / "mine").iterdir()] == ["work"]


def test_what_it_writes_installs_and_passes_ruff_and_its_own_test(cli, site):
    made = cli("plugin", "new", "Fast_DE-2", "--json")
    assert made["package"] == "deportfolio-fast-de-2"
    site.run("cd Fast_DE-2; ruff check .; ruff format --check .; python -m pip install .")
    assert re.search(r"\b13 passed in", site.run("pytest -q Fast_DE-2/tests").stdout)


def test_plugin_check_reports_each_check_and_fails_with_one(cli, tmp_path):
    source = (tmp_path / cli("plugin", "new", "leaky", "--json")["files"][2]).read_text()
    source = source.replace("v > 1", "v > 2").replace("import numpy", "print('noise')\nimport numpy")
    source = source.replace("    version = 1", "    exemptions = {'survives_nan': 'a reason'}")
    (tmp_path / "leaky.py").write_text(source)
    command = ("plugin", "check", "leaky", "--plugin", "leaky.py")
    report = cli(*command, "--json", status=1)
    others = {check["check"]: check["status"] for check in report["checks"] if check["status"] != "passed"}
    assert (report["passed"], others) == (False, {"stays_in_bounds": "failed", "survives_nan": "exempt"})
    text = " ".join(cli(*command, status=1).stdout.split())
    assert "FAILED stays_in_bounds ask() gave a coordinate of 1." in text
    assert "exempt survives_nan a reason" in text


def test_faulty_packages_are_reported_and_the_rest_keeps_working(cli, site, tmp_path):
    changes = {
        "absent": ("import numpy", "import absent_library"),
        "copycat": ('name = "copycat"', 'name = "lshade"'),
        "future": ("version = 1", "contract = 99"),
        "sound": ("", ""),
    }
    for name, (old, new) in changes.items():
        module = tmp_path / cli("plugin", "new", name, "--json")["files"][2]
        module.write_text(module.read_text().replace(old, new))
    site.run("python -m pip install " + " ".join(f"./{name}" for name in changes))
    done = site.run("deportfolio list --json")
    listed = json.loads(done.stdout)
    absent, copycat, future = listed["faults"]
    assert (
        "deportfolio-absent failed to load: ModuleNotFoundError: No module named 'absent_library'" in absent
    )
    assert "deportfolio-copycat: the variant name 'lshade' is taken by deportfolio" in copycat
    assert "deportfolio-future: variant 'future' targets contract 99" in future
    assert done.stderr.splitlines() == [f"Warning: {fault}" for fault in listed["faults"]]
    packages = {variant["name"]: variant["package"] for variant in listed["variants"]}
    assert (packages["lshade"], packages["sound"]) == ("deportfolio", "deportfolio-sound")
    assert "future" not in packages
