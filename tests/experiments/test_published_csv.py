import pytest
from hypothesis import given
from hypothesis import strategies as st

from deportfolio import DeportfolioError
from deportfolio.experiments.published import load_recipes
from deportfolio.problems.spreadsheets import read_number

GIVEN = {"alg": "lshade", "suite": "bbob", "dimension": 2, "runs": 25}
CLEAN = "function,mean,sd\n1,1.234,0.5\n2,-1500,\n"


@pytest.fixture
def load(tmp_path):
    def load(content, given=GIVEN):
        (tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_recipes(tmp_path / "table.csv", given, None)

    return load


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        "alg;function;mean;sd\nlshade;１;1,234;5.0e-1\nLSHADE;2;-1500,0;\n",
        "sep=;\nFunc.;Mean error;Std. dev.\nF1;1,234;0,5\nF2;-1.500;-\n",
        'Table 3,,,\n,,,\n,Std,F,Mean\n,5.0E-01,f01,1.234\n,,,\n,n/a,2.0,"−1,500.0"\n,,* 25 runs,\n',
        "function, mean (SD)\n1, 1.234 ± 0.5\nfunction, mean (SD)\n2, -1\u00a0500\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(load, content):
    (recipe,) = load(content)
    assert [(row.function, row.mean, row.sd) for row in recipe.rows] == [(1, 1.234, 0.5), (2, -1500, None)]
    assert (recipe.budget, recipe.published_runs, recipe.measure) == (20_000, 25, "error")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("function;mean\n1;0\n2;1.234\n", "line 3: '1.234' may mean 1.234 or 1234"),
        ('function,mean\n1,"1,234"\n', "line 2: '1,234' may mean"),
        ("function,mean,sd\n1,1,5,0,2\n", "line 2: more cells"),
        ("function,mean\n1,2\n\nF1,3\n", "line 4: function 1 has a line already"),
        ("function,mean\n1,2\nTotal,2\n", "line 3: 'Total' is not a function's number"),
        ("function,mean\n1,2\n2,\n", "line 3: the mean is missing"),
        ("function,mean\n1,#DIV/0!\n", "line 2: '#DIV/0!' is not a number"),
        ('function,mean\n1,"2\n2,3\n', "line 2: not valid CSV"),
        ("function,mean,feasible\n1,2,80\n", "line 2: write the share"),
        ("function,mean,sd,mean,sd\n1,2,3,4,5\n", "line 1: several columns mean mean"),
        ("function,median\n1,2\n", "no header with the columns function and mean"),
        ("function,mean\n", "no lines under its header"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_line(load, content, message):
    with pytest.raises(DeportfolioError, match=message):
        load(content)


def test_columns_may_say_what_was_run_and_flags_choose_among_that(load):
    text = (
        "Algorithm;Suite;D;Budget;Function;Mean;Feasible rate;Comparable;Note\n"
        "JADE;constrained;10;200.000;1;2;80%;;\n;;;;2;;1;no;Misprinted\n"
        "unknown;bbob;5;100D;1;3;;;\n"
    )
    (recipe,) = load(text, {"alg": "jade", "runs": 25, "budget": "20000D"})
    assert (recipe.preset.variant, recipe.budget, recipe.measure) == ("jade", 200_000, "value")
    assert [(row.feasible, row.left_out) for row in recipe.rows] == [(0.8, None), (1, "Misprinted")]
    with pytest.raises(DeportfolioError, match="line 4: unknown variant"):
        load(text, {"runs": 25})


@given(st.floats(-1e12, 1e12), st.sampled_from([".3e", ",.2f", ",.3f", ",.0f", "g"]))
def test_a_number_reads_back_under_either_decimal_mark(value, style):
    text = format(value, style)
    expected = float(text.replace(",", ""))
    assert read_number(text, ".") == expected
    assert read_number(text.translate(str.maketrans(".,", ",.")), ",") == expected
