"""`auto` as a solver of stored runs, so that experiments can set it beside presets."""

import pickle
from dataclasses import dataclass, field, replace
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from deportfolio.contract.presets import SETTINGS, SHIPPED
from deportfolio.contract.priors import Prior
from deportfolio.contract.registry import Item, registry
from deportfolio.selection.selector import FILE, Selector, find_selector
from deportfolio.selection.steering import steer
from deportfolio.solving.run import Run


@dataclass(frozen=True)
class Auto:
    """Stored runs know it by the selector's content and the versions of the portfolio's engines."""

    revision: str
    pickled: bytes | None = field(default=None, compare=False, repr=False)
    """A user's selector, which travels to the workers; they have the shipped one."""
    prior: Prior | None = None
    label: str = field(default="auto", compare=False)
    engines: tuple[Item, ...] = field(default=(), compare=False)
    variant = "auto"

    @classmethod
    def find(cls, artifacts: Path | None = None) -> "Auto":
        """With the selector under `artifacts` if there is one, or else the shipped one."""
        selector = find_selector(artifacts)
        home = artifacts if artifacts is not None and (artifacts / FILE).exists() else SHIPPED
        engines = tuple(item for item in selector.engines if registry().has(*item))
        versions = [(name, registry().revision(kind, name)) for kind, name in engines]
        digest = sha256((home / FILE).read_bytes() + repr(versions).encode()).hexdigest()[:12]
        return cls(digest, None if home is SHIPPED else pickle.dumps(selector), engines=engines)

    def table(self) -> dict[str, Any]:
        more = {"prior": self.prior.table()} if self.prior else {}
        return {"variant": self.variant, **dict.fromkeys(SETTINGS), "params": {}, **more}

    def search(self, run: Run) -> None:
        run.prior = self.prior
        run.search(steer(_selector(replace(self, prior=None)), run)[0])


@lru_cache(maxsize=2)
def _selector(auto: Auto) -> Selector:
    return find_selector() if auto.pickled is None else pickle.loads(auto.pickled)
