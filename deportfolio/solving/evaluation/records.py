"""The bytes of a checkpoint, in each released format."""

import json
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from mmap import mmap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from deportfolio.errors import DeportfolioError
from deportfolio.files import check_format
from deportfolio.problems.arrays import Array
from deportfolio.problems.problem import Problem
from deportfolio.solving.evaluation import extras
from deportfolio.solving.evaluation.outputs import Layout, Outputs
from deportfolio.solving.evaluation.sources import Places

FORMAT = 4
_MAGIC = b"deportfolio checkpoint\n"
_MARK = b"\xffrec"
_START = struct.Struct("<4sI")  # _MARK, CRC-32 of the rest of the record
_SIZES = struct.Struct("<QII")  # points, value columns, inequalities; or a budget, 0, 0
_MORE = struct.Struct("<II")  # from format 3, after the sizes: residuals, bytes of the extras' JSON
_HEAD_1 = struct.Struct("<IIIII")  # points, dimension, value columns, inequalities, CRC-32 of the numbers


class Evaluations(NamedTuple):
    """Some points that arrived together. `places` are their identities: in a batch, their rows."""

    places: Places
    x: Array
    outputs: Outputs


AFTERWARDS = -2
"""The identity of a point that was evaluated after the search, for the error bars of a fit."""


class Replanned(NamedTuple):
    """The run was given a larger `budget`; or, with 0, it left the path of the records before."""

    budget: int = 0


Entry = Evaluations | Replanned
_Parsed = tuple[Entry, int] | None
"""A sound record, and where it ends."""


def read_header(path: Path) -> dict[str, Any] | None:
    """The description of the run that a checkpoint belongs to, or None if there is no checkpoint yet."""
    if path.exists() and not path.is_file():
        raise DeportfolioError(f"the checkpoint {path} must be an ordinary file, since it is read back")
    try:
        with path.open("rb") as file:
            magic, line = file.read(len(_MAGIC)), file.readline(2**20)
        if not magic:
            return None
        header = dict(json.loads(line)) if magic == _MAGIC else None
    except FileNotFoundError:
        return None
    except OSError as error:
        raise DeportfolioError(f"cannot read the checkpoint {path}: {error.strerror}") from None
    except (ValueError, TypeError):
        header = None
    if header is not None:
        check_format(header.get("format"), FORMAT, path)
    if header is None or not all(type(header.get(key)) is int for key in ("budget", "seed")):
        raise DeportfolioError(f"{path} is not a deportfolio checkpoint; name another file")
    return header


def pack_header(run: Mapping[str, Any]) -> bytes:
    return _MAGIC + json.dumps({"format": FORMAT, **run}).encode() + b"\n"


def pack(record: Entry) -> bytes:
    if isinstance(record, Replanned):
        rest = _SIZES.pack(record.budget, 0, 0) + _MORE.pack(0, 0)
    else:
        places, x, outputs = record
        table = np.concatenate([places[:, None], x, outputs.table], axis=1, dtype="<f8")
        text = extras.pack(outputs.extras) if outputs.extras else b""
        sizes = _SIZES.pack(*outputs.table.shape, outputs.layout.inequalities)
        rest = sizes + _MORE.pack(outputs.layout.residuals, len(text)) + table.tobytes() + text
    return _START.pack(_MARK, zlib.crc32(rest)) + rest


def read(data: mmap, version: int, problem: Problem) -> Iterator[tuple[Entry, int]]:
    """Each sound record of a checkpoint, and where it ends. Damaged ones are passed over."""
    parse: Callable[[mmap, int, Problem], _Parsed] = partial(_parse, more=_MORE.size * (version > 2))
    mark, offset = _MARK, 0
    if version == 1:
        parse, mark, offset = _parse_1, struct.pack("<I", _free(problem).sum()), 4
    position = header_end(data)
    while (position := data.find(mark, position + offset) - offset) >= 0:
        if parsed := parse(data, position, problem):
            yield parsed
        position = parsed[1] if parsed else position + 1


def header_end(data: mmap) -> int:
    return data.find(b"\n", len(_MAGIC)) + 1


def _parse(data: mmap, start: int, problem: Problem, more: int) -> _Parsed:
    body = start + _START.size + _SIZES.size + more
    if body > len(data):
        return None
    n, columns, inequalities = _SIZES.unpack_from(data, start + _START.size)
    residuals, text = _MORE.unpack_from(data, body - more) if more else (0, 0)
    end = body + (8 * n * (1 + problem.dimension + columns) if columns else 0) + text
    if end > len(data) or zlib.crc32(data[start + _START.size : end]) != _START.unpack_from(data, start)[1]:
        return None
    if not columns:
        return Replanned(n), end
    table = np.frombuffer(data[body : end - text], "<f8").reshape(n, -1)
    more_outputs = extras.unpack(data[end - text : end]) if text else None
    layout = Layout(inequalities, columns - 1 - inequalities - residuals, residuals)
    outputs = Outputs(table[:, -columns:].copy(), layout, more_outputs)
    return Evaluations(table[:, 0].astype(np.intp), table[:, 1:-columns].copy(), outputs), end


def _parse_1(data: mmap, start: int, problem: Problem) -> _Parsed:
    body = start + _HEAD_1.size
    if body > len(data):
        return None
    n, dimension, columns, inequalities, crc = _HEAD_1.unpack_from(data, start)
    end = body + 8 * n * (dimension + columns)
    if not (n and inequalities < columns and end <= len(data) and zlib.crc32(data[body:end]) == crc):
        return None
    table = np.frombuffer(data[body:end], "<f8").reshape(n, -1)
    outputs = Outputs(table[:, dimension:].copy(), Layout(inequalities, columns - 1 - inequalities))
    return Evaluations(np.arange(n), _from_cube(table[:, :dimension], problem), outputs), end


def _free(problem: Problem) -> Any:
    return problem.variables.lower < problem.variables.upper


def _from_cube(u: Array, problem: Problem) -> Array:
    """The user's points for those of format 1, which lie in the plain unit cube. This must never change."""
    box, free = problem.variables, _free(problem)
    integer, log = box.integer[free], box.log[free]

    def straight(x: Array) -> Array:
        x[log] = np.log(x[log])
        return x

    lower, upper = straight(box.lower[free] - integer / 2), straight(box.upper[free] + integer / 2)
    moved = np.minimum(lower + u * (upper - lower), upper)
    moved[:, log] = np.exp(moved[:, log])
    moved[:, integer] = np.round(moved[:, integer]) + 0.0
    x = np.tile(box.lower, (len(u), 1))
    x[:, free] = moved
    np.clip(x, box.lower, box.upper, out=x)
    for x0 in () if problem.x0 is None else np.atleast_2d(problem.x0):
        x[(u == np.clip((straight(x0[free]) - lower) / (upper - lower), 0, 1)).all(axis=1)] = x0
    return x
