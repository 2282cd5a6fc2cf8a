"""`report --export`: the figures, tables and data of an experiment, as files for a paper."""

import io
import json
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from hashlib import sha256
from itertools import count
from pathlib import Path

from deportfolio.errors import DeportfolioError
from deportfolio.experiments.analysis import Analysis
from deportfolio.experiments.results import Results
from deportfolio.files import write_atomically
from deportfolio.problems.related_files import digest
from deportfolio.reports import comparison, figures
from deportfolio.reports.iohprofiler import Function, ioh_files
from deportfolio.reports.latex import paper_table
from deportfolio.reports.page import drawing
from deportfolio.reports.tables import Table, frame_csv, markdown_text

MANIFEST = ".exported"
"""Lists the files of the last export, which are the only ones that the next may replace."""
_NAME_LENGTH = 80


class _Names:
    """Names that LaTeX and every file system take as they are, and that differ even where case does not."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def __call__(self, text: str) -> str:
        letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
        stem = re.sub(r"[^a-z0-9_]+", "-", letters.lower())[:_NAME_LENGTH].strip("-") or "unnamed"
        name = next(name for i in count(1) if (name := f"{stem}-{i}" if i > 1 else stem) not in self._taken)
        self._taken.add(name)
        return name


def exported_files(results: Results, analysis: Analysis) -> dict[str, bytes]:
    """The contents of an export, by their paths inside its folder."""
    files: dict[str, str | bytes] = {
        "runs.csv": frame_csv(results.frame()),
        "curves.csv": frame_csv(results.curves()),
    }
    tables = [comparison.algorithms(results), *comparison.details(analysis), *comparison.overview(analysis)]
    name_of, experiment = _Names(), _Names()(results.name)
    for table in tables:
        name = name_of(table.name)
        files[f"tables/{name}.tex"] = paper_table(table, f"tab:{experiment}:{name}")
        files[f"tables/{name}.csv"] = table.csv()
    captions = {}
    for plot in _plots(analysis):
        path = f"figures/{name_of(plot.name)}.pdf"
        files[path], captions[path] = _pdf(plot), plot.caption
    files |= _iohprofiler(analysis)
    files["experiment.md"] = _description(results, captions)
    return {
        path: content.encode(errors="replace") if isinstance(content, str) else content
        for path, content in files.items()
    }


def _plots(analysis: Analysis) -> Iterator[figures.Plot]:
    yield from figures.overall(analysis)
    for group in analysis.groups():
        yield from figures.summaries(analysis, group)
        yield from figures.convergence(analysis, group)


def _pdf(plot: figures.Plot) -> bytes:
    content = io.BytesIO()
    with drawing(content, "pdf", figures.WIDTH, plot.height, figures.STYLE) as figure:
        plot.draw(figure)
    return content.getvalue()


def _iohprofiler(analysis: Analysis) -> dict[str, bytes]:
    """A folder for each group of problems and each algorithm."""
    files: dict[str, bytes] = {}
    name_of, positions = _Names(), count()
    for group in analysis.groups():
        functions = [Function.of(each.problem, next(positions)) for each in group]
        for label in analysis.labels:
            if own := [function for function in functions if label in function.problem.outcomes]:
                folder = f"iohprofiler/{name_of(f'{comparison.short_name(group)} {label}')}"
                files |= {f"{folder}/{path}": content for path, content in ioh_files(label, own)}
    return files


def _description(results: Results, captions: Mapping[str, str]) -> str:
    parts = [
        f"# {markdown_text(results.name)}",
        *(f"**Warning:** {markdown_text(c)}" for c in results.caveats),
    ]
    for name, origin in results.origins.items():
        parts.append(f"## Making {markdown_text(name)} again")
        if "command" not in origin:
            parts.append("Its command was not stored. The settings are in tables/settings.csv.")
            continue
        command = "\n".join(f"    {line}" for line in origin["command"].split("\n"))
        parts += [markdown_text(f"In the folder {origin['folder']}, on {origin['platform']}:"), command]
        parts.append(Table("Versions", ["package", "version"], [*origin["versions"].items()]).markdown())
        if origin["files"]:
            parts.append(Table("Input files", ["file", "SHA-256"], [*origin["files"].items()]).markdown())
    if len(objects := results.runs.loc[results.runs["suite"] == "python", "problem"].unique()):
        parts.append(
            "No command can name problems that were given in Python. Pass these to `deportfolio.bench`, with "
            f"the same options: {markdown_text(', '.join(objects))}."
        )
    seeds = comparison.spans(results.runs["seed"])
    parts += [
        "## Runs",
        f"The runs have the seeds {seeds}. runs.csv has the seed and instance of each, and curves.csv its "
        "progress. A command reuses stored runs; move runs.sqlite away to make them anew.",
        *([f"They were made by {markdown_text(', '.join(results.packages))}."] if results.packages else []),
        Table(
            "Figures", ["file", "caption"], [*captions.items()], f"Progress: {figures.CONVERGENCE}"
        ).markdown(),
    ]
    return "\n\n".join(part.rstrip() for part in parts) + "\n"


def write_export(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replace the last export. Its files that this one lacks are removed, unless they have been edited."""
    earlier = _manifest(folder)
    for name in files:
        if name not in earlier and (folder / name).exists():
            raise DeportfolioError(
                f"--export would overwrite {folder / name}, which no export wrote; give another folder"
            )
    digests = {name: sha256(content).hexdigest() for name, content in files.items()}
    write_atomically(folder / MANIFEST, json.dumps(earlier | digests))  # first, in case the rest is cut short
    for name, content in files.items():
        write_atomically(folder / name, content)
    for name in earlier.keys() - files.keys():
        if folder.resolve() in (path := folder / name).resolve().parents and digest(path) == earlier[name]:
            with suppress(OSError):  # which ends at the first folder that is not empty
                path.unlink()
                for parent in Path(name).parents[:-1]:
                    (folder / parent).rmdir()
    write_atomically(folder / MANIFEST, json.dumps(digests))


def _manifest(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
