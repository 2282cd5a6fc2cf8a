"""The covariance of a least-squares fit, and the parameters that its data do not determine.

Let J be the Jacobian of the m residuals, and the columns of N span the directions that the active constraints
leave free. The covariance is σ² N (NᵀJᵀJN)⁻¹ Nᵀ, where σ² is Σresiduals² / (m − rank) as in scipy's
`curve_fit`, or 1 if the residuals are already in units of their errors. It is computed from the singular
values of JN, with J's columns scaled to length 1, so neither units nor offsets decide what is determined. A
direction whose singular value cannot be told from 0, given the measured error of the slopes, is undetermined,
and so is each parameter that has a part in it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.variant import Array
from deportfolio.solving.numerics.slopes import Slope, length

Mask = NDArray[np.bool_]
DISAGREEING = 0.1
"""A slope with a larger relative error than this has not been measured."""
_LEAST_ERROR = 1e-15
_CLEAR = 4.0
"""A singular value counts once it is this many times its error, which then hardly biases it."""
_NULL = 1e-3
"""One that does not count is taken for 0 if its error is below this. Otherwise nothing can be said."""
_DEPENDENT = 1e-6
"""The singular value below which the unit normals of constraints are dependent."""


_TOUCHING = 1e-3
"""A limit is active within this share of the error that its value would have if it were not."""


class Uncertainty(NamedTuple):
    """What a fit reports beside its answer."""

    residuals: Array
    covariance: Array
    """NaN for the parameters that have no error bar."""
    undetermined: Mask
    freedom: int
    """The degrees of freedom."""
    caveat: str = ""
    """Why error bars are missing, beyond those of parameters that are undetermined, discrete or held."""
    short: bool = False
    """Whether the slopes show that the answer is not yet the minimum."""


class Margins(NamedTuple):
    """What confines the parameters at the answer."""

    room: Array
    """How far each parameter is from its nearer bound."""
    widths: Array
    slack: Array
    """How far each inequality is from its limit. The constraints after these are equalities."""


class Assessment(NamedTuple):
    covariance: Array
    undetermined: Mask
    unclear: Mask
    """The parameters whose slopes are too inexact. If there are any, no error bar holds."""
    kinked: bool
    """Whether an active constraint has no gradient. Then none holds either."""
    freedom: int
    step: Array
    """The Gauss-Newton step to the minimum."""
    offset: float
    """Its length in standard errors."""


@np.errstate(all="ignore")
def assess(residuals: Array, slopes: list[Slope], margins: Margins, absolute_sigma: bool) -> Assessment:
    """A parameter whose error would exceed the width of its bounds is not determined within them either."""
    jacobian, errors = np.array([s.residuals for s in slopes]), np.array([s.error for s in slopes])
    normals, bends = np.array([s.constraints for s in slopes]).transpose(1, 2, 0)
    scatter = 1.0 if absolute_sigma else length(residuals) / np.sqrt(len(residuals))
    norms = np.array([length(row) for row in jacobian])
    units = np.where(norms > 0, 1 / norms, margins.widths / (scatter or 1.0))
    reach = np.minimum(scatter * units, margins.widths)
    sizes, count = np.array([length(row) for row in normals * reach]), len(margins.slack)
    active = np.append(margins.slack <= _TOUCHING * sizes[:count], np.ones(len(normals) - count, bool))
    jumping = np.array([s.jumps for s in slopes])
    still = np.eye(len(slopes))[(margins.room <= _TOUCHING * reach) | jumping]
    found = _linearised(jacobian, errors, np.vstack([normals[active], still]), units)
    # A flat valley may end on a limit, which then only seems to hold it.
    unlimited = _linearised(
        jacobian, errors, np.vstack([normals[count:], np.eye(len(slopes))[jumping]]), units
    )
    freedom = len(residuals) - len(found.root)
    sigma = 1.0 if absolute_sigma else length(residuals) / np.sqrt(freedom) if freedom > 0 else np.nan
    covariance, along = (sigma * found.root).T @ (sigma * found.root), found.root @ (jacobian @ residuals)
    undetermined = (
        found.undetermined | unlimited.undetermined | (np.sqrt(covariance.diagonal()) > margins.widths)
    )
    missing = undetermined | jumping | (found.pinned & ~unlimited.pinned)
    covariance[missing] = covariance[:, missing] = np.nan
    kinked = (np.array([length(row) for row in bends * reach]) > DISAGREEING * sizes)[active].any()
    step, offset = -along @ found.root, length(along) / sigma
    return Assessment(covariance, undetermined, found.unclear, kinked, freedom, step, offset)


class _Linearised(NamedTuple):
    """A fit's linear model within the free directions."""

    root: Array
    """The covariance for σ = 1 is rootᵀ·root. It has a row for each direction that the data determine."""
    undetermined: Mask
    unclear: Mask
    pinned: Mask
    """The parameters that the constraints leave no freedom."""


def _linearised(jacobian: Array, errors: Array, normals: Array, units: Array) -> _Linearised:
    """`jacobian` has a row for each parameter, and `errors` their relative errors.

    `normals` has the gradient of each active constraint. A parameter's unit is the change that moves the
    residuals by 1, or any usual change if it does not move them.
    """
    count = len(jacobian)
    # Which parameters the constraints pin is their own matter, so the data's units do not enter.
    own = _unit_rows(_unit_rows(normals.T).T)
    _, values, directions = np.linalg.svd(own)
    rank = int((values > _DEPENDENT).sum())
    pinned = np.linalg.norm(directions[rank:], axis=0) < _DEPENDENT
    free = np.linalg.svd(_unit_rows(normals * units))[2][rank:] * ~pinned
    triangle = np.linalg.qr((jacobian * units[:, None]).T, mode="r")
    _, values, directions = np.linalg.svd(np.vstack([triangle @ free.T, np.zeros((count, len(free)))]))
    directions = directions @ free
    blurs = np.abs(directions) * errors.clip(_LEAST_ERROR, 1)
    blur = np.linalg.norm(blurs, axis=1)
    seen = values > _CLEAR * blur
    # An error e in the Jacobian turns a direction by about e over the next singular value.
    turned = min(10 * blur[~seen].max(initial=0.0) / values[seen].min(initial=1.0), 0.1)
    hidden = ~seen & (blur > _NULL)
    unclear = (errors > DISAGREEING) & ~pinned
    if not unclear.any():
        unclear = (blurs[hidden] > blur[hidden, None] / count).any(axis=0)
    undetermined = np.linalg.norm(directions[~seen & ~hidden], axis=0) > max(turned, 1e-12)
    return _Linearised(
        directions[seen] / values[seen, None] * units, undetermined & ~unclear, unclear, pinned
    )


def _unit_rows(matrix: Array) -> Array:
    rows: Array = matrix / np.array([length(row) or 1.0 for row in matrix]).reshape(-1, 1)
    return rows
