"""The fields that a fit adds to its result."""

from typing import Any

import numpy as np

from deportfolio.solving.error_bars import unmeasured
from deportfolio.solving.run import Run


def fit_fields(run: Run, flat: list[str]) -> dict[str, Any]:
    """`flat` names the variables of a flat valley that the search has found."""
    box, answer = run.evaluator.problem.variables, run.answer()
    found = run.uncertainty or (unmeasured(run, answer.outputs, "") if answer else None)
    covariance = found.covariance.copy() if found else np.full((len(box.names),) * 2, np.nan)
    undetermined = np.isin(box.names, flat)
    if found:
        # The slopes cannot show a valley along a parameter that they leave without an error bar.
        missed = (undetermined & np.isnan(covariance.diagonal()) & ~found.undetermined).any()
        undetermined = found.undetermined | (undetermined & missed)
        covariance[undetermined] = covariance[:, undetermined] = np.nan
    covariance[~box.free] = covariance[:, ~box.free] = 0.0
    squares = found.residuals @ found.residuals if found else np.nan
    return {
        "stderr": dict(zip(box.names, np.sqrt(covariance.diagonal()).tolist(), strict=True)),
        "covariance": covariance,
        "residuals": found.residuals.copy() if found else None,
        "reduced_chi_square": float(squares / found.freedom) if found and found.freedom > 0 else np.nan,
        "undetermined": np.array(box.names)[undetermined].tolist(),
    }
