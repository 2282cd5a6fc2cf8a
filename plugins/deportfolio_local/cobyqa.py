"""Ragonneau and Zhang's COBYQA, from the authors' package."""

import numpy as np

from deportfolio import Array, Float, LocalProblem, LocalSearch


class COBYQA(LocalSearch):
    """A trust region on quadratic models of the objective and the constraints, for few evaluations."""

    name = "cobyqa"
    max_variables = 20
    handles_constraints = True
    overhead = 3000
    final_radius = Float(
        1e-7, low=1e-12, high=1e-3, tune=(1e-9, 1e-3), log=True, help="Where it ends, in lengths"
    )

    def search(self, problem: LocalProblem) -> None:
        from cobyqa import minimize  # scipy's copy holds a lock, so two searches could not take turns
        from scipy.optimize import Bounds, NonlinearConstraint

        start, lengths = problem.start, problem.lengths(problem.start)
        seen: dict[bytes, Array] = {}

        def outputs(z: Array) -> Array:
            """COBYQA asks for the objective and the constraints of one point in separate calls."""
            if z.tobytes() not in seen:
                batch = problem.evaluate((start + lengths * z)[None])
                seen[z.tobytes()] = np.append(batch.f, batch.constraints)
                if len(seen) % (2 * len(z) + 1) == 0:
                    problem.iterated()
            return seen[z.tobytes()]

        # COBYQA's tolerances are absolute, so it is shown steps in lengths.
        limits = NonlinearConstraint(lambda z: outputs(z)[1:], -np.inf, 0)
        minimize(
            lambda z: outputs(z)[0],
            np.zeros(len(start)),
            bounds=Bounds((problem.lower - start) / lengths, (problem.upper - start) / lengths),
            constraints=[limits] if problem.constrained else [],
            options={"radius_init": problem.radius, "radius_final": self.final_radius},
        )
