import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import iohinspector
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from deportfolio.cli import main
from deportfolio.reports.export import write_export
from deportfolio.reports.latex import paper_table
from deportfolio.reports.tables import Table

ODD = 'a_b&c%"α'
PROBLEMS = {
    f"{ODD}.py": "def objective(x): return -x @ x\ndef inequalities(x): return [x[0] + 0.9]",
    "never.py": "def objective(x): return x[0]\ndef inequalities(x): return [1.0]",
}


def cli(*words, status=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """Two algorithms whose names differ only in what a file name cannot hold, on a suite and on files."""
    folder = tmp_path_factory.mktemp("export")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for name, source in PROBLEMS.items():
            Path(name).write_text(f"bounds = [(-1, 1)] * 2\n{source}", encoding="utf-8")
        for name, variant in (("my&de", "de"), ("my%de", "lshade")):
            Path(f"{name}.toml").write_text(f'variant = "{variant}"\n[params]\nN_max = 8')
        flags = "--alg=my&de.toml --alg=my%de.toml --suite=bbob --functions=1 --dim=2 --budget=300 --runs=3"
        problems = (f"--problem={name}" for name in PROBLEMS)
        cli("bench", *flags.split(), *problems, "--seed=1", "-j1", "--name", ODD, "--artifacts=kept")
        cli("report", "--artifacts=kept", "--export=out")
    return folder / "out"


def table(path):
    return pd.read_csv(path)


def test_each_curve_ends_at_its_runs_result(exported):
    runs, curves = table(exported / "runs.csv"), table(exported / "curves.csv")
    assert list(curves) == ["algorithm", "problem", "run", "evaluations", "value", "error"]
    by_run = curves.groupby(["algorithm", "problem", "run"], sort=False)
    ends = by_run.tail(1)
    assert (
        ends.iloc[:, :4].to_numpy().tolist()
        == runs[["algorithm", "problem", "seed", "nfev"]].to_numpy().tolist()
    )
    np.testing.assert_array_equal(ends[["value", "error"]], runs[["value", "error"]].where(runs["feasible"]))
    assert (by_run["evaluations"].diff().dropna() > 0).all() and (by_run["value"].diff().dropna() <= 0).all()


def test_iohinspector_reads_every_run(exported):
    manager = iohinspector.DataManager()
    manager.add_folder(str(exported / "iohprofiler"))
    logged = pd.DataFrame(manager.load(monotonic=False, include_meta_data=True).to_dicts())
    curves, runs = table(exported / "curves.csv"), table(exported / "runs.csv")
    assert manager.n_runs == logged["data_id"].nunique() == len(runs) == 18
    for (label, name, number), rows in logged.groupby(["algorithm_name", "function_name", "run_id"]):
        name = {"Sphere": "sphere"}.get(name, name)  # ioh's own name
        run = runs[(runs["algorithm"] == label) & (runs["problem"] == name)].iloc[number - 1]
        curve = curves[
            (curves["algorithm"] == label) & (curves["problem"] == name) & (curves["run"] == run.seed)
        ]
        assert {*rows["evals"]} == {rows["evaluations"].max()} == {run.nfev}
        assert {*rows["instance"]} == {run.instance + 1} and {*rows["suite"]} == {run.suite}
        if run.feasible:
            expected = curve[["evaluations", "error" if name == "sphere" else "value"]].to_numpy().tolist()
            np.testing.assert_allclose(rows[["evaluations", "raw_y"]][-len(expected) :], expected, rtol=1e-12)
            assert rows["raw_y"].is_monotonic_decreasing and {*rows["best_y"]} == {rows["raw_y"].min()}
        else:
            assert rows["raw_y"].min() > 1e308


def test_every_table_has_a_label_and_its_numbers_and_every_figure_is_a_pdf(exported):
    texts = {path.stem: path.read_text(encoding="utf-8") for path in exported.glob("tables/*.tex")}
    labels = [label for text in texts.values() for label in re.findall(r"\\label\{(.*)\}", text)]
    assert len({*labels}) == len(labels) == len(texts) == len([*exported.glob("tables/*.csv")])
    assert {"statistics-bbob-2d-my-de", "statistics-bbob-2d-my-de-2", "ert-bbob-2d-1e-08"} < texts.keys()
    assert r"a\_b\&c\%" in texts["means-file-2d"] and r"my\%de" in texts["p-values-bbob-2d"]
    assert "Holm's p" in texts["ranking-all"]
    means = table(exported / "tables/means-file-2d.csv").set_index(["problem", "algorithm"])["mean"]
    runs = table(exported / "runs.csv")
    assert means[ODD].to_dict() == pytest.approx(
        runs[runs["problem"] == ODD].groupby("algorithm")["value"].mean().to_dict()
    )
    pdfs = list(exported.glob("figures/*"))
    assert [sum(p.name.startswith(kind) for p in pdfs) for kind in ("convergence", "ecdf", "critical")] == [
        3
    ] * 3
    assert all(re.search(rb"^%PDF.*/MediaBox \[ 0 0 237.6 ", pdf.read_bytes(), re.DOTALL) for pdf in pdfs)
    assert all(re.fullmatch(r"[\w.-]+", path.name, re.ASCII) for path in exported.rglob("*"))


def test_the_exported_command_makes_the_same_runs(exported, monkeypatch):
    monkeypatch.chdir(exported.parent)
    text = (exported / "experiment.md").read_text(encoding="utf-8")
    assert f"| numpy | {np.__version__} |" in text and "seeds 2000000 to 2000002" in text
    command = shlex.split(re.search(r"^    deportfolio (.*)", text, re.MULTILINE)[1])
    assert "18 new runs" in cli(*command, "-j1", "--artifacts=anew", "--csv=anew.csv").stderr
    first, second = (table(path).drop(columns="seconds") for path in (exported / "runs.csv", "anew.csv"))
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, with booktabs and graphicx")
def test_the_export_compiles_in_two_columns(exported, tmp_path):
    large = Table(
        "Large", ["problem", *"abcdefghi"], [[f"p{i}", *["1.000e+00 ± 1.0e+00 +"] * 9] for i in range(70)]
    )
    parts = [
        r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}\extrafloats{99}\begin{document}",
        *(rf"\input{{tables/{path.name}}}" for path in exported.glob("tables/*.tex")),
        *(
            rf"\noindent\includegraphics[width=\columnwidth]{{figures/{p.name}}}\par"
            for p in exported.glob("figures/*")
        ),
        paper_table(large, "large"),
        r"\end{document}",
    ]
    (tmp_path / "paper.tex").write_text("\n".join(parts))
    command = [
        "pdflatex",
        "-interaction=nonstopmode",
        f"-output-directory={tmp_path}",
        tmp_path / "paper.tex",
    ]
    done = subprocess.run(command, cwd=exported, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and not re.search(r"Overfull \\hbox|Float too large", done.stdout), (
        done.stdout
    )


def test_a_table_that_is_split_keeps_each_cell_once():
    rows = [[f"row{i}", *(f"cell-{i}-{j}".ljust(25, ".") for j in range(9))] for i in range(70)]
    text = paper_table(Table("Large", ["problem", *"abcdefghi"], rows), "large")
    assert sorted(re.findall(r"cell\S+", text)) == sorted(cell for row in rows for cell in row[1:])
    assert text.count(r"\label") == 1 < text.count(r"\begin{table*}")


def test_an_export_replaces_only_what_the_last_one_wrote(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write_export(tmp_path, {"kept": b"1", "a/stale": b"1", "b/edited": b"1"})
    (tmp_path / "b/edited").write_text("mine")
    write_export(tmp_path, {"kept": b"2"})
    left = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("[!.]*")}
    assert left == {"notes.txt", "kept", "b", "b/edited"} and (tmp_path / "kept").read_text() == "2"
    with pytest.raises(ValueError, match="no export wrote"):
        write_export(tmp_path, {"new": b"", "notes.txt": b""})
    assert (tmp_path / "notes.txt").read_text() == "mine" and not (tmp_path / "new").exists()


def test_a_store_of_format_1_is_exported_and_left_as_it_is(tmp_path):
    store = Path(shutil.copy(Path(__file__).parents[1] / "formats/1/runs.sqlite", tmp_path))
    before = store.read_bytes()
    printed = cli("report", "--artifacts", tmp_path, "--export", tmp_path / "out", "--json").stdout
    assert json.loads(printed)["warnings"] == [] and store.read_bytes() == before
    assert table(tmp_path / "out/runs.csv")["nfailed"].isna().tolist() == [True] * 4
    assert "command was not stored" in (tmp_path / "out/experiment.md").read_text()
