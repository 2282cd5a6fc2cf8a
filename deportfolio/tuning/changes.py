"""The ablation's changes as a tuning reports them, once the verdict has said whether they are adopted."""

from collections.abc import Iterable, Mapping
from typing import Any

from deportfolio.racing.space import values_of
from deportfolio.tuning.ablation import Change
from deportfolio.tuning.verdict import DEFAULTS, Verdict


def reported(verdict: Verdict, kept: list[Change], undone: list[Change]) -> list[dict[str, Any]]:
    """Each change as plain data, with whether the preset has `kept` it."""
    if DEFAULTS in verdict.comparison and verdict.objection:
        kept, undone = [], [*kept, *undone]
    elif DEFAULTS in verdict.comparison and not kept:  # one change has proved itself on the held-out runs
        values, (gain, low, high) = values_of(verdict.preset), verdict.validation["gain"].values()
        kept = [c._replace(gain=gain, low=low, high=high) for c in undone if values[c.parameter] == c.value]
        undone = [c for c in undone if values[c.parameter] != c.value]
    return [{**change._asdict(), "kept": change in kept} for change in (*kept, *undone)]


def importance(changes: list[dict[str, Any]], names: Iterable[str]) -> dict[str, float]:
    gains = {change["parameter"]: max(change["gain"], 0.0) for change in changes if change["kept"]}
    total = sum(gains.values())
    return {name: gains.get(name, 0.0) / total for name in (*gains, *names)} if total else {}


def edge_warnings(changes: list[dict[str, Any]], settings: Mapping[str, Mapping[str, Any]]) -> list[str]:
    return [
        f"{name}={settings[name]['tuned']} is on the edge of its range, "
        f"{' to '.join(map(str, settings[name]['range']))}. If values beyond it are legal, they may be "
        f"better: try --range {name}=LOW:HIGH."
        for name in (change["parameter"] for change in changes if change["kept"])
        if settings[name]["on_edge"]
    ]
