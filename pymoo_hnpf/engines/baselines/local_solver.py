"""One subproblem from one start, by SciPy's SLSQP."""

import warnings
from contextlib import suppress

import numpy as np
from scipy.linalg import qr
from scipy.optimize import Bounds, minimize

from ...arrays import NEGLIGIBLE, SINGLE_ROUNDING, Array
from ...derivatives import Gradients
from .scalarisations import Scalarisation

UNUSABLE = 1e6  # A failed point costs a million ranges, so the line search backs off.
# SLSQP often gives up a hair outside. These shares of the way to its last feasible point are tried.
RETREATS = np.array([[1e-3], [1e-6], [1e-8]])


class _Stop(Exception):
    """The allowance is spent, or the gradients are not finite."""


class LocalSolver:
    """SLSQP's variables z are the step from the start, in widths, and then t."""

    def __init__(
        self, gradients: Gradients, form: Scalarisation, start: Array, spread: Array, limit: float
    ) -> None:
        self.gradients, self.oracle, self.form = gradients, gradients.oracle, form
        self.start, self.spread = start[None], spread
        self.limit = self.oracle.budget.n_eval + limit
        self.visited: list[tuple[Array, Array]] = []
        self.J: Array | None = None

    def solve(self) -> tuple[Array, Array]:
        """The last feasible point that it reached, or else the last usable one, or none."""
        with suppress(_Stop), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            self._minimise()
        outputs = self.oracle.task.outputs
        X = np.array([x for x, _ in self.visited]).reshape(-1, self.start.shape[1])
        Y = np.array([y for _, y in self.visited]).reshape(-1, outputs.size)
        feasible = outputs.feasible(Y)
        if feasible.any() and not feasible[-1] and self.oracle.budget.remaining >= len(RETREATS):
            back = self.oracle.task.legal(X[-1] + RETREATS * (X[feasible][-1] - X[-1]))
            X, Y = np.concatenate([X, back]), np.concatenate([Y, self.oracle.evaluate(back)])
            feasible = outputs.feasible(Y)
        rows = np.flatnonzero(feasible if feasible.any() else ~np.isnan(Y[:, 0]))[-1:]
        return X[rows], Y[rows]

    def _minimise(self) -> None:
        outputs, form = self.oracle.task.outputs, self.form
        k, m = outputs.n_obj, outputs.n_ieq
        below, above = (room[0] for room in self.oracle.task.space.room(self.start))
        z = np.zeros(len(below) + 1)
        y = self._outputs(z)
        if np.isnan(y[0]):
            return
        z[-1] = form.best_t(y[None, :k])[0]
        # Every function that SLSQP sees is linear in the outputs and t.
        scaled = np.eye(outputs.size, outputs.size + 1) / self.spread[:, None]
        cost = np.r_[form.cost, np.zeros(outputs.size - k), -form.gain]
        stated = scaled[k + m :]
        if len(stated) > 1:  # SLSQP fails on redundant equalities
            R, order = qr((stated @ self._slopes(z)).T, mode="r", pivoting=True)
            stated = stated[order[: (abs(np.diag(R)) > SINGLE_ROUNDING * abs(R[0, 0])).sum()]]
        no_constraints = np.zeros((len(form.rows), outputs.size - k))
        own = np.column_stack([form.rows, no_constraints, form.column])
        equalities = np.concatenate([own, stated]), np.r_[form.target, np.zeros(len(stated))]
        # pymoo allows no violation at all, so SLSQP aims a little inside each inequality.
        constraints = [
            {
                "type": kind,
                "fun": lambda z, A=A, b=b: A @ self._values(z) - b,
                "jac": lambda z, A=A: A @ self._slopes(z),
            }
            for kind, (A, b) in (("eq", equalities), ("ineq", (-scaled[k : k + m], NEGLIGIBLE)))
            if len(A)
        ]
        minimize(
            lambda z: np.nan_to_num(cost @ self._values(z), nan=UNUSABLE),
            z,
            jac=lambda z: cost @ self._slopes(z),
            method="SLSQP",
            bounds=Bounds(np.r_[-below, -np.inf], np.r_[above, np.inf]),
            constraints=constraints,
            options={"maxiter": 100, "ftol": 1e-11},
        )

    def _outputs(self, z: Array) -> Array:
        X = self.oracle.task.legal(self.oracle.task.space.move(self.start, z[None, :-1]))
        if not (self.visited and (self.visited[-1][0] == X[0]).all()):
            if self.oracle.budget.n_eval + self.gradients.cost > self.limit or np.isnan(X).any():
                raise _Stop
            Y, self.J = self.gradients.evaluate(X)
            self.visited.append((X[0], Y[0]))
        return self.visited[-1][1]

    def _values(self, z: Array) -> Array:
        return np.r_[self._outputs(z), z[-1]]

    def _slopes(self, z: Array) -> Array:
        y = self._outputs(z)
        if self.J is None and not np.isnan(y[0]):
            self.J = self.gradients.jacobians(self.visited[-1][0][None], y[None])
        if self.J is None or not np.isfinite(self.J).all():
            raise _Stop
        slopes = np.zeros((len(y) + 1, len(z)))
        slopes[:-1, :-1], slopes[-1, -1] = self.J[0], 1
        return slopes
