"""Random generators in workers, which have all got or made the same ones.

Every worker but the first gives them fresh seeds, so that its draws are its own. A generator of the problem's
own is left alone as long as no evaluation is seen to draw from it: it may only be copied, for common random
numbers, or may have served to make data.
"""

import gc
import pickle
import random
from collections.abc import Iterable
from typing import Any

from deportfolio.processes.messages import warn

first = True
"""Whether this process keeps its seeds. Any that is no worker does."""
_own: dict[int, tuple[Any, bytes]] = {}
"""By id, the problem's generators with their first states."""
_fresh: set[int] = set()


def is_generator(kind: type) -> bool:
    from numpy.random import BitGenerator

    return kind is random.Random or issubclass(kind, BitGenerator)


def _state(generator: Any) -> bytes:
    return pickle.dumps(generator.getstate() if isinstance(generator, random.Random) else generator.state)


def _reseed(generator: Any) -> None:
    if isinstance(generator, random.Random):
        generator.seed()
    else:
        generator.state = type(generator)().state


def begin(own: Iterable[object] = ()) -> None:
    """For a process that has loaded a problem with these generators, or has been forked from one."""
    _own.update({id(generator): (generator, _state(generator)) for generator in own})
    _fresh.clear()
    if not first:
        things = gc.get_objects()
        kinds = set(filter(is_generator, set(map(type, things))))
        for thing in things:
            if type(thing) in kinds and id(thing) not in _own:
                _reseed(thing)


def drew() -> bool:
    """Whether one of the problem's own generators has moved."""
    return any(key not in _fresh and _state(generator) != state for key, (generator, state) in _own.items())


def reseed_own() -> None:
    for key in () if first else _own.keys() - _fresh:
        _reseed(_own[key][0])
        _fresh.add(key)
        warn(
            "all workers but the first give the problem's own random generator a fresh seed, so that their "
            "draws differ. For common random numbers, make it inside the objective, from a fixed seed"
        )
