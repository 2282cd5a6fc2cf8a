"""What a script has set for its whole process, on its way to a worker."""

import decimal
import locale
import logging
import os
import pickle
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.machinery import ModuleSpec
from typing import Any

import numpy as np

from deportfolio.processes import messages


@dataclass(frozen=True)
class Settings:
    folder: str
    path: list[str]
    argv: list[str]
    script: str | None
    script_name: str | None
    start_method: str | None
    numpy_errors: Any
    numpy_printing: dict[str, Any]
    decimals: decimal.Context
    recursion_limit: int
    locale: str
    filters: list[bytes]
    loggers: dict[str, tuple[int, bool, bool]]
    """By name: its level, whether it propagates, and whether it has handlers."""
    logging_disabled: int

    @classmethod
    def here(cls) -> "Settings":
        main, multiprocessing = sys.modules["__main__"], sys.modules.get("multiprocessing")
        filters = []
        for entry in warnings.filters:
            with suppress(Exception):
                filters.append(pickle.dumps((entry[2].__module__, pickle.dumps(entry))))
        loggers = {"": logging.root, **logging.root.manager.loggerDict}
        return cls(
            os.path.realpath(os.getcwd()),
            list(sys.path),
            list(sys.argv),
            (file := getattr(main, "__file__", None)) and os.path.abspath(file),
            getattr(getattr(main, "__spec__", None), "name", None),
            multiprocessing.get_start_method(allow_none=True) if multiprocessing else None,
            np.geterr(),
            {name: value for name, value in np.get_printoptions().items() if name not in _FUNCTIONS},
            decimal.getcontext().copy(),
            sys.getrecursionlimit(),
            locale.setlocale(locale.LC_ALL),
            filters,
            {
                name: (logger.level, logger.propagate, any(map(_is_real, logger.handlers)))
                for name, logger in loggers.items()
                if isinstance(logger, logging.Logger) and (logger.level or logger.handlers or not name)
            },
            logging.root.manager.disable,
        )

    def adopt(self) -> None:
        """Before a problem is loaded."""
        with suppress(OSError):  # another machine may lack it
            os.chdir(self.folder)
        sys.path += [entry for entry in self.path if entry not in sys.path and os.path.isdir(entry)]
        sys.argv = self.argv
        # From these, a pool that spawns its processes knows which script they must import.
        main: Any = sys.modules["__main__"]
        main.__spec__ = self.script_name and ModuleSpec(self.script_name, None)
        if self.script:
            main.__file__ = self.script
        if self.start_method:
            with suppress(ValueError):
                import_module("multiprocessing").set_start_method(self.start_method, force=True)
        np.seterr(**self.numpy_errors)
        np.set_printoptions(**self.numpy_printing)
        decimal.setcontext(self.decimals)
        sys.setrecursionlimit(self.recursion_limit)
        with suppress(locale.Error):
            locale.setlocale(locale.LC_ALL, self.locale)
        self.adopt_filters()
        self.adopt_logging(overrule=False)

    def adopt_filters(self) -> None:
        """A filter for the warnings of a library is set only once that library has been imported."""
        warnings.resetwarnings()
        for module, entry in map(pickle.loads, self.filters):
            if module in sys.modules:
                with suppress(Exception):
                    warnings.filters.append(pickle.loads(entry))  # type: ignore[attr-defined]

    def adopt_logging(self, overrule: bool) -> None:
        """Send records to the caller's handlers. With `overrule`, those take the place of this process's."""
        logging.disable(self.logging_disabled)
        for name, (level, propagate, handled) in self.loggers.items():
            logger = logging.getLogger(name)
            if overrule or all(isinstance(handler, _Forwarder) for handler in logger.handlers):
                logger.setLevel(level)
                logger.propagate = propagate
                logger.handlers = [_Forwarder(name)] if handled else logger.handlers


_FUNCTIONS = ("formatter", "override_repr")


def _is_real(handler: logging.Handler) -> bool:
    return not isinstance(handler, logging.NullHandler)


class _Forwarder(logging.Handler):
    def __init__(self, logger: str) -> None:
        super().__init__()
        self._logger = logger

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self.format(record)  # this fills in the message, and the text of an exception
            plain = (type(None), bool, int, float, str)
            fields = {
                key: value if type(value) in plain else str(value) for key, value in vars(record).items()
            }
            fields |= {"msg": record.message, "args": None, "exc_info": None}
            messages.post(messages.Logged(self._logger, fields))
        except Exception:
            self.handleError(record)
