import json
import re
from zipfile import ZipFile


def follow_the_tutorial(root, site):
    """Shell blocks are run; a Python block is saved under the last file name before it."""
    manual = (root / "docs/plugins.md").read_text(encoding="utf-8")
    tutorial = manual.split("\n## Tutorial\n")[1].split("\n## ")[0]
    printed = ""
    for prose, language, code in re.findall(r"(.*?)```(\w+)\n(.*?)```", tutorial, re.DOTALL):
        if language == "python":
            (site.folder / re.findall(r"`(\S+\.py)`", prose)[-1]).write_text(code, encoding="utf-8")
        else:
            printed += site.run(code.replace("./my-de pytest", "./my-de")).stdout  # pytest is here already
    return printed


def test_a_plugins_life_from_the_tutorial_to_its_upgrade_and_removal(root, site, small_tables):
    small_tables(site.folder / "theirs")
    printed = follow_the_tutorial(root, site)
    assert "my-de: a variant from deportfolio-my-de 0.1.0" in printed
    assert "my-de keeps the contract" in printed
    assert float(re.search(r"^value +(\S+)", printed, re.MULTILINE)[1]) < 1e-8
    assert "bowls: a suite from" in printed
    with ZipFile(next((site.folder / "dist").glob("*.whl"))) as wheel:
        shipped = wheel.read("deportfolio_my_de/presets/my-de-tuned.toml").decode()
    assert 'my-de = "deportfolio-my-de 0.1.0"' in shipped

    def command(words, status=0):
        return site.run(f"deportfolio {words} --artifacts theirs", status)

    # The upgrade renames a parameter, in the variant and in the preset that it ships.
    package = site.folder / "my-de"
    for name in (
        "pyproject.toml",
        "deportfolio_my_de/__init__.py",
        "deportfolio_my_de/presets/my-de-tuned.toml",
    ):
        path = package / name
        path.write_text(path.read_text().replace("0.1.0", "0.2.0").replace("CR", "rate"))
    site.run("python -m pip install --upgrade ./my-de")
    run = "run problem.py --budget 300 --among my-de-tuned --json"
    refused = command(run, status=1)
    assert "unknown parameter 'CR'" in refused.stderr and "now deportfolio-my-de 0.2.0" in refused.stderr
    assert not refused.stdout  # there is no best point, since nothing was evaluated
    summary = json.loads(command("train --jobs 1 --json").stdout)
    assert (summary["refreshed"], summary["runs"]) == (["my-de-tuned"], {"made": 10, "reused": 0})
    done = command(run)
    assert "rate" in json.loads(done.stdout)["params"] and "Warning" not in done.stderr

    site.run("python -m pip uninstall --yes deportfolio-my-de")
    gone = command("run problem.py --alg my-de-tuned", status=1).stderr
    assert "deportfolio-my-de 0.2.0 is missing" in gone and "did you mean" not in gone
    assert "train --remove my-de-tuned" in command("run problem.py --budget 300").stderr
