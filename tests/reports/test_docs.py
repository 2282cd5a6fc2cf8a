import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd

PAGE = Path(__file__).parents[2] / "docs" / "compare-a-variant.md"


def test_the_commands_that_compare_a_variant_work(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed = ""
    for language, block in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        if language == "python":
            exec(block, {})
            continue
        for line in block.replace("\\\n", " ").splitlines():
            words = shlex.split(line) + ["--jobs=1"] * line.startswith("deportfolio bench")
            done = subprocess.run([sys.executable, "-m", *words], capture_output=True, encoding="utf-8")
            assert done.returncode == 0, done.stderr
            printed += done.stdout
    assert "my-de keeps the contract" in printed
    assert r"\begin{tabular}" in Path("paper/tables/ranking-bbob-5d.tex").read_text(encoding="utf-8")
    runs = pd.read_csv("idea.csv")["algorithm"].value_counts().to_dict()
    assert runs == dict.fromkeys(["my-de", "de-classic", "jade", "lshade"], 20)
    assert "rotated Rastrigin" in capsys.readouterr().out
    assert "8. Rosenbrock" in Path("idea.html").read_text(encoding="utf-8")
