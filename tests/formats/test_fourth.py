"""Files with plugins (here one that is not installed), a relay or a prior. Never regenerate the samples."""

import shutil
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from deportfolio import DeportfolioError, fit, minimize, select
from deportfolio.contract.presets import find_preset
from deportfolio.selection.relay_training import forks_path, load_states
from deportfolio.selection.upkeep import stored_table

FOURTH = Path(__file__).parent / "4"


def test_a_preset_names_its_plugin():
    with pytest.raises(DeportfolioError, match=r"'walk' of the plugin strolling 2\.0 is missing"):
        find_preset(FOURTH / "preset.toml")


def test_a_preset_that_holds_only_a_prior():
    preset = find_preset(FOURTH / "prior.toml")
    assert (preset.variant, preset.prior.method, preset.prior.sample) == ("auto", "gauss-newton", 4)
    assert preset.prior.variables == ("height", "rate")
    assert preset.prior.clusters == (((5.0, 1.3), (5.2, 1.4), (5.1, 1.5)), ((9.0, 0.2),))


def test_a_checkpoint_with_the_evaluations_for_error_bars_and_outputs_that_json_lacks(tmp_path):
    log = shutil.copy(FOURTH / "decay.log", tmp_path)
    result = fit(FOURTH / "decay.py", budget=40, variant="gauss-newton", checkpoint=log)
    assert result.nreplayed >= 35 and result.fun == pytest.approx(0.10200361963896984, rel=1e-9)
    assert result.stderr == pytest.approx({"height": 0.2252, "rate": 0.1907}, rel=1e-2)
    assert result.outputs["ends"] == (Fraction(1, 3), result.outputs["curve"][-1])


def test_a_selector_runs_without_its_plugin_and_its_table_keeps_the_runs():
    with pytest.warns(UserWarning, match=r"cannot use wide: .* strolling 1\.0 is missing"):
        chosen = select(lambda x: x @ x, [(-1, 2)] * 2, budget=100, seed=0, artifacts=FOURTH)
    assert [entry["preset"] for entry in chosen.ranking] == ["basin-hopping"]
    table = stored_table(FOURTH, "unconstrained")
    assert table.columns[1].plugins == {"walk": "strolling 1.0"} and np.isfinite(table.values).all()


@pytest.mark.filterwarnings("ignore:.*cannot use wide")
def test_its_relay_gives_a_turn_to_the_engine_that_paid_in_the_forks():
    def rastrigin(x):
        return ((x - 1.3) ** 2 - 10 * np.cos(2 * np.pi * (x - 1.3))).sum(axis=1)

    result = minimize(rastrigin, [(-5, 5)] * 6, vectorized=True, budget="300D", seed=0, artifacts=FOURTH)
    assert "brent-step" in set(result.stages.engine)
    states = load_states(forks_path(FOURTH, "unconstrained"))
    assert [state.features for state in states] == [{"task.budget": 2 + i / 8} for i in range(10)]
    assert all(state.gain("lines") > 0 for state in states)
