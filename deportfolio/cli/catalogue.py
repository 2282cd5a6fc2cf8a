"""What `list`, `describe` and the docs say of variants, presets and suites, as plain data."""

import inspect
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from deportfolio.errors import DeportfolioError, spelling
from deportfolio.reports.tables import spell

if TYPE_CHECKING:
    from deportfolio.contract.parameters import Parameter

Entry = dict[str, Any]
PARAMETER_HEADERS = ("parameter", "default", "legal", "tuned over", "meaning")
HANDLED = ("constraints", "integers", "batches")
"""What a local search may declare that it handles."""


def everything(artifacts: Path) -> dict[str, list[Any]]:
    """A short entry for each variant, preset and suite, and the faults of plugins."""
    from deportfolio.contract.registry import registry

    presets = []
    for name, path in sorted(_presets(artifacts).items()):
        try:
            presets.append(_preset_brief(name, artifacts))
        except DeportfolioError as error:
            presets.append({"name": name, "path": path, **_home(path), "error": str(error)})
    return {
        "variants": [_variant_brief(name) for name in registry().variants],
        "local_searches": [_local_search_entry(name) for name in registry().local_searches],
        "presets": presets,
        "suites": [_suite_brief(name) for name in registry().suites],
        "faults": registry().faults,
    }


def _presets(artifacts: Path) -> dict[str, Path]:
    """The file that holds each preset, which is the user's selector for those that came inside it."""
    from deportfolio.contract.npz import SELECTOR
    from deportfolio.contract.presets import preset_files, selector_presets
    from deportfolio.contract.registry import registry

    held = selector_presets(artifacts).keys() - {*registry().variants, *registry().local_searches}
    return dict.fromkeys(held, artifacts / SELECTOR) | preset_files(artifacts)


def describe(name: str, artifacts: Path) -> Entry:
    """The full entry for a name of any kind, or for a preset's path."""
    from deportfolio.contract.presets import unknown_name
    from deportfolio.contract.registry import registry

    known, presets = registry(), _presets(artifacts)
    names = ["auto", *known.variants, *presets, *known.suites, *known.local_searches]
    if (name := spelling(name, names)) == "auto":
        return _auto_entry(artifacts)
    if name in known.variants and not (name in presets and known.is_plugin("variant", name)):
        return variant_entry(name)
    if name in known.suites:
        return _suite_entry(name)
    if name in presets or name.lower().endswith(".toml"):
        return _preset_entry(name, artifacts)
    if name in known.local_searches:
        return _local_search_entry(name)
    raise unknown_name("variant, preset or suite", name, names, artifacts)


def _auto_entry(artifacts: Path) -> Entry:
    from deportfolio.selection.selector import find_selector

    selector = find_selector(artifacts)
    return {
        "kind": "auto",
        "name": "auto",
        "selector": selector.source,
        "portfolios": {
            # After the probe a run adapts to the problem, whatever the preset says.
            kind: [{"name": preset.label, **preset.table(), "adaptive": True} for preset in model.presets]
            for kind, model in selector.models.items()
        },
    }


def _package(kind: str, name: str) -> Entry:
    from deportfolio.contract.registry import registry

    return {
        "package": registry().packages[kind, name],
        "package_version": registry().origin(kind, name).version,
    }


def _variant_brief(name: str) -> Entry:
    from deportfolio.contract.registry import registry

    variant = registry().variant(name)
    return {
        "name": name,
        **_package("variant", name),
        "version": variant.version,
        "handles_constraints": variant.handles_constraints,
        "summary": _summary(variant),
    }


def _summary(algorithm: type) -> str:
    return " ".join(inspect.cleandoc(algorithm.__doc__ or "").split("\n\n")[0].split())


def _local_search_entry(name: str) -> Entry:
    from deportfolio.contract.registry import registry

    method = registry().local_search(name)
    declarations = (
        "version",
        "max_variables",
        "finishes",
        "overhead",
        *(f"handles_{what}" for what in HANDLED),
    )
    return {
        "kind": "local search",
        "name": name,
        **_package("local search", name),
        "summary": _summary(method),
        **{key: getattr(method, key) for key in declarations},
        "parameters": [
            _parameter_entry(f"{name}.{key}", value) for key, value in method.parameters().items()
        ],
    }


def variant_entry(name: str) -> Entry:
    """A variant with its parameters. One that has a module to itself is described by both docstrings."""
    from deportfolio.contract.presets import SETTINGS
    from deportfolio.contract.registry import registry

    variant = registry().variant(name)
    alone = sum(other.__module__ == variant.__module__ for other in registry().variants.values()) == 1
    texts = [variant.__doc__, sys.modules[variant.__module__].__doc__ if alone else None]
    return {
        "kind": "variant",
        **_variant_brief(name),
        "description": "\n\n".join(inspect.cleandoc(text) for text in texts if text),
        "parameters": [_parameter_entry(*item) for item in variant.parameters().items()],
        "settings": [_parameter_entry(*item) for item in SETTINGS.items()],
    }


