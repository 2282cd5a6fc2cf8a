"""The manual's worked tasks: their commands and code run, and print what the pages show."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def follow(page, example, cli, monkeypatch):
    """Do what the page says in a copy of its example; return the last output and the code's variables."""
    shutil.copytree(ROOT / "examples" / example, Path.cwd(), dirs_exist_ok=True)
    monkeypatch.syspath_prepend(Path.cwd())
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)
    (_, listing), *steps = blocks
    assert any(path.read_text(encoding="utf-8").endswith(listing) for path in Path.cwd().glob("*.py"))
    names = {}
    for language, text in steps:
        if language == "python":
            exec(text, names)
            continue
        command, *shown = text.splitlines()
        output = cli(*shlex.split(command.removeprefix("$ deportfolio"))).stdout
        printed = dict(re.findall(r"^(\S.*?)  +(.*)", output, re.MULTILINE))
        for name, numbers in (line.split(maxsplit=1) for line in shown if line != "..."):
            found, expected = ([float(n) for n in cell.split("±")] for cell in (printed[name], numbers))
            assert found == pytest.approx(expected, rel=0.02)
    return printed, names


def test_fit_a_model(cli, monkeypatch):
    _, names = follow("fit-a-model.md", "fit_to_data", cli, monkeypatch)
    del sys.modules["absorption"]
    assert names["result"].x == pytest.approx([14, 5, 0.9, 0.11, 2.6], rel=0.1)  # what made the data
    assert all(0 < error < 2 for error in names["result"].stderr.values())
    assert "slow_rate" in Path("fit.html").read_text(encoding="utf-8")


def test_drive_a_simulator(cli, monkeypatch):
    printed, names = follow("drive-a-simulator.md", "external_program", cli, monkeypatch)
    designs = names["designs"]
    assert "100 replayed" in printed["evaluations"] and len(designs) == 200
    assert designs[designs.violation == 0].value.min() == pytest.approx(float(printed["value"]))
    assert 1 <= float(printed["value"]) / 0.2726 < 1.05  # the least on a fine grid
    assert designs[designs.violation == 0].grams.max() <= 150
