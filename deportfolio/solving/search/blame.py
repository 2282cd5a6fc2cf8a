"""An engine that raises or exits ends its run with an error that names its package."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from deportfolio.contract.local_search import LocalSearch
from deportfolio.contract.registry import registry
from deportfolio.contract.variant import Variant
from deportfolio.errors import DeportfolioError

_EVALUATION = Path(__file__).parents[1] / "evaluation"
_CORE = Path(__file__).parents[2]
_SIGNALLERS = ("deportfolio.solving.", "deportfolio.processes.", "greenlet")
"""The modules whose exceptions steer a run."""


@contextmanager
def at_work(engine: type[Variant] | type[LocalSearch], plugins: dict[str, str]) -> Iterator[None]:
    """A block in which `engine` has control. If it is a plugin's, that is noted in the run's `plugins`.

    The runner's own signals pass, as does whatever comes out of an evaluation: the errors of the user's
    functions and callback. So does a local search's LinAlgError, which only ends its descent.
    """
    kind = "variant" if issubclass(engine, Variant) else "local search"
    plugins |= (origins := registry().origins([(kind, engine.name)]))
    try:
        yield
    except BaseException as error:  # a wrapped library may raise more than Exceptions, as Rust's panics do
        module = type(error).__module__
        if isinstance(error, KeyboardInterrupt | GeneratorExit) or module.startswith(_SIGNALLERS):
            raise
        frames = traceback.extract_tb(error.__traceback__)
        if (
            any(Path(frame.filename).is_relative_to(_EVALUATION) for frame in frames)
            or isinstance(error, MemoryError)
            or (isinstance(error, np.linalg.LinAlgError) and kind == "local search")
            or (isinstance(error, DeportfolioError) and not origins)
        ):
            raise
        if isinstance(error, SystemExit):
            deed = f"called sys.exit({'' if error.code is None else repr(error.code)})"
        elif isinstance(error, DeportfolioError):
            deed = f"failed: {error}"
        else:
            deed = f"failed with {type(error).__name__}: {error}"
        own = next((frame for frame in frames if not Path(frame.filename).is_relative_to(_CORE)), None)
        own = next((frame for frame in frames[::-1] if own and frame.filename == own.filename), None)
        where = f" ({own.filename}, line {own.lineno})" if own else ""
        package = f"the plugin {origins[engine.name]}" if origins else "deportfolio"
        raise DeportfolioError(f"the {kind} {engine.name} of {package} {deed}{where}") from error
