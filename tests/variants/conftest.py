import numpy as np
import pytest

from deportfolio import Batch
from deportfolio_variants import deportfolio_variants

VARIANTS = {variant.name: variant for variant in deportfolio_variants()}


def pytest_generate_tests(metafunc):
    if "variant_class" in metafunc.fixturenames:
        metafunc.parametrize("variant_class", VARIANTS.values(), ids=VARIANTS)


class Driver:
    """Steps a variant by hand, with the values that a test dictates. First point k has the value k."""

    def __init__(self, name, D=2, budget=10**9, f=None, x=None, phi=0.0, seed=0, **params):
        rng = np.random.default_rng(seed)
        self.variant = variant = VARIANTS[name](D, budget, rng, params)
        n = variant.initial_size()
        self.first = rng.random((n, D)) if x is None else np.full((n, D), x, float)
        variant.used = n
        variant.start(self._batch(self.first.copy(), np.arange(n) if f is None else f, phi))

    @staticmethod
    def _batch(x, f, phi):
        f, phi = (np.full(len(x), v(x) if callable(v) else v, float) for v in (f, phi))
        return Batch(x, f, phi, np.column_stack([phi, 0 * phi.clip(max=1)]))

    def ask(self, t=None):
        if t is not None:
            self.variant.used = round(t * self.variant.budget)
        self.u = self.variant.ask()
        return self.u

    def tell(self, f, phi=0.0):
        self.variant.used = min(self.variant.used + len(self.u), self.variant.budget)
        self.variant.tell(self._batch(self.u.copy(), f, phi))

    def step(self, f, phi=0.0, t=None):
        self.ask(t)
        self.tell(f, phi)
        return self.u


@pytest.fixture(scope="session")
def drive():
    return Driver
