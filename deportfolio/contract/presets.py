"""Presets: a variant, its parameter values and the runner's settings, kept as TOML."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import tomli_w

from deportfolio.contract.npz import SELECTOR, read_npz
from deportfolio.contract.parameters import Bool, Choice, Float, Int, Parameter, Value
from deportfolio.contract.priors import Prior
from deportfolio.contract.registry import Item, registry
from deportfolio.errors import DeportfolioError, spelling
from deportfolio.files import check_format, check_keys, read_toml, write_atomically

FORMAT = 3
AUTO = "auto"
SHIPPED = Path(str(files("deportfolio_artifacts")))
_KEYS = ("variant", "params", "polish_params", "prior", "plugins")
"""Those of a stored preset, besides its settings."""


def finishing_method(constrained: bool, residuals: bool = False) -> str:
    """The name of the usual local search for a small problem of this kind."""
    return next((method.name for method in registry().able(1, constrained, residuals) if method.finishes), "")


class _Method(Choice):
    """The choice among the local searches, which are known only once the plugins have loaded."""

    def __init__(self) -> None:
        self.log, self.when, self.help = False, None, "The local search; `deportfolio list` shows them"

    def __getattr__(self, name: str) -> Any:
        if name not in ("options", "tune", "default"):
            raise AttributeError(name)
        return finishing_method(constrained=True) if name == "default" else tuple(registry().local_searches)


class _Settings:
    polish = Float(0.0, high=0.99, tune=(0.0, 0.97), help="Largest share of the budget for local search")
    restarts = Bool(False, help="Start afresh when the population has converged or stalled")
    polish_method = _Method()
    hops = Int(
        0,
        tune=(0, 40),
        help="Local searches from a changed best point that may fail in a row before the variant goes on",
    )
    adaptive = Bool(
        False, help="Find the variables' scales, notice noise, keep integers moving, and skip known points"
    )


SETTINGS: dict[str, Parameter[Any]] = {
    name: setting for name, setting in vars(_Settings).items() if isinstance(setting, Parameter)
}
"""The settings that the runner adds around every variant."""


def polish_parameters() -> dict[str, Parameter[Any]]:
    """The parameters of all local searches, each named METHOD.NAME and on the condition of its method."""
    found = {}
    for method, search in registry().local_searches.items():
        for name, declared in search.parameters().items():
            parameter = found[f"{method}.{name}"] = copy(declared)
            parameter.name, when = f"{method}.{name}", declared.when
            parameter.when = (f"{method}.{when[0]}", when[1]) if when else ("polish_method", [method])
    return found


@dataclass(frozen=True)
class Preset:
    """Everything about how to search. Parameters that are left out keep the variant's defaults.

    With the variant `AUTO` it holds only a prior, and the selector chooses the rest.
    """

    variant: str
    params: Mapping[str, Value] = field(default_factory=dict)
    polish: float = 0.0
    restarts: bool = False
    name: str = field(default="", compare=False)
    path: Path | None = field(default=None, compare=False)
    polish_method: str = field(default_factory=lambda: finishing_method(constrained=True))
    hops: int = 0
    adaptive: bool = False
    polish_params: Mapping[str, Value] = field(default_factory=dict)
    """Those of `polish_parameters` that are not at their defaults."""
    prior: Prior | None = None

    @property
    def label(self) -> str:
        return self.name or self.variant

    @property
    def settings(self) -> dict[str, Any]:
        """The value of each of `SETTINGS`."""
        return {name: getattr(self, name) for name in SETTINGS}

    @property
    def engines(self) -> list[Item]:
        """The variant and the local search that it names."""
        return (
            [] if self.variant == AUTO else [("variant", self.variant), ("local search", self.polish_method)]
        )

    def updated(self, changes: Mapping[str, object]) -> "Preset":
        """A checked copy with all parameters spelt out; `changes` may hold settings and METHOD.NAME too.

        Where a variant has a parameter named like a setting, the name means the parameter.
        """
        if self.variant == AUTO:
            if changes:
                raise DeportfolioError(f"auto chooses its own settings; leave out {next(iter(changes))}")
            return self
        variant = registry().variant(self.variant)
        local = {name: value for name, value in changes.items() if "." in str(name)}
        changes = {name: value for name, value in changes.items() if name not in local}
        own = {
            name: value
            for name, value in changes.items()
            if name not in SETTINGS or name in variant.parameters()
        }
        settings = self.settings | {name: value for name, value in changes.items() if name not in own}
        legal: dict[str, Any] = {name: SETTINGS[name].check(value) for name, value in settings.items()}
        params = variant.check_params({**self.params, **own})
        return replace(
            self,
            variant=variant.name,
            params=params,
            polish_params=_changed_polish_params({**self.polish_params, **local}),
            **legal,
        )

    def table(self) -> dict[str, Any]:
        """The preset as plain data."""
        more = {"polish_params": dict(self.polish_params)} if self.polish_params else {}
        more |= {"prior": self.prior.table()} if self.prior else {}
        return {"variant": self.variant, **self.settings, "params": dict(self.params), **more}

    @classmethod
    def from_table(cls, table: Mapping[str, Any], name: str = "", path: Path | None = None) -> "Preset":
        """The checked preset that `table` describes."""
        where = path or name or "preset"
        check_format(table.get("format", FORMAT), FORMAT, where)
        check_keys(table, ("format", *_KEYS, *SETTINGS, "about"), where)
        if not isinstance(table.get("variant"), str):
            raise DeportfolioError(f'{where} names no variant; add a line variant = "NAME" at the top')
        params: dict[str, object] = {}
        for key in ("params", "polish_params"):
            if not isinstance(given := table.get(key, {}), Mapping):
                raise DeportfolioError(f"{where}: {key} must be a table, under a line [{key}]")
            params |= _dotted(given)
        settings = {key: table[key] for key in SETTINGS if key in table}
        if not isinstance(plugins := table.get("plugins", {}), Mapping):
            raise DeportfolioError(f"{where}: plugins must be a table, under a line [plugins]")
        try:
            prior = Prior.from_table(table["prior"]) if "prior" in table else None
            if table["variant"] == AUTO:
                return cls(AUTO, name=name, path=path, prior=prior).updated(settings | params)
            preset = cls(table["variant"], name=name, path=path, prior=prior, **settings)
            # `tune` and `train` write `about`, and no misspelt name.
            return checked(preset, plugins, params, misspelt="about" not in table)
        except DeportfolioError as error:
            raise DeportfolioError(f"{where}: {error}") from None

    def save(self, path: Path, about: Mapping[str, Any] | None = None) -> None:
        """Write the preset; `about` is a free table that says where it came from."""
        notes = {"plugins": registry().origins(self.engines), "about": about}
        table = {"format": FORMAT, **self.table(), **{key: value for key, value in notes.items() if value}}
        if self.variant == AUTO:
            table = {key: value for key, value in table.items() if key not in (*SETTINGS, "params")}
        write_atomically(path, tomli_w.dumps(table))


def checked(
    preset: Preset, plugins: Mapping[str, str], changes: Mapping[str, object], misspelt: bool = False
) -> Preset:
    """`preset.updated(changes)` for a stored preset. Errors name the `plugins` that it was made with.

    A similar name belongs to another algorithm, so it is suggested only if the preset may be `misspelt`.
    """
    known = registry()
    for kind, name in preset.engines:
        if not known.has(kind, name) and (str(name) in plugins or not misspelt):
            raise known.absent(kind, name, plugins.get(str(name)))
    try:
        return preset.updated(changes)
    except DeportfolioError as error:
        now = known.origins((kind, name) for kind, name in preset.engines if str(name) in plugins)
        upgrades = {
            f" (made with {plugins[name]}, now {now[name]})" for name in now if now[name] != plugins[name]
        }
        raise DeportfolioError(f"{error}{''.join(sorted(upgrades))}") from None


def _dotted(table: Mapping[str, Any]) -> dict[str, object]:
    """TOML reads an unquoted METHOD.NAME as a table in a table."""
    inner = {
        key: value
        for key, value in table.items()
        if isinstance(value, Mapping) and key in registry().local_searches
    }
    outer = {key: value for key, value in table.items() if key not in inner}
    return outer | {f"{key}.{name}": value for key, values in inner.items() for name, value in values.items()}


def _changed_polish_params(values: Mapping[str, object]) -> dict[str, Value]:
    declared, legal = polish_parameters() if values else {}, {}
    for name, value in values.items():
        if name not in declared:
            raise registry().missing("parameter of a local search", name, list(declared))
        legal[name] = declared[name].check(value)
    return {name: value for name, value in sorted(legal.items()) if value != declared[name].default}


def preset_files(artifacts: Path | None = None) -> dict[str, Path]:
    """Preset files by name: the shipped ones and those of plugins, overridden by those under `artifacts`."""
    return _files_under(SHIPPED) | registry().presets | _files_under(artifacts)


def _files_under(artifacts: Path | None) -> dict[str, Path]:
    return {path.stem: path for path in sorted(artifacts.glob("presets/*.toml"))} if artifacts else {}


def selector_presets(artifacts: Path | None) -> dict[str, dict[str, Any]]:
    """The tables of the presets in a user's selector, which may have come without their files."""
    if artifacts is None or not (artifacts / SELECTOR).exists():
        return {}
    with read_npz(artifacts / SELECTOR) as (header, _):
        return {
            entry["name"]: {key: value for key, value in entry.items() if key in (*_KEYS, *SETTINGS)}
            | {"about": {}}
            for model in header["models"].values()
            for entry in model["presets"]
        }


