"""Brings one point onto the front by sequential quadratic programming, warm from the last one."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, issparse

from ..arrays import NEGLIGIBLE, ROUNDING, SINGLE_ROUNDING, TINY, Array, norm, one_blas_thread
from ..corrector.linearisation import MARGIN
from ..corrector.merit import BACKTRACK
from ..corrector.sqp import LEAST_PULL
from ..derivatives import Gradients
from ..optimality.certificate import outward_signs
from ..optimality.fritz_john import SLACKNESS_DISTANCE, projected
from .curvature import Curvature
from .pattern import evaluated
from .quadratic import NotConvex, Program, Solution

QUICK = 0.2  # A step is slow if it leaves more than this share of the error.
PENALTY = 10  # The merit charges squared violations at this many times the largest multiplier.
LONGEST_STEP = 0.3  # In widths. A few such steps cross the box.
FARTHEST = 1e3  # A variable with no bound is given one this many widths away.
MOST_BACKTRACKS = 5
RIDGE_GROWTH = 4  # A rejection multiplies the ridge by this, and a success divides it.
LEAST_RIDGE = 1e-7  # This share of the slope keeps a linear problem's program solvable.
FIRST_RIDGE = 0.01  # After a rejection it is at least this share of the slope.
CONVEXIFYING = 1e-3  # Against negative curvature it starts at this share of the typical one.
MOST_RIDGES = 20  # So many tries raise the ridge by twelve decades.
ON_THE_LINE = 1e-4  # A point may miss its line by this share of the front's range.


class Aim(NamedTuple):
    """Minimise weights·F, on the line across·F = level unless `across` is zero."""

    weights: Array
    across: Array = np.zeros(2)
    level: float = 0.0
    leeway: float = ON_THE_LINE

    @property
    def has_line(self) -> bool:
        return bool(self.across.any())

    def constraints(self, Y: Array) -> Array:
        """The problem's, and then the line's."""
        return np.append(Y[2:], [self.across @ Y[:2] - self.level] * self.has_line)


@dataclass(frozen=True)
class Iterate:
    x: Array
    Y: Array
    J: Array
    multipliers: Array  # Each output has one, in the problem's units.
    side: Array  # It is -1 or 1 where the last step held a variable on a bound.
    curvature: Curvature
    ridge: float = 0.0  # Added to the curvature, it shortens steps as a trust region does.
    debt: float = 0.0  # Slow steps have cost this many calls since the curvature was measured.
    error: float = np.inf
    aim: Aim | None = None  # It was last solved for this.


@dataclass(frozen=True)
class Newton:
    gradients: Gradients
    tol: float
    heeds_caps: bool = True

    def evaluated(self, X: Array) -> tuple[Array, Array]:
        Y, J = evaluated(self.gradients, X)
        if not self.heeds_caps:
            columns = self.gradients.task.added.cap_columns
            Y[columns], J[columns] = -1, 0
        return Y, J

    def solved(self, point: Iterate, aim: Aim, error: float, most_steps: float) -> Iterate:
        """The last iterate. It has that `error` at most, unless the steps ran out or failed."""
        point = replace(point, error=self._error(point, aim), aim=aim)
        for _ in range(int(most_steps)):
            is_done = point.error <= error and self.is_on_target(point, aim)
            if is_done or (moved := self._step(point, aim)) is None:
                break
            point = moved
        return point

    def polished(self, point: Iterate) -> Iterate:
        """With a tenth of its error, or else as it is."""
        assert point.aim is not None
        new = self.solved(point, point.aim, point.error / 10, MOST_BACKTRACKS)
        return new if new.error < point.error and self.is_on_target(new, point.aim) else point

    def is_on_target(self, point: Iterate, aim: Aim) -> bool:
        is_on_the_line = abs(aim.across @ point.Y[:2] - aim.level) <= aim.leeway
        return bool(is_on_the_line and self.gradients.task.outputs.feasible(point.Y[None])[0])

    def moved(self, old: Iterate, x: Array) -> Iterate | None:
        """None if the point is unusable, or the budget is spent."""
        X = self.gradients.task.legal(x[None])
        Y, J = self.evaluated(X)
        return replace(old, x=X[0], Y=Y, J=J) if np.isfinite(Y.sum() + J.sum()) else None

    def secant(self, old: Iterate, new: Iterate) -> tuple[Array, Array]:
        """The step, and the change of the Lagrangian's gradient."""
        s = self.gradients.task.space.way(old.x, new.x)
        return s, new.multipliers @ new.J - new.multipliers @ old.J

    def _step(self, point: Iterate, aim: Aim) -> Iterate | None:
        """None if no step is of any use."""
        gradients, is_free = self.gradients, point.side == 0
        if point.curvature.cost(is_free) <= min(point.debt, gradients.budget.remaining / 4):
            known = point.x, point.J, point.multipliers, is_free
            point = replace(point, curvature=point.curvature.measured(gradients, *known), debt=0)
        program, units = self._program(point, aim)
        shift = (point.multipliers[0] - aim.weights[0]) / aim.across[0] if aim.has_line else []
        y = np.append(point.multipliers[2:], shift) * units
        with one_blas_thread():
            program, found = _convexly(program, y, point.side)
        if found is None:
            return None
        # The multipliers of constraints that contradict each other mean nothing.
        is_met = bool(norm(program.excess(program.A @ found.d)) < SINGLE_ROUNDING)
        found = found if is_met else found._replace(y=y)
        own = found.y / units
        weights = aim.weights + (aim.across * own[-1] if aim.has_line else 0)
        multipliers = np.concatenate([weights, own[: len(point.Y) - 2]])
        point = replace(point, multipliers=multipliers, side=found.side, ridge=program.ridge)
        return self._searched(point, aim, program, units, found, is_met)

    def _searched(
        self,
        point: Iterate,
        aim: Aim,
        program: Program,
        units: Array,
        found: Solution,
        is_met: bool,
    ) -> Iterate | None:
        """The merit is an augmented Lagrangian, which curved constraints do not mislead."""
        slope, before = float(norm(program.g)), aim.constraints(point.Y)
        penalty = PENALTY * max(abs(found.y).max(initial=0), slope, TINY)

        def judged(own: Iterate) -> tuple[float, float]:
            """The merit and the violation."""
            change = (aim.constraints(own.Y) - before) / units
            shifted = program.excess(change + found.y / penalty)
            loss = aim.weights @ (own.Y - point.Y)[:2] + penalty / 2 * shifted @ shifted
            return float(loss), float(norm(program.excess(change)))

        merit, violation = judged(point)
        merit += abs(point.multipliers) @ self.gradients.noise.error(point.Y) + ROUNDING * slope
        share = min(1, LONGEST_STEP / max(abs(found.d).max(), TINY))
        for attempt in range(MOST_BACKTRACKS):
            if (new := self.moved(point, self._trial(point.x, found, share))) is not None:
                curvature = point.curvature.updated(*self.secant(point, new))
                point, new = (replace(own, curvature=curvature) for own in (point, new))
                (loss, left), error = judged(new), self._error(new, aim)
                is_better = loss < merit if is_met else left < violation
                if is_better or (share == 1 and error < point.error / 2):
                    ridge = point.ridge / RIDGE_GROWTH if share == 1 else point.ridge
                    ridge = max(RIDGE_GROWTH * ridge, FIRST_RIDGE * slope) if attempt else ridge
                    debt = point.debt + attempt + (error > QUICK * point.error)
                    return replace(new, ridge=ridge, debt=debt, error=error)
            share *= BACKTRACK
        return None

    def _trial(self, x: Array, found: Solution, share: float) -> Array:
        """A whole step ends exactly on the bounds that hold it."""
        space = self.gradients.task.space
        x = space.move(x[None], share * found.d[None])[0]
        if share == 1:
            bounds = np.where(found.side < 0, space.lower[space.free], space.upper[space.free])
            is_held = (found.side != 0) & (abs(found.d) < FARTHEST)
            x[space.free[is_held]] = bounds[is_held]
        return x

    def _error(self, point: Iterate, aim: Aim) -> float:
        """The Fritz-John residual with the point's own multipliers, whatever their signs."""
        outward, J = outward_signs(self.gradients, point.x[None])[0], point.J
        sizes = np.maximum(norm(J[:2] * (outward == 0)), NEGLIGIBLE * norm(J[:2]))
        pull = max(abs(point.multipliers[:2]) @ sizes, LEAST_PULL * (aim.weights * sizes).max())
        slackness = norm((point.multipliers * point.Y)[2:]) / SLACKNESS_DISTANCE
        unbalanced = norm(projected(point.multipliers @ J, outward))
        return float(np.hypot(unbalanced, slackness) / max(pull, TINY))

    def _program(self, point: Iterate, aim: Aim) -> tuple[Program, Array]:
        """Its rows have unit length, and the `units` are their lengths before."""
        task, J = self.gradients.task, point.J
        B, g = point.curvature.matrix(point.multipliers), aim.weights @ J[:2]
        line = (aim.across @ J[:2])[None][: int(aim.has_line)]
        A, units = (_sparse_rows if issparse(B) else _dense_rows)(J[2:], line)
        is_equality = np.arange(len(units)) >= task.outputs.n_ieq
        noise = np.append(self.gradients.noise.error(point.Y)[2:], [0] * aim.has_line) / units
        b = -aim.constraints(point.Y) / units - (MARGIN * self.tol + noise) * ~is_equality
        below, above = (np.minimum(room[0], FARTHEST) for room in task.space.room(point.x[None]))
        slope = float(max(abs(point.multipliers[:2]) @ norm(J[:2]), np.linalg.norm(g), TINY))
        ridge, typical = max(point.ridge, LEAST_RIDGE * slope), max(slope, abs(B.diagonal()).mean())
        return Program(B, ridge, g, A, b, is_equality, -below, above, typical), units


def _dense_rows(J: Array, line: Array) -> tuple[Array, Array]:
    A = np.concatenate([J, line])
    units = np.where(A.any(axis=1), norm(A), 1)
    return A / units[:, None], units


def _sparse_rows(J: Array, line: Array) -> tuple[coo_array, Array]:
    places, own = np.flatnonzero(J != 0), np.flatnonzero(line)
    data = np.concatenate([J.ravel()[places], line.ravel()[own]])
    row, column = np.divmod(np.concatenate([places, J.size + own]), J.shape[1])
    units = np.sqrt(np.bincount(row, data**2, len(J) + len(line)))
    units = np.where(units > 0, units, 1)
    return coo_array((data / units[row], (row, column)), (len(units), J.shape[1])), units


def _convexly(program: Program, y: Array, side: Array) -> tuple[Program, Solution | None]:
    """Raise the ridge until the program is convex."""
    for _ in range(MOST_RIDGES):
        try:
            found = program.solved(y, side)
            return program, found if np.isfinite(found.d.sum() + found.y.sum()) else None
        except NotConvex:
            least = CONVEXIFYING * program.typical
            program = replace(program, ridge=max(RIDGE_GROWTH * program.ridge, least))
    return program, None
