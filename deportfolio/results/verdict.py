"""Whether a run has converged, and if not, what its user should do next."""

from deportfolio.reports.circumstances import Verdict
from deportfolio.solving.evaluation.evaluator import Converged
from deportfolio.solving.run import Run
from deportfolio.solving.search.stopping import (
    convergence,
    found_at,
    has_collapsed,
    is_settled,
    starts_that_agree,
)

_MORE = "Raise the budget (a checkpoint carries the run on)"


def verdict(run: Run) -> Verdict:
    context, evaluator, fit = run.context, run.evaluator, run.uncertainty
    best, nfev = evaluator.best, evaluator.nfev
    if fit and fit.short:
        return Verdict(False, False, f"not converged: the residuals still slope downhill. {_MORE}.")
    if best is None or best.violation > 0 or evaluator.noisy:  # the status says so, and there is no more
        return Verdict(isinstance(run.ending, Converged), False, "")
    settled, margin, box = is_settled(context), 0.0, evaluator.problem.variables
    if fit and not fit.caveat and box.continuous[box.free].all():
        # The slopes have shown a minimum, and a gain within its error bars is none.
        settled, margin = True, best.f / len(fit.residuals) / 2
    found, alone = found_at(evaluator, margin), starts_that_agree(context, margin) < 2
    if settled and convergence(context, margin) >= 1:
        searches = "one search ended here" if alone else "independent starts agree"
        text = f"converged: {searches}, and a long further search found no better."
        return Verdict(True, True, text + " Another seed would check it." * alone)
    if isinstance(run.ending, Converged):
        text = f"converged: {run.ending}." + " Another seed would check it." * has_collapsed(context)
        return Verdict(True, True, text)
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
        why = f"the value still improved by {gain:.3g} in the last quarter of the run"
    else:
        why = "the first feasible point came only in the last quarter of the run"
    return Verdict(False, settled, f"not converged: {why}. {_MORE}, or compare with another seed.")
