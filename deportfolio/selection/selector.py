"""A selector on disk: a model for unconstrained problems and one for constrained ones."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from deportfolio.contract.npz import SELECTOR, content_of, read_npz, write_npz
from deportfolio.contract.presets import SHIPPED, preset_files
from deportfolio.contract.registry import Item, registry
from deportfolio.errors import DeportfolioError, spelling
from deportfolio.selection.features import NAMES
from deportfolio.selection.model import Model

FILE = SELECTOR


@dataclass(frozen=True)
class Selector:
    models: Mapping[str, Model]
    considered: list[str]
    """The variants that competed for a place in the portfolio, whether or not they won one."""
    source: str = "a new selector"

    def cautions(self) -> list[str]:
        """A sentence for each preset that cannot run, or whose plugin has changed since it was trained."""
        columns = {one.preset.label: one for model in self.models.values() for one in model.columns}
        found = []
        for label, column in columns.items():
            if why := column.obstacle():
                cure = f"`deportfolio train --remove {label}` takes it out"
                if all(registry().has(*engine) for engine in column.preset.engines):
                    cure = f"`deportfolio train` refreshes it once its file fits, and {cure}"
                found.append(f"{self.source} cannot use {label}: {why}. {cure}.")
            elif why := column.change():
                found.append(f"{label} is stale in {self.source}: {why}. `deportfolio train` refreshes it.")
        return found

    @property
    def engines(self) -> list[Item]:
        """The variants and local searches of its portfolios and relays."""
        presets = [preset for model in self.models.values() for preset in model.presets]
        options = [one for model in self.models.values() if model.relay for one in model.relay.options]
        return sorted({*(item for preset in presets for item in preset.engines), *(o.item for o in options)})

    def check_names(self, among: Iterable[str] | None) -> list[str] | None:
        """The names in a list, or in text with commas; each must be a variant or preset of a model."""
        if among is None:
            return None
        listed = among.split(",") if isinstance(among, str) else among
        given = list(listed) if isinstance(listed, Iterable) else []
        if not all(isinstance(name, str) for name in given) or not "".join(given).strip():
            raise DeportfolioError(f"among must name variants or presets, such as rde,rsde, not {among!r}")
        presets = [column.preset for model in self.models.values() for column in model.columns]
        known = {name for preset in presets for name in (preset.variant, preset.label)}
        installed = {*registry().variants, *registry().local_searches, *preset_files()}
        names = [spelling(name.strip(), known | installed) for name in given if name.strip()]
        for name in (name for name in names if name not in known):
            if name not in installed:
                raise registry().missing("variant or preset of the selector", name, sorted(known))
            raise DeportfolioError(
                f"{self.source} does not know {name}; `deportfolio train --add {name}` brings it in"
            )
        return names

    def save(self, path: Path) -> None:
        header = {
            "considered": self.considered,
            "models": {kind: model.header() for kind, model in self.models.items()},
        }
        write_npz(
            path,
            header,
            {
                name: array
                for kind, model in self.models.items()
                for name, array in model.arrays(kind).items()
            },
        )

    @classmethod
    def load(cls, path: Path, source: str) -> "Selector":
        with read_npz(path, content := content_of(path)) as (header, _):
            entries = dict(header["models"])
            selector = cls(_StoredModels(path, content, list(entries)), header["considered"], source)
            features = {name for entry in entries.values() for name in entry["features"]}
        if strange := features - set(NAMES):
            raise DeportfolioError(
                f"{path} uses the feature {min(strange)} of a later release; upgrade deportfolio"
            )
        return selector


class _StoredModels(Mapping[str, Model]):
    """The models of a file, each unpacked when it is first needed.

    The file's content is kept, since `train` may replace the file meanwhile.
    """

    def __init__(self, path: Path, content: bytes, kinds: list[str]) -> None:
        self._path, self._content = path, content
        self._models: dict[str, Model | None] = dict.fromkeys(kinds)

    def __getitem__(self, kind: str) -> Model:
        if (model := self._models[kind]) is None:
            with read_npz(self._path, self._content) as (header, arrays):
                model = self._models[kind] = Model.restore(header["models"][kind], arrays, kind)
        return model

    def __iter__(self) -> Iterator[str]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __reduce__(self) -> tuple[type, tuple[Path, bytes, list[str]]]:
        return type(self), (self._path, self._content, list(self))


@cache
def _shipped() -> Selector:
    return Selector.load(SHIPPED / FILE, "the shipped selector")


def find_selector(artifacts: Path | None = None, quiet: bool = False) -> Selector:
    """The selector under `artifacts` if there is one, or else the shipped one.

    Unless `quiet`, it warns of presets whose plugins have changed or gone.
    """
    if artifacts is None or not (artifacts / FILE).exists():
        return _shipped()
    selector = Selector.load(artifacts / FILE, f"the selector {artifacts / FILE}")
    for caution in () if quiet else selector.cautions():
        warnings.warn(caution, stacklevel=1)
    return selector
