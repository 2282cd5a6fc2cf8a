import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deportfolio import Bool, Choice, DeportfolioError, Float, Int, Size, Variant


class Toy(Variant):
    name = "toy"
    N = Size("2D", low=4, high=100)
    H = Int(6, low=1, high=50)
    p = Float(0.1, high=1)
    base = Choice("rand", ["rand", "Best"])
    archive = Bool(True)
    initial_size = start = ask = tell = None


def build(cls=Toy, dimension=10, **params):
    return cls(dimension, 1000, np.random.default_rng(0), params)


def test_an_instance_reads_its_own_values_and_the_class_its_declarations():
    changed, plain = build(H=9), build()
    assert (changed.H, plain.H, Toy.H.default) == (9, 6, 6)
    assert list(Toy.parameters()) == ["N", "H", "p", "base", "archive"]


def test_text_from_the_command_line_gets_its_type():
    values = Toy.check_params({"N": "3 d", "H": "1e1", "p": "1", "base": "best", "archive": "off"})
    assert repr(values) == repr({"N": "3D", "H": 10, "p": 1.0, "base": "Best", "archive": False})


def test_numpy_scalars_are_stored_as_plain_values():
    values = Toy.check_params({"N": np.int64(7), "H": np.int32(3), "p": np.float32(0.5), "archive": np.True_})
    assert [type(value) for value in values.values()] == [int, int, float, str, bool]


@pytest.mark.parametrize(
    ("name", "value", "advice"),
    [
        ("H", 0, "an integer from 1 to 50 (default 6)"),
        ("H", 2.5, "an integer"),
        ("H", True, "an integer"),
        ("H", 10**400, "an integer"),
        ("p", math.nan, "a number from 0 to 1"),
        ("p", [0.5], "a number from 0 to 1"),
        ("N", 3, "a multiple of D"),
        ("N", "0D", "a multiple of D"),
        ("base", "worst", "one of rand, Best"),
        ("archive", "maybe", "true or false"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_an_illegal_value_names_the_variant_the_value_and_the_rule(name, value, advice):
    with pytest.raises(DeportfolioError) as caught:
        Toy.check_params({name: value})
    assert str(caught.value).startswith(f"toy: {name}={value} ")
    assert advice in str(caught.value)


def test_a_misspelt_parameter_gets_a_suggestion():
    with pytest.raises(DeportfolioError, match="did you mean 'archive'"):
        Toy.check_params({"archve": True})


def test_a_size_scales_between_its_limits():
    assert [build(dimension=dimension).N for dimension in (1, 10, 50)] == [4, 20, 100]
    with pytest.raises(DeportfolioError, match="comes to 102 at D = 51"):
        build(dimension=51)


@pytest.mark.parametrize(
    ("rounding", "text", "dimension", "count"),
    [
        (math.floor, "75D^(2/3)", 8, 300),
        (math.floor, "2.5D", 3, 7),
        (math.ceil, "2.5D", 3, 8),
        (math.ceil, "2D", 3, 6),
    ],
)
def test_a_size_is_rounded_as_declared(rounding, text, dimension, count):
    assert Size(text, rounding=rounding).resolve(text, dimension) == count


def test_a_subclass_fixes_a_parameter_with_a_plain_value():
    class Fixed(Toy):
        H = 3

    assert build(Fixed).H == 3
    with pytest.raises(DeportfolioError, match="unknown parameter 'H'"):
        build(Fixed, H=4)


@pytest.mark.parametrize("declaration", [{"default": 0}, {"default": 2, "tune": (0, 5)}])
def test_a_declaration_keeps_its_own_rule(declaration):
    with pytest.raises(DeportfolioError, match="declares 0"):
        Int(**declaration, low=1)


@given(
    st.sampled_from(list(Toy.parameters().values())),
    st.integers(0, 60) | st.floats() | st.text("0123.De-", max_size=4),
)
def test_any_value_is_refused_or_stored_in_a_form_that_checks_again(parameter, value):
    try:
        stored = parameter.check(value)
    except DeportfolioError as error:
        assert parameter.legal in str(error)
    else:
        assert parameter.check(stored) == parameter.check(str(stored)) == stored