def is_auto(name: object, artifacts: Path | None = None) -> bool:
    """Whether `name` is "auto", in any case that is not exactly the name of a variant or preset."""
    return name == "auto" or (
        str(name).casefold() == "auto" and name not in (*registry().variants, *preset_files(artifacts))
    )


def find_preset(name: str | os.PathLike[str], artifacts: Path | None = None) -> Preset:
    """The preset for a variant's name (its paper's settings), a preset's name or a preset's path.

    A local search's name stands for a shipped preset that spends nearly all on it. A name may be in any
    case; one that is spelt exactly so, and a file of that name, come first. A user's preset comes before
    anything of a plugin's, and the presets in a user's selector come last.
    """
    if not isinstance(name, str | os.PathLike):
        raise DeportfolioError(f"give a variant's name, or a preset's name or path, not {name!r}")
    text, known, offered = os.fspath(name), preset_files(artifacts), registry()
    names = [*offered.variants, *known, *offered.local_searches]
    if not Path(text).is_file():
        text = spelling(text, names)
    if text in known and (hidden := offered.origins((kind, text) for kind in ("variant", "local search"))):
        advice = f"rename that to use the {text} of the plugin {hidden[text]}"
        warnings.warn(f"{text} means your preset {known[text]}; {advice}", stacklevel=1)
    elif text in offered.variants:
        return Preset(text).updated({})
    if text in offered.local_searches and text not in known and not Path(text).is_file():
        host = find_preset(read_toml(SHIPPED / "tune.toml")["local-search"]["preset"])
        return replace(host, name=text, path=None, polish_method=text)
    path = known.get(text, Path(text))
    if text in known or path.suffix.lower() == ".toml" or path.is_file():
        return Preset.from_table(read_toml(path), path.stem, path)
    held = selector_presets(artifacts)
    if artifacts and (text := spelling(text, held)) in held:
        return Preset.from_table(held[text], text, artifacts / SELECTOR)
    raise unknown_name("variant or preset", text, [*names, *held], artifacts)