def _parameter_entry(name: str, parameter: "Parameter[Any]") -> Entry:
    return {
        "name": name,
        "type": next(sort.__name__.lower() for sort in type(parameter).__mro__ if sort.__name__[0] != "_"),
        "default": parameter.default,
        "legal": parameter.legal,
        "tune": parameter.tune,
        "log": parameter.log,
        "when": parameter.when and {parameter.when[0]: list(parameter.when[1])},
        "help": parameter.help,
    }


def parameter_row(entry: Entry) -> tuple[str, ...]:
    """A parameter's entry in words, under `PARAMETER_HEADERS`."""
    tuned = (", " if entry["type"] in ("choice", "bool") else " to ").join(map(spell, entry["tune"] or ()))
    if tuned and entry["log"]:
        tuned += " (log)"
    meaning = entry["help"]
    for other, values in (entry["when"] or {}).items():
        meaning += f" (only when {other} is {' or '.join(map(spell, values))})"
    return entry["name"], spell(entry["default"]), entry["legal"], tuned or "not tuned", meaning


def constraint_handling(variant: Entry) -> str:
    """How a variant treats constraints, in a sentence."""
    if variant["handles_constraints"]:
        return "It handles constraints itself."
    return "On a constrained problem the runner has it put feasibility first."


def _home(path: Path) -> Entry:
    """Whether a preset's file is one of ours, and the package if it is a plugin's."""
    from deportfolio.contract.presets import SHIPPED
    from deportfolio.contract.registry import registry

    from_plugin = registry().presets.get(path.stem) == path
    return {"shipped": path.is_relative_to(SHIPPED), **(_package("preset", path.stem) if from_plugin else {})}


def _preset_brief(name: str, artifacts: Path) -> Entry:
    from deportfolio.contract.presets import find_preset

    preset = find_preset(name, artifacts)
    if preset.path is None:
        raise DeportfolioError(f"the variant {name} hides this preset; rename the file")
    return {"name": preset.name, "path": preset.path, **_home(preset.path), **preset.table()}


def has_role(preset: Entry) -> bool:
    """Whether a shipped preset says what it is for, as all do that the selector can choose."""
    from deportfolio.files import read_toml

    return "role" in read_toml(preset["path"]).get("about", {})


def _preset_entry(name: str, artifacts: Path) -> Entry:
    from deportfolio.contract.presets import AUTO, SETTINGS, polish_parameters
    from deportfolio.contract.registry import registry
    from deportfolio.files import read_toml

    brief = _preset_brief(name, artifacts)
    declared = SETTINGS | (
        {} if brief["variant"] == AUTO else registry().variant(brief["variant"]).parameters()
    )
    declared |= {name: polish_parameters()[name] for name in brief.get("polish_params", ())}
    about = {} if brief["path"].suffix == ".npz" else read_toml(brief["path"]).get("about", {})
    return {
        "kind": "preset",
        **brief,
        "defaults": {name: parameter.default for name, parameter in declared.items()},
        # TOML has dates, which JSON lacks.
        "about": json.loads(json.dumps(about if isinstance(about, dict) else {"about": about}, default=str)),
    }


def _suite_brief(name: str) -> Entry:
    from deportfolio.contract.registry import registry
    from deportfolio.contract.suite import spell_numbers

    suite = registry().suite(name)
    return {
        "name": name,
        **_package("suite", name),
        "version": suite.version,
        "dimensions": spell_numbers(suite.dimensions),
        "test_only": suite.test_only,
        "help": suite.help,
    }


def _suite_entry(name: str) -> Entry:
    from deportfolio.contract.registry import registry
    from deportfolio.contract.suite import own_dimensions

    suite = registry().suite(name)
    usual = suite.functions(suite.default_dimension)
    dimensions = own_dimensions(suite) or dict.fromkeys(usual, suite.default_dimension)
    families: dict[str, list[int]] = {}
    for function in usual:
        families.setdefault(suite.family(function), []).append(function)
    return {
        "kind": "suite",
        **_suite_brief(name),
        "has_instances": suite.has_instances,
        "default_dimension": suite.default_dimension,
        "budget": suite.budget(suite.default_dimension),
        "families": families,
        "functions": [
            {
                "function": function,
                "name": suite.function_name(function),
                "family": suite.family(function),
                "dimension": dimension,
                "budget": suite.budget(dimension),
            }
            for function, dimension in dimensions.items()
        ],
    }
