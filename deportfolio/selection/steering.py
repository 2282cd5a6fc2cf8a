"""What `auto` does with a run: it chooses a preset, and lets the relay give turns to other engines."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from deportfolio.contract.presets import Preset
from deportfolio.selection.ranking import Selection, chosen_preset, on_offer, rank
from deportfolio.selection.recipe import KINDS
from deportfolio.selection.relay import Switch
from deportfolio.selection.selector import Selector
from deportfolio.solving.run import Run


def steer(
    selector: Selector, run: Run, among: list[str] | None = None, changes: Mapping[str, Any] | None = None
) -> tuple[Preset, Selection | None]:
    """The preset to search with, and the selection that it came from, unless there was nothing to select.

    A user who `changes` the settings has said how the run is to search, so it keeps to the preset.
    """
    if not changes and (preset := _foregone(selector, run, among)):
        return replace(preset, adaptive=True), None
    selection = rank(selector, run, among)
    if not changes and (relay := selector.models[KINDS[run.evaluator.constrained]].relay):
        run.choose = Switch(relay.offer(run, among), selection.features, relay.best)
    return chosen_preset(selection, changes), selection


def _foregone(selector: Selector, run: Run, among: list[str] | None) -> Preset | None:
    """The preset that would run from start to end, whatever a probe showed, if there is one."""
    presets = []
    for kind in KINDS[run.evaluator.constrained :]:  # the objective's dict may yet bring constraints
        presets += on_offer(selector, kind, run.evaluator, among)
        relay = selector.models[kind].relay
        if any(preset != presets[0] for preset in presets) or (relay and relay.offer(run, among)):
            return None
    return presets[0] if presets else None
