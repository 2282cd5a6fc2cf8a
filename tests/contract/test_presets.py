import pytest

from deportfolio import DeportfolioError
from deportfolio.contract.presets import Preset, find_preset, preset_files
from deportfolio.contract.registry import registry


def test_a_variants_name_means_its_defaults_without_polish_or_restarts():
    preset = find_preset("lshade")
    declared = registry().variant("lshade").parameters()
    assert preset.params == {name: parameter.default for name, parameter in declared.items()}
    assert (preset.polish, preset.restarts, preset.path) == (0, False, None)


def test_a_saved_preset_is_found_by_name_and_by_path(tmp_path):
    preset = Preset("lshade").updated({"N_max": "4D", "H": "9", "polish": 0.25, "restarts": "on"})
    path = tmp_path / "presets" / "mine.toml"
    preset.save(path, about={"trials": 3})
    assert find_preset("mine", tmp_path) == find_preset(path) == find_preset(str(path)) == preset
    assert (preset.params["H"], preset.polish, preset.restarts) == (9, 0.25, True)
    assert find_preset(path).label == "mine"


def test_a_users_preset_comes_before_the_shipped_one(tmp_path):
    name = next(iter(preset_files()))
    Preset("de").save(tmp_path / "presets" / f"{name}.toml")
    assert find_preset(name, tmp_path).path.is_relative_to(tmp_path)
    assert not find_preset(name).path.is_relative_to(tmp_path)


@pytest.mark.parametrize("name", preset_files())
def test_a_shipped_preset_loads_and_no_variant_hides_it(name):
    assert find_preset(name).path == preset_files()[name]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("polish = 0.1", "names no variant"),
        ('varient = "lshade"', "did you mean 'variant'"),
        ('variant = "lshad"', "did you mean 'lshade'"),
        ('variant = "lshade"\nformat = 99', "upgrade"),
        ('variant = "lshade"\nparams = 3', "must be a table"),
        ('variant = "lshade"\npolish = 1.5', "polish=1.5 is not allowed"),
        ('variant = "lshade"\n[params]\nH = 0', "H=0 is not allowed"),
        ('variant = "lshade"\n[params]\nn_max = 20', "did you mean 'N_max'"),
    ],
)
def test_a_faulty_preset_names_its_file_and_the_fix(tmp_path, text, message):
    path = tmp_path / "faulty.toml"
    path.write_text(text)
    with pytest.raises(DeportfolioError, match=rf"faulty\.toml.*{message}"):
        find_preset(path)


@pytest.mark.parametrize(
    ("name", "message"), [("l-shade", "did you mean 'lshade'"), ("absent.toml", "cannot read"), (3, "not 3")]
)
def test_an_unknown_name_is_refused(name, message):
    with pytest.raises(DeportfolioError, match=message):
        find_preset(name)


def test_names_match_in_any_case_and_exact_ones_come_first(tmp_path):
    for name, H in (("Mine", 7), ("JSO", 8)):
        Preset("LShade", {"H": H}).save(tmp_path / "presets" / f"{name}.toml")
    assert find_preset("LSHADE").table() == find_preset("lshade").table()
    mine = find_preset("mINE", tmp_path)
    assert (mine.name, mine.variant, mine.params["H"]) == ("Mine", "lshade", 7)
    assert (find_preset("JSO", tmp_path).params["H"], find_preset("jso", tmp_path).variant) == (8, "jso")
    with pytest.raises(DeportfolioError, match="unknown variant or preset 'Jso'"):
        find_preset("Jso", tmp_path)
