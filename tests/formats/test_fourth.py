"""Files that record their plugins, here one that is not installed. Never regenerate the samples."""

from pathlib import Path

import numpy as np
import pytest

from deportfolio import DeportfolioError, select
from deportfolio.contract.presets import find_preset
from deportfolio.selection.upkeep import stored_table

FOURTH = Path(__file__).parent / "4"


def test_a_preset_names_its_plugin():
    with pytest.raises(DeportfolioError, match=r"'walk' of the plugin strolling 2\.0 is missing"):
        find_preset(FOURTH / "preset.toml")


def test_a_selector_runs_without_its_plugin_and_its_table_keeps_the_runs():
    with pytest.warns(UserWarning, match=r"cannot use wide: .* strolling 1\.0 is missing"):
        chosen = select(lambda x: x @ x, [(-1, 2)] * 2, budget=100, seed=0, artifacts=FOURTH)
    assert [entry["preset"] for entry in chosen.ranking] == ["basin-hopping"]
    table = stored_table(FOURTH, "unconstrained")
    assert table.columns[1].plugins == {"walk": "strolling 1.0"} and np.isfinite(table.values).all()
