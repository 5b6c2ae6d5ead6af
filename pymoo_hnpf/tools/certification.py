"""Certificates for points from any algorithm."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from ..arrays import Array
from ..checks import DEFAULT_TOL, check_fraction
from ..derivatives import Gradients, check_gradient
from ..derivatives.calibration import calibrate_near
from ..error_state import muted
from ..evaluation.given import checked_sampling, implied_dtype
from ..evaluation.oracle import Oracle
from ..optimality.certificate import EXPLANATIONS, Status, Verdicts, examine
from ..task import Declared, Outputs, Space

ILLEGAL = "Not evaluated: it lies outside the bounds, or has a fraction for a discrete variable."


@dataclass(frozen=True)
class Certificates:
    """The arrays have one row per point; `n_eval` is what they cost."""

    certified: Array
    residual: Array
    weights: Array
    multipliers: Array
    reasons: list[str | None]  # Each says why its point has no certificate, or is None.
    gradient: str
    n_eval: int


@muted()
def certify(
    problem: Problem,
    X: Any,
    *,
    tol: float = DEFAULT_TOL,
    gradient: str = "auto",
    maximize: Any = None,
    log: Any = None,
) -> Certificates:
    """Test whether each point of `X` is feasible and first-order stationary within `tol`.

    The test is local: a certified point can still be dominated from elsewhere. Points outside the
    bounds, or with illegal discrete values, are not evaluated and get an infinite residual.
    `maximize` and `log` are as for `HNPF`.
    """
    check_fraction("tol", tol)
    check_gradient(gradient)
    declared = Declared(maximize=maximize, log=log)
    dtype = implied_dtype(problem, checked_sampling(np.atleast_1d(X))) if np.size(X) else None
    oracle = Oracle.of(problem, declared.task(Space.of(problem, dtype), Outputs.of(problem)))
    X = oracle.task.space.encode(X.get("X") if isinstance(X, Population) else X)
    verdicts = Verdicts.unchecked(len(X), oracle.task.outputs.n_obj, oracle.task.outputs.size)
    gradients, rng = Gradients(oracle, gradient), np.random.default_rng(0)
    legal = np.flatnonzero((oracle.task.legal(X) == X).all(axis=1))
    if len(legal):
        calibrate_near(gradients, X[legal], rng)
        verdicts[legal] = examine(gradients, X[legal], tol, rng)
    reasons: list[str | None] = [ILLEGAL] * len(X)
    hint = " ".join([*gradients.notes, *gradients.on_precision()])
    for i, Y in zip(legal, oracle.evaluate(X[legal]), strict=True):
        reasons[i] = _reason(gradients, Status(verdicts.status[i]), Y, hint)
    columns, n_eval = verdicts.columns(), oracle.budget.n_eval
    return Certificates(**columns, reasons=reasons, gradient=gradients.name, n_eval=n_eval)


def _reason(gradients: Gradients, status: Status, Y: Array, hint: str) -> str | None:
    task = gradients.task
    if np.isnan(Y[0]):
        return "Not certified: the problem gives NaN, inf or a penalty there."
    if (violation := task.outputs.violation(Y[None])[0]).any():
        column = task.outputs.n_obj + int(violation.argmax())
        return f"Infeasible: {task.name_of(column)} is {Y[column]:.3g}."
    if status is Status.CERTIFIED:
        return None
    if status is Status.UNCHECKED and gradients.obstacle:
        return f"Not certified, because {gradients.obstacle.value}. {hint}".rstrip()
    return f"{EXPLANATIONS[status]} {hint}".rstrip()
