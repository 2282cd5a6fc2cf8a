"""Reading the organisers' shifts and matrices, which have no licence and so are not shipped."""

import os
import zlib
from pathlib import Path

import numpy as np

from deportfolio import Array, DeportfolioError
from deportfolio.files import read_text

_VARIABLE = "DEPORTFOLIO_CEC_DATA"
_ADVICE = (
    f"download https://github.com/P-N-Suganthan/CEC2017 and set {_VARIABLE} "
    "to the folder that holds its shift_data_1.txt"
)
_SHIFT_LENGTH = 100

# CRC-32 of the numbers, as little-endian doubles. Other CEC suites use the same file names, and
# their data would silently put runs of different problems into the run store.
_COMMON_SHIFT = 0x572BC2FB
_OWN_SHIFTS = {
    3: 0x87EEB540,
    4: 0x35C8F7BD,
    5: 0x970E15AE,
    6: 0x3A7421F1,
    7: 0xDFF35EA5,
    8: 0xD4BE8978,
    9: 0x59BD3001,
    10: 0x93765297,
    11: 0xB198D723,
}
_MATRICES = {
    "M": {10: 0xAC05D500, 30: 0xF24C424E, 50: 0xBE77B6B5, 100: 0x2B7E6FA9},
    "M1": {10: 0x4E9D6F23, 30: 0xF7FCAD33, 50: 0xF4DBE8B3, 100: 0x2C149E1C},
    "M2": {10: 0xCF766719, 30: 0xFC698434, 50: 0xE63B4686, 100: 0xF818C834},
}


def read_shift(function: int, dimension: int) -> Array:
    """A problem's shift."""
    checksum = _OWN_SHIFTS.get(function, _COMMON_SHIFT)
    return _read(f"shift_data_{function}.txt", _SHIFT_LENGTH, checksum)[:dimension]


def read_matrix(name: str, function: int, dimension: int) -> Array:
    """A problem's matrix M, M1 or M2."""
    numbers = _read(f"{name}_{function}_D{dimension}.txt", dimension**2, _MATRICES[name][dimension])
    return numbers.reshape(dimension, dimension)


def _folder() -> Path:
    if not (setting := os.environ.get(_VARIABLE)):
        raise DeportfolioError(f"cec2017-constrained needs the organisers' data; {_ADVICE}")
    folder = Path(os.path.expanduser(setting))  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    if not folder.is_dir():
        raise DeportfolioError(f"{_VARIABLE} is {folder}, which is not a folder; {_ADVICE}")
    return folder


def _read(name: str, count: int, checksum: int) -> Array:
    path = _folder() / name
    if not path.is_file():
        raise DeportfolioError(f"{path} is missing; {_ADVICE}")
    words = read_text(path).split()
    try:
        numbers = np.array(words, dtype="<f8")
    except ValueError as error:
        raise DeportfolioError(f"{path} is damaged ({error!s:.80}); {_ADVICE}") from None
    if len(numbers) != count:
        raise DeportfolioError(f"{path} holds {len(numbers)} numbers instead of {count}; {_ADVICE}")
    if zlib.crc32(numbers.tobytes()) != checksum:
        raise DeportfolioError(f"{path} is damaged or belongs to another CEC suite; {_ADVICE}")
    return numbers.astype(np.float64)