def unknown_name(kind: str, name: str, known: list[str], artifacts: Path | None) -> DeportfolioError:
    """The error for a name not `known`. It names the plugin if a user's preset or selector remembers it."""
    tables = list(selector_presets(artifacts).values())
    for path in _files_under(artifacts).values():
        with suppress(DeportfolioError):
            tables.append(read_toml(path))
    for table in tables:
        if isinstance(plugins := table.get("plugins"), Mapping) and name in plugins:
            sort = "variant" if name == table.get("variant") else "local search"
            return registry().absent(sort, name, plugins[name])
    return registry().missing(kind, name, known)


def find_prior(given: object, artifacts: Path | None = None) -> Prior:
    """The prior in a table, or in the preset of that name or path."""
    if not isinstance(given, str | os.PathLike):
        return Prior.from_table(given)
    if (prior := find_preset(given, artifacts).prior) is None:
        raise DeportfolioError(f"{given} holds no prior; `tune` writes one for problems that share variables")
    return prior


def revision_of(preset: Preset) -> str:
    """What stored runs know the code of a preset by. The runner's own version covers its local searches."""
    known = registry()
    revision, method = known.revision("variant", preset.variant), preset.polish_method
    if preset.polish and known.is_plugin("local search", method):
        return f"{revision}/{known.revision('local search', method)}"
    return revision
