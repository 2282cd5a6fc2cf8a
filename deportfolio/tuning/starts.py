"""Where the search for a whole solver begins."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from deportfolio.contract.hookspecs import PROJECT
from deportfolio.contract.presets import AUTO, Preset, find_preset, finishing_method, preset_files
from deportfolio.contract.registry import registry
from deportfolio.errors import DeportfolioError
from deportfolio.racing.space import is_quick
from deportfolio.selection.recipe import KINDS
from deportfolio.selection.selector import find_selector

_POLISHED: dict[str, Any] = {"polish": 0.8, "restarts": True, "hops": 8, "adaptive": True}
"""Settings that make a sound solver of any variant."""


def with_polish(preset: Preset) -> Preset:
    """`preset` with polish and restarts; as it is, if it has either."""
    return (
        preset
        if preset.polish or preset.restarts
        else replace(preset, polish_method=finishing_method(False), **_POLISHED)
    )


def starting_presets(constrained: bool, budget: int) -> list[Preset]:
    """The shipped portfolio, the other shipped presets, and every installed variant that suits.

    A short search tries only the first, so plugins come early, and presets that do not adapt come late.
    """
    portfolio = find_selector().models[KINDS[constrained]].presets
    files: list[Preset] = []
    for name in preset_files():
        with suppress(DeportfolioError):  # a plugin's preset may no longer fit its variant
            files.append(replace(find_preset(name), prior=None))
    files.sort(key=lambda preset: not preset.adaptive)
    shipped = [preset.updated({}) for preset in (*portfolio, *files) if preset.variant != AUTO]
    known = {preset.variant for preset in shipped}
    others = [find_preset(name) for name in registry().variants if name not in known]
    plugins = [preset for preset in others if registry().packages["variant", preset.variant] != PROJECT]
    return [
        preset
        if is_quick(preset.polish_method, budget)
        else replace(preset, polish_method=finishing_method(False))
        for preset in map(with_polish, [shipped[0], *plugins, *shipped[1:], *others])
        if not constrained or registry().variant(preset.variant).handles_constraints
    ]
