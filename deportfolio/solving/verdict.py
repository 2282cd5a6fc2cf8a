"""Whether a run has converged, and if not, what its user should do next."""

from deportfolio.reports.circumstances import Verdict
from deportfolio.solving.evaluation.evaluator import Converged
from deportfolio.solving.run import Run
from deportfolio.solving.search.stopping import found_at, has_converged, is_settled, starts_that_agree

_MORE = "Raise the budget (a checkpoint carries the run on)"


def verdict(run: Run) -> Verdict:
    context, evaluator, fit = run.context, run.evaluator, run.uncertainty
    best, nfev, found = evaluator.best, evaluator.nfev, found_at(evaluator)
    if fit and fit.short:
        return Verdict(False, False, f"not converged: the residuals still slope downhill. {_MORE}.")
    if isinstance(run.ending, Converged):
        return Verdict(True, True, f"converged: {run.ending}")
    if best is None or best.violation > 0 or evaluator.noisy:  # the status says so, and there is no more
        return Verdict(False, False, "")
    if has_converged(context):
        agree = "independent starts agree" if starts_that_agree(context) > 1 else "one search ended here"
        return Verdict(True, True, f"converged: {agree}, and {nfev - found} more evaluations found no better")
    measured = fit is not None and not fit.doubt  # the slopes of a fit show a minimum too
    settled = is_settled(context) or (measured and not evaluator.problem.variables.integer.any())
    if evaluator.meets_target(*best.standing):
        return Verdict(False, settled, "")
    earlier = [
        value for when, value, broken in evaluator.record.history if not broken and when <= nfev * 3 // 4
    ]
    if settled:
        why = "this is a local minimum, but too little search followed to rule out a better one"
    elif found <= nfev * 3 // 4:
        why = f"the search stalled after {found} evaluations, with no sign that this is a minimum"
    elif earlier:
        gain = abs(earlier[-1] - evaluator.sign * best.f)
        why = f"the value still improved by {gain:.2g} in the last quarter of the run"
    else:
        why = "the first feasible point came only in the last quarter of the run"
    return Verdict(False, settled, f"not converged: {why}. {_MORE}, or compare with another seed.")
