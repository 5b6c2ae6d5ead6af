"""What a run tells its user: the verbose table and the result's message."""

from typing import Any

import numpy as np
from pymoo.util.display.column import Column
from pymoo.util.display.output import Output

from .evaluation.gradients import Gradients
from .evaluation.variables import Variables
from .refine.spacing import largest_gap
from .solution import Solution
from .weak_front.certificate import REASONS


class FrontOutput(Output):
    """pymoo's own multi-objective table would download the problem's known front."""

    def __init__(self) -> None:
        super().__init__()
        self.own = [Column(name, 11) for name in ("points", "certified", "largest gap", "phase")]
        self.columns += self.own

    def update(self, algorithm: Any) -> None:
        super().update(algorithm)
        solution, outputs = algorithm.solution, algorithm.function.outputs
        F = solution.Y[outputs.feasible(solution.Y), : outputs.n_obj]
        span = np.ptp(F, axis=0) if len(F) else 1
        gap = f"{largest_gap(F / np.where(span > 0, span, 1)):.2e}" if len(F) > 1 else None
        certified = int(solution.verdicts.certified.sum())
        for column, value in zip(
            self.own, (len(F), certified, gap, algorithm.engine.phase), strict=True
        ):
            column.set(value)


def message(solution: Solution, gradients: Gradients, finished: bool) -> str:
    function, parts = gradients.function, []
    if function.outputs.feasible(solution.Y).any():
        parts = _front(solution, gradients)
    elif len(solution.Y):
        parts = [_violations(solution, gradients)]
    if not finished or function.evaluator.n_eval >= 0.98 * function.budget:
        parts.append("The termination ended the run; this is the best found by then.")
    if function.n_unusable:
        parts.append(
            f"{function.n_unusable} evaluations were unusable (NaN, inf or a penalty value)."
        )
    if function.variables.declared is None and function.variables.dtype is not (
        Variables(function.problem).dtype
    ):
        kind = function.variables.dtype.__name__
        parts.append(f"The sampling or repair gives {kind}, so that was taken as the vtype.")
    return " ".join([*parts, *gradients.notes, *solution.notes])


def _front(solution: Solution, gradients: Gradients) -> list[str]:
    status = solution.verdicts.status
    certified, evaluations = solution.verdicts.certified.sum(), gradients.function.evaluator.n_eval
    parts = [f"{len(status)} points, {certified} certified, from {evaluations} evaluations."]
    if solution.changed:
        return parts
    if gradients.obstacle:
        return [*parts, f"Nothing can be certified, because {gradients.obstacle}."]
    counts = {reason: (status == kind).sum() for kind, reason in REASONS.items()}
    reasons = [f"{count} {reason}" for reason, count in counts.items() if count]
    return [*parts, f"Uncertified: {'; '.join(reasons)}."] if reasons else parts


def _violations(solution: Solution, gradients: Gradients) -> str:
    outputs = gradients.function.outputs
    excess, violated = outputs.excess(solution.Y)[0], outputs.violation(solution.Y)[0] > 0
    names = ["{}[{}]".format(*outputs.name(outputs.n_obj + j)) for j in range(len(excess))]
    worst = [j for j in np.argsort(-excess) if violated[j]]
    listed = ", ".join(f"{names[j]} by {excess[j]:.3g}" for j in worst[:10])
    rest = f" and {len(worst) - 10} more" if len(worst) > 10 else ""
    return (
        f"No feasible point was found. The least infeasible one violates {listed}{rest}. Check"
        " these constraints and the bounds; return_least_infeasible=True returns that point."
    )
