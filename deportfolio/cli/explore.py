"""`deportfolio list` and `deportfolio describe`."""

import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from deportfolio.cli import catalogue, options
from deportfolio.cli.output import print_json, print_table, quiet_stdout, warn_of_plugin_faults
from deportfolio.reports.tables import spell

_FAMILIES = {
    "polished": "a small population with polish and restarts",
    "large": "its paper's population with a little polish",
}
"""The shipped presets that most variants have, by the end of their names."""
_WIDTH = 100


@click.command("list")
@click.argument(
    "kind", required=False, type=click.Choice(["variants", "local-searches", "presets", "suites"])
)
@options.artifacts
@options.plugin
@options.as_json
def list_command(kind: str | None, artifacts: Path, as_json: bool) -> None:
    """List the variants, local searches, presets and suites.

    A variant is an algorithm with a population, and a local search improves one point. A preset is a variant
    with chosen settings, and a suite is a set of problems.

    \b
    Examples:
      deportfolio list
      deportfolio list suites --json
    """
    from deportfolio.contract.presets import SETTINGS

    with quiet_stdout():
        warn_of_plugin_faults()
        found = catalogue.everything(artifacts)
    found = {
        key: entries
        for key, entries in found.items()
        if kind in (None, key.replace("_", "-")) or key == "faults"
    }
    if as_json:
        print_json(found)
        return
    tables = {
        "variants": (("variant", "constraints", "from", "about"), _variant_row),
        "local_searches": (("local search", "takes", "from", "about"), _local_search_row),
        "presets": (("preset", "variant", *SETTINGS, "from"), _preset_row),
        "suites": (("suite", "test only", "from", "about"), _suite_row),
    }
    for key, (headers, row) in tables.items():
        if key in found:
            entries, sentences = _folded(found[key]) if key == "presets" else (found[key], [])
            print_table(headers, map(row, entries))
            click.echo()
            for sentence in sentences:
                click.echo(textwrap.fill(sentence, _WIDTH, break_on_hyphens=False) + "\n")
    click.echo("`deportfolio describe NAME` says more about any of them, and about auto.")


def _folded(presets: list[dict[str, Any]]) -> tuple[list[dict[str, Any]], list[str]]:
    """The presets that get a row each, and sentences that stand for the other shipped ones."""
    rows, earlier = [], []
    families: dict[str, list[str]] = {suffix: [] for suffix in _FAMILIES}
    for preset in presets:
        variant, _, suffix = preset["name"].rpartition("-")
        named_after_variant = preset["shipped"] and variant == preset.get("variant")
        if named_after_variant and suffix in families:
            families[suffix].append(variant)
        elif named_after_variant and re.fullmatch("[0-9a-f]{5}", suffix) and not catalogue.has_role(preset):
            earlier.append(preset["name"])
        else:
            rows.append(preset)
    sentences = [
        f"The preset VARIANT-{suffix} gives a variant {_FAMILIES[suffix]}. "
        f"There is one for {', '.join(variants)}."
        for suffix, variants in families.items()
        if variants
    ]
    if earlier:
        sentences.append(
            f"Earlier selectors left {len(earlier)} presets with names such as {earlier[0]}. "
            "They still run, and --json lists them."
        )
    return rows, sentences


def _from(entry: dict[str, Any]) -> str:
    """The package, and its version unless it is ours."""
    version = "" if entry["package"] == "deportfolio" else entry["package_version"]
    return f"{entry['package']} {version}".strip()


def _variant_row(variant: dict[str, Any]) -> tuple[object, ...]:
    constraints = "yes" if variant["handles_constraints"] else ""
    return variant["name"], constraints, _from(variant), variant["summary"]


def _takes(method: dict[str, Any]) -> str:
    size = f"up to {method['max_variables']}" if method["max_variables"] < float("inf") else "any number of"
    return ", ".join(
        [f"{size} variables", *(what for what in catalogue.HANDLED if method[f"handles_{what}"])]
    )


def _local_search_row(method: dict[str, Any]) -> tuple[object, ...]:
    return method["name"], _takes(method), _from(method), method["summary"]


def _settings(preset: dict[str, Any]) -> list[str]:
    from deportfolio.contract.presets import SETTINGS

    return [spell(preset[name]) if name in preset else "" for name in SETTINGS]


def _preset_row(preset: dict[str, Any]) -> tuple[object, ...]:
    origin = "deportfolio" if preset["shipped"] else _from(preset) if "package" in preset else preset["path"]
    return (
        preset["name"],
        preset.get("variant", "(unusable)"),
        *_settings(preset),
        preset.get("error", origin),
    )


def _suite_row(suite: dict[str, Any]) -> tuple[object, ...]:
    return suite["name"], "yes" if suite["test_only"] else "", _from(suite), suite["help"]


