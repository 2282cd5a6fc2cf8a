"""Which installed packages are plugins. One package's broken metadata hides no other."""

import re
from importlib.metadata import Distribution, EntryPoint, distributions
from typing import NamedTuple

from deportfolio.contract.hookspecs import PROJECT


class Origin(NamedTuple):
    """A plugin's package and its version. A single-file plugin has its file's name, and no version."""

    package: str
    version: str = ""

    def __str__(self) -> str:
        return f"{self.package} {self.version}".strip()


class _Installed(NamedTuple):
    origin: Origin
    folder: str
    points: list[EntryPoint]


def installed_plugins() -> tuple[list[tuple[Origin, EntryPoint]], list[str]]:
    """The entry points, ours first so that a built-in name keeps its meaning; and the faults found."""
    found: dict[str, _Installed] = {}
    faults: list[str] = []
    for distribution in distributions():
        try:
            if (this := _read(distribution)) is None:
                continue
        except ValueError as error:
            faults.append(f"{error}; reinstall it, or remove its .dist-info folder")
            continue
        # As with modules, the first on the path hides the others.
        first = found.setdefault(key := re.sub(r"[-_.]+", "-", this.origin.package).lower(), this)
        if first.folder == this.folder and this.origin.version not in first.origin.version.split("/"):
            versions = "/".join(sorted([*first.origin.version.split("/"), this.origin.version]))
            found[key] = first._replace(origin=first.origin._replace(version=versions))
            faults.append(
                f"plugin {first.origin.package} is installed as versions {versions} at once, in "
                f"{this.folder}; remove the .dist-info folder of the old one"
            )
    ordered = (found[key] for key in sorted(found, key=lambda key: (key != PROJECT, key)))
    return [(one.origin, point) for one in ordered for point in one.points], list(dict.fromkeys(faults))


def _read(distribution: Distribution) -> _Installed | None:
    """None if it is no plugin. A ValueError says what is broken."""
    folder = str(distribution.locate_file(""))
    try:
        text = distribution.read_text("entry_points.txt") or ""
    except UnicodeDecodeError as error:
        text = error.object.decode(errors="replace").replace("\0", "")
    except OSError:
        return None
    if f"[{PROJECT}]" not in text:
        return None
    label = ""
    try:
        try:
            label = package = (metadata := distribution.metadata).get_all("Name", [""])[0]
        finally:
            points = list(distribution.entry_points.select(group=PROJECT))
            label = label or ", ".join(point.value for point in points)
        if not (package and points):
            raise ValueError(f"it gives no {'entry point' if package else 'name'}")
        return _Installed(Origin(package, metadata.get_all("Version", [""])[0]), folder, points)
    except Exception as error:  # what importlib raises for a malformed file differs between Pythons
        raise ValueError(f"plugin {label or '(unnamed)'} in {folder} has broken metadata ({error})") from None
