"""Earlier evaluations as people keep them: in a spreadsheet's files, rounded, or with slips."""

import math
import unicodedata

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.optimize import rosen

from deportfolio import DeportfolioError, Problem, minimize
from deportfolio.cli import main
from deportfolio.problems.known import read_known
from deportfolio.variables import Categorical, Integer, Ordered, Real

BOUNDS = {
    "métal": Categorical(["steel", "Messing grün", None]),
    "size": Ordered([0.5, 1.25, 1000]),
    "ribs": Integer(1, 9),
    "gap": Real(0, 1, step=0.25),
    "coated": Categorical([False, True]),
}
PROBLEM = Problem(sum, BOUNDS, inequalities=sum)
CLEAN = """métal,size,ribs,gap,coated,value,violation
steel,1.25,4,0.25,False,1807.5,3.5
Messing grün,1000.0,2,0.75,True,-2.5e-06,0.0
,0.5,9,1.0,True,,0.0
"""
TABLE = pd.DataFrame([line.split(",") for line in CLEAN.splitlines()])
FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ",")).encode(),
    "blank lines": CLEAN.replace("\n", "\n\n,,,\n").encode(),
    "index and another order": TABLE.iloc[:, ::-1].to_csv(header=False).encode(),
    "Excel on Windows": CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
    "a title": ('# Video encoding: trials of 5" screens\n"March\n\n' + CLEAN).encode(),
    "units in the headings": CLEAN.replace("size,ribs,gap", "Size (mm),ribs [-],gap / µm").encode(),
    "units under the headings": CLEAN.replace("violation\n", "violation\n,mm,-,[µm],,kg/m2,\n").encode(),
    "capitals": CLEAN.upper().encode(),
    "separate accents": unicodedata.normalize("NFD", CLEAN).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_file_means_the_same(form, tmp_path):
    (path := tmp_path / "old.csv").write_bytes(FORMS[form])
    known = read_known(path, PROBLEM)
    assert known.x.tolist() == [[0, 1, 4, 1, 0], [1, 2, 2, 3, 1], [2, 0, 9, 4, 1]]
    np.testing.assert_array_equal([known.value, known.violation], [[1807.5, -2.5e-6, np.nan], [3.5, 0, 0]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("ribs", "rips").encode(), "the nearest lacks ribs$"),
        (CLEAN.replace("1807.5", "about 1807").encode(), "line 2, column 'value': 'about 1807' is not a"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(content, message, tmp_path):
    (path := tmp_path / "old.csv").write_bytes(content)
    with pytest.raises(DeportfolioError, match=message):
        read_known(path, PROBLEM)


def test_a_table_of_the_wrong_shape_says_why():
    problem = Problem(rosen, {"a": (0, 1), "b": (0, 1)})
    for table in ({"a": [0, 1], "b": [1], "value": [0, 1]}, {"a": 1, "b": 1, "value": 0}):
        with pytest.raises(DeportfolioError, match="columns of one length"):
            read_known(table, problem)
    with pytest.raises(DeportfolioError, match="record=True"):
        read_known(minimize(problem, budget=5, variant="de"), problem)
    with pytest.warns(UserWarning, match="no row with a value and a point inside the bounds"):
        read_known({"a": [7], "b": [1], "value": [0]}, problem)


def test_one_warning_says_how_many_rows_are_left_out_and_why(tmp_path):
    (path := tmp_path / "old.csv").write_text("a,n,value\n#DIV/0!,1,0\n,1,0\n7,1,0\n0,1.5,0\n0,2,3\n1,2,\n")
    with pytest.warns(UserWarning) as said:
        known = read_known(path, Problem(sum, {"a": (0, 1), "n": Integer(1, 3)}))
    assert known.x.tolist() == [[0, 2], [1, 2]]
    assert [str(warning.message) for warning in said] == [
        f"{path}: 4 of 6 rows are left out: in 2, the variable has no such value (a = '#DIV/0!' in line 2); "
        "in 1, the point lies outside the bounds (a = '7' in line 4); "
        "in 1, the point lies between the variable's steps (n = '1.5' in line 5)"
    ]


def test_an_empty_cell_is_not_the_choice_that_is_called_none(tmp_path):
    (path := tmp_path / "old.csv").write_text("dopant,value\nnone,1\nNa,2\n,3\n")
    with pytest.warns(UserWarning, match="1 of 3 rows are left out"):
        known = read_known(path, Problem(sum, {"dopant": Categorical(["Na", "none"])}))
    assert known.x.tolist() == [[1], [0]]


def test_the_command_takes_a_blank_violation_and_names_a_mistyped_category(tmp_path):
    (problem := tmp_path / "p.py").write_text(
        "from deportfolio.variables import Categorical\n"
        "bounds = {'metal': Categorical(['steel', 'brass']), 'a': (0, 1)}\n"
        "def objective(metal, a): return abs(a - 0.4321)"
    )
    (known := tmp_path / "old.csv").write_text("metal,a,value,violation\nsteal,0,0.4321,0\nbrass,0.4321,0,\n")
    done = CliRunner().invoke(main, ["run", str(problem), "--known", known, "--budget", "3", "--alg", "de"])
    assert done.exit_code == 0 and "0.4321" in done.stdout
    assert f"Warning: {known}, column 'metal': 1 of 2 rows are left out" in done.stderr


def test_values_that_are_written_alike_are_not_mixed_up():
    choices = [lambda: 1, lambda: 2]
    problem = Problem(sum, {"f": Categorical(choices)})
    assert read_known({"f": choices[::-1], "value": [2, 1]}, problem).x.tolist() == [[1], [0]]
    with pytest.raises(DeportfolioError, match="may mean 2 of the variable's values"):
        read_known({"f": ["<lambda>"], "value": [2]}, problem)


@pytest.mark.parametrize("digits", ["{:.2f}", "{:.3g}"])
def test_coarse_rounding_is_not_taken_for_another_problem(digits):
    how = {"bounds": [(-2, 2)] * 2, "seed": 0, "variant": "de"}
    table = minimize(rosen, budget=200, record=True, **how).evaluations.drop(columns="phase")
    table = table.map(lambda number: float(digits.format(number)))
    assert minimize(rosen, budget=12, known=table, **how).fun < table.value.min() + 0.2
    with pytest.raises(DeportfolioError, match="of another problem"):
        minimize(lambda x: rosen(x - 0.5), budget=12, known=table, **how)


def test_a_point_that_was_rounded_onto_a_bound_is_not_evaluated_there():
    known = {"x[0]": [0.0, 0.5], "value": [1.0, 1.5]}
    result = minimize(lambda x: 1 + x[0] + 0 * math.log(x[0]), [(0, 1)], budget=9, known=known, variant="de")
    assert result.nfailed == 0 and result.fun == pytest.approx(1)