@click.command("describe")
@click.argument("name")
@options.artifacts
@options.plugin
@options.as_json
def describe_command(name: str, artifacts: Path, as_json: bool) -> None:
    """Describe a variant, a local search, a preset (by name or path), a suite or auto.

    \b
    Examples:
      deportfolio describe lshade
      deportfolio describe auto
    """
    with quiet_stdout():
        warn_of_plugin_faults()
        entry = catalogue.describe(name, artifacts)
    if as_json:
        print_json(entry)
    else:
        shows = {"variant": _show_variant, "preset": _show_preset, "suite": _show_suite, "auto": _show_auto}
        shows.get(entry["kind"], _show_local_search)(entry)


def _show_variant(variant: dict[str, Any]) -> None:
    click.echo(f"{variant['name']}: a variant from {_from(variant)}, version {variant['version']}\n")
    if variant["description"]:
        click.echo(variant["description"] + "\n")
    click.echo(catalogue.constraint_handling(variant) + "\n")
    print_table(catalogue.PARAMETER_HEADERS, map(catalogue.parameter_row, variant["parameters"]))
    print_table(
        ("setting", *catalogue.PARAMETER_HEADERS[1:]),
        map(catalogue.parameter_row, variant["settings"]),
        "\nEvery variant also has these settings. At their defaults it is its paper's algorithm.",
    )
    click.echo("\nChange a value with --set NAME=VALUE. In a size such as 18D, D is the number of variables.")


def _show_local_search(method: dict[str, Any]) -> None:
    name = method["name"]
    click.echo(f"{name}: a local search from {_from(method)}, version {method['version']}\n")
    click.echo(f"{method['summary']}\n\nIt takes {_takes(method)}.\n")
    print_table(catalogue.PARAMETER_HEADERS, map(catalogue.parameter_row, method["parameters"]))
    click.echo(
        "\nA length is the distance over which a variable is expected to change the value wholly.\n"
        f"Use it in any preset with --set polish_method={name}, or by itself with --alg {name}."
    )


def _show_preset(preset: dict[str, Any]) -> None:
    from deportfolio.contract.presets import SETTINGS

    home = (f"from {_from(preset)}, " if "package" in preset else "") + f"in {preset['path']}"
    click.echo(f"{preset['name']}: a preset of {preset['variant']}, {home}\n")
    params = preset["params"] | preset.get("polish_params", {})
    values = [(name, value, preset["defaults"][name]) for name, value in params.items()]
    values += [(name, preset[name], setting.default) for name, setting in SETTINGS.items()]
    rows = [(name, spell(value), spell(usual) if usual != value else "") for name, value, usual in values]
    if preset["variant"] != "auto":
        print_table(("parameter or setting", "value", "default, if other"), rows)
    if "prior" in preset:
        click.echo("It holds a prior: where the answers of a family of problems lie.")
    if preset["about"]:
        click.echo("\n".join(["\nWhere it came from:", *_outline(preset["about"], "  ")]))
    click.echo(f"\n`deportfolio describe {preset['variant']}` explains the parameters and settings.")


def _outline(table: dict[str, Any], indent: str) -> Iterator[str]:
    """Nested tables and lists as indented lines."""
    for key, value in table.items():
        label = f"{indent}{str(key).replace('_', ' ')}:"
        if isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
            value = dict(enumerate(value, 1))
        if isinstance(value, dict):
            yield label
            yield from _outline(value, indent + "  ")
        else:
            yield f"{label} {', '.join(map(spell, value if isinstance(value, list) else [value]))}"


def _show_auto(auto: dict[str, Any]) -> None:
    from deportfolio.contract.presets import SETTINGS

    click.echo(
        "auto: the default solver. It spends a few evaluations on probing the problem, and then runs the\n"
        f"preset that {auto['selector']} expects to do best."
    )
    for kind, presets in auto["portfolios"].items():
        print_table(
            ("preset", "variant", *SETTINGS),
            [(preset["name"], preset["variant"], *_settings(preset)) for preset in presets],
            f"\nOn {kind} problems it chooses among:",
        )
    click.echo("\n`deportfolio select FILE` shows its choice for a problem of yours.")


def _show_suite(suite: dict[str, Any]) -> None:
    click.echo(f"{suite['name']}: a suite from {_from(suite)}, version {suite['version']}\n")
    if suite["help"]:
        click.echo(suite["help"])
    click.echo(f"Dimensions: {suite['dimensions']}")
    click.echo(f"Instances: {'as many as wanted' if suite['has_instances'] else 'one a function'}")
    if suite["test_only"]:
        click.echo("It is reserved for testing: `tune` and `train` refuse it.")
    columns = ("function", "name", "family", "dimension", "budget")
    print_table(
        columns,
        [[function[column] for column in columns] for function in suite["functions"]],
        "\nWhat `bench` runs unless told otherwise. Functions of one family are close relatives.",
    )
