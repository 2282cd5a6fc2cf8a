"""What a race's trials suggest of a change to a variant's parameters, by scikit-learn's Gaussian process."""

import warnings
from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from threadpoolctl import threadpool_limits

from deportfolio.contract.presets import Preset
from deportfolio.contract.variant import Array
from deportfolio.racing.evidence import Evidence
from deportfolio.racing.space import Branch, values_of

_MOST_TRIALS = 250
"""The time of a fit grows with the cube of their number."""
_LENGTHS = (0.3, 3.0)
"""The limits of the kernel's lengths, in ranges. A fit to few trials is too sure of a longer one."""


class Effects:
    """It uses the latest trials of the variant of `branch`."""

    def __init__(self, branch: Branch, evidence: Evidence) -> None:
        self._axes, candidates = branch.axes, evidence.candidates
        own = [i for i, c in enumerate(candidates) if c.solver.variant == branch.defaults.variant]
        x = self._rows([candidates[i].solver for i in own[-_MOST_TRIALS:]])
        means, variance = evidence.means[own][-_MOST_TRIALS:], evidence.variance[own][-_MOST_TRIALS:]
        kernel = ConstantKernel(0.5, (0.01, 10)) * Matern(np.full(x.shape[1], 1.5), _LENGTHS, nu=2.5)
        self._model = GaussianProcessRegressor(kernel, alpha=np.maximum(variance, 1e-4))
        # An idle parameter's length ends on its limit, which scikit-learn warns of.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning), threadpool_limits(1):
            self._model.fit(x, means - means.mean())

    def _rows(self, presets: Sequence[Preset]) -> Array:
        """A column for each number and for each option."""
        rows = []
        for values in map(values_of, presets):
            row: list[float] = []
            for name, axis in self._axes.items():
                position = axis.position(values[name])
                row += [(position == option) / 2 for option in axis.options] or [float(position)]
            rows.append(row)
        return np.array(rows)

    def lead(self, one: Preset, other: Preset) -> tuple[float, float]:
        """The mean and standard deviation of one preset's gain over another. Neither need have run."""
        (first, second), covariance = self._model.predict(self._rows([one, other]), return_cov=True)
        variance = covariance.trace() - 2 * covariance[0, 1]
        return round(float(first - second), 4), round(float(np.sqrt(max(variance, 1e-6))), 4)
