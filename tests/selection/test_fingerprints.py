"""Notices a runner that has changed while its `VERSION`, by which stale tables are found, has stayed.

A *fingerprint* is the mean of the first points of a seeded run. In time a run turns rounding into another
path, so only those points count that stay put when the problem is disturbed by fifty times its rounding.
`make selector` runs this file, which records them anew.
"""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from deportfolio import minimize, select
from deportfolio.contract.presets import SHIPPED
from deportfolio.selection.recipe import KINDS
from deportfolio.selection.selector import find_selector
from deportfolio.selection.table import TrainingTable
from deportfolio.selection.training import table_path
from deportfolio.solving import run as runner

RECORD = Path(__file__).with_name("fingerprints.json")
BOXES = {"snug": (-5, 6), "loose": (-300, 400), "mixed": (-5, 6)}
DISTURBANCES = (1e-14, -1e-14, 2e-14, -2e-14)


def points(name, seed=0, disturbance=0.0):
    """Those of a preset's run or of the probe, with relative errors of this size in bounds and values."""
    kind, preset, box = name.split()
    asked, whole = [], np.array([False, box == "mixed", False, False])

    def read(values):
        rounded = np.round(values, 5)
        return rounded * (1 + disturbance * np.sin(1e6 * rounded))

    def objective(x):
        asked.append(np.arcsinh(x))
        z = x - [1.3, 2, -0.7, 3.1]
        return read((z.cumsum(1) ** 2).sum(1) + (1 - np.cos(3 * z)).sum(1))

    def limit(x):
        return read(x[:, :1] + x[:, 1:2] ** 2 - 4.1)

    bounds = np.outer(1 + disturbance * ~whole, BOXES[box])
    how = {"vectorized": True, "seed": seed, "integrality": whole, "budget": 600}
    how["inequalities"] = limit if kind == "constrained" else None
    if preset == "probe":
        select(objective, bounds, **how)
    else:
        minimize(objective, bounds, variant=preset, **how)
    return np.vstack(asked)


def fingerprint(name, seed=0):
    """How many points are stable, and their mean."""
    x = points(name, seed)
    for disturbance in DISTURBANCES:
        other = points(name, seed, disturbance)[: len(x)]
        x = x[: np.append(np.abs(other - x[: len(other)]).max(axis=1) < 1e-6, False).argmin()]
    return len(x), round(float(x.mean()), 10)


def changed(fingerprints, seed=0, disturbance=0.0):
    return [
        name
        for name, (count, mean) in fingerprints.items()
        if abs(points(name, seed, disturbance)[:count].mean() - mean) > 1e-5
    ]


def record(seed=0):
    names = []
    for kind, model in find_selector().models.items():
        presets = [column.preset.label for column in model.columns if column.use == "portfolio"]
        names += map(" ".join, product([kind], ["probe", *presets], BOXES))
    return {"version": runner.VERSION, "fingerprints": {name: fingerprint(name, seed) for name in names}}


@pytest.mark.parametrize("kind", KINDS)
def test_they_were_recorded_with_the_shipped_table(kind):
    versions = {one.split("/")[0] for one in TrainingTable.load(table_path(SHIPPED, kind)).revisions}
    assert versions == {str(json.loads(RECORD.read_text())["version"])}


def test_the_runner_is_unchanged_unless_its_version_has_risen():
    recorded = json.loads(RECORD.read_text())
    assert recorded["version"] < runner.VERSION or changed(recorded["fingerprints"]) == []


def test_they_ignore_rounding_and_notice_a_changed_engine(monkeypatch):
    from deportfolio.operators import Trials

    names = [f"unconstrained {preset} snug" for preset in ("small-budget", "evolve-and-polish")]
    fingerprints, build = {name: fingerprint(name) for name in names}, Trials.build
    assert changed(fingerprints, disturbance=4e-16) == []
    monkeypatch.setattr(Trials, "build", lambda *given, **named: 0.999 * build(*given, **named))
    assert names[1] in changed(fingerprints)


if __name__ == "__main__":
    RECORD.write_text(json.dumps(record()).replace('], "', '],\n"') + "\n")
