"""The further outputs of an objective, as they are copied from it and as a checkpoint stores them."""

import io
import json
import pickle
import sys
from base64 import b64decode, b64encode
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np

from deportfolio.processes.origins import is_installed
from deportfolio.variables import label

Extras = list[dict[str, Any]]
_ARRAY, _PICKLE = "__array__", "__pickle__"
_VALUES = {"collections", "datetime", "decimal", "fractions", "pathlib", "uuid", "zoneinfo"}
_CLASSES = (
    *("numpy.dtypes", "numpy.ma", "numpy.rec", "scipy.sparse", "scipy.optimize._optimize"),
    *(f"pandas.core.{part}" for part in ("arrays", "dtypes", "frame", "indexes", "internals", "series")),
    *("pandas.arrays", "pandas._libs.tslibs"),
)
_PARTS = {
    "builtins": "bool bytearray bytes complex dict float frozenset int list range set slice str tuple",
    "types": "SimpleNamespace",
    "numpy": "dtype matrix ndarray record",
    "numpy._core.multiarray": "_reconstruct scalar",
    "numpy._core.numeric": "_frombuffer",
    "numpy.ma.core": "_mareconstruct",
    "pandas": "Categorical CategoricalDtype CategoricalIndex DataFrame DatetimeIndex DatetimeTZDtype Index "
    "MultiIndex RangeIndex Series StringDtype TimedeltaIndex",
    "pandas._libs.arrays": "__pyx_unpickle_NDArrayBacked",
    "pandas._libs.internals": "_unpickle_block",
    "pandas._libs.tslibs.timedeltas": "_timedelta_unpickle",
    "pandas._libs.tslibs.timestamps": "_unpickle_timestamp",
    "pandas.core.indexes.base": "_new_Index",
    "pandas.core.indexes.datetimes": "_new_DatetimeIndex",
    "pyarrow.lib": "_restore_array py_buffer type_for_alias",
}


def copied(value: Any) -> Any:
    """A deep copy, since a function may fill the same array on every call. What has none stays itself."""
    with suppress(Exception):
        return deepcopy(value)
    if type(value) is dict:
        return {key: copied(item) for key, item in value.items()}
    return type(value)(map(copied, value)) if type(value) in (list, tuple) else value


def sendable(value: Any) -> Any:
    """For a worker's reply: with text in place of the parts that cannot be pickled."""
    import cloudpickle

    with suppress(Exception):
        cloudpickle.dumps(value)
        return value
    if type(value) is dict:
        return {key: sendable(item) for key, item in value.items()}
    return type(value)(map(sendable, value)) if type(value) in (list, tuple) else label(value)


class _Values(pickle.Unpickler):
    """Builds only plain values, arrays, tables and the user's own classes, so that a log runs no code."""

    def find_class(self, module: str, name: str) -> Any:
        if name in _PARTS.get(module, "").split():
            return super().find_class(module, name)
        own = module in sys.modules and not is_installed(sys.modules[module])
        if own or module.partition(".")[0] in _VALUES or module.startswith(_CLASSES):
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is no kind of value")


def _is_json(value: Any) -> bool:
    if type(value) is dict:
        keys = all(type(key) is str and key not in (_ARRAY, _PICKLE) for key in value)
        return keys and all(map(_is_json, value.values()))
    if type(value) is list:
        return all(map(_is_json, value))
    return value is None or type(value) in (bool, int, float, str)


def _stored(value: Any) -> Any:
    """JSON where that is exact, and else a pickle. Of what cannot be read back, as much as possible."""
    with suppress(Exception):
        if _is_json(value):
            return value
        _Values(io.BytesIO(content := pickle.dumps(value, 4))).load()
        return {_PICKLE: b64encode(content).decode(), "type": type(value).__name__}
    with suppress(RecursionError):
        if isinstance(value, dict):
            return {str(key): _stored(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(_stored, value))
    return label(value)


def _restored(stored: dict[str, Any]) -> Any:
    if _PICKLE not in stored:
        return np.array(stored[_ARRAY]) if _ARRAY in stored else stored  # as format 3 held arrays
    try:
        return _Values(io.BytesIO(b64decode(stored[_PICKLE]))).load()
    except Exception:  # its class has changed or gone, which must not cost the evaluation
        return stored.get("type")


def pack(extras: Extras) -> bytes:
    return json.dumps([{name: _stored(value) for name, value in row.items()} for row in extras]).encode()


def unpack(content: bytes) -> Extras:
    extras: Extras = json.loads(content, object_hook=_restored)
    return extras
