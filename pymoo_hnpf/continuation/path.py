"""Finds the two ends of a front, and walks from one to the other in even steps.

The objectives are scaled to the range between the ends. Each point minimises their sum on a line
on which their difference is fixed, as in normal boundary intersection, so concave parts are reached
too. A coarse pass gives a whole front early, and the length by which the fine one is spaced.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import SINGLE_ROUNDING, TINY, Array, Rng, norm
from ..corrector.convergence import STATIONARY
from ..corrector.tasks import MILD_AUGMENTATION
from .curvature import first_curvature
from .newton import Aim, Iterate, Newton
from .pattern import MOST_COLOURS, OFF_THE_START, jacobian_beside

ROUGH = 1e-2  # A point with this residual lies within about 1e-4 of the front.
COARSE = 0.1  # One with this residual lies within about a hundredth of it.
SETTLED = 0.04  # No point of the fine pass aims for a larger residual.
LOST = 0.3  # One with a larger residual is not on it.
COARSE_POINTS = 7  # With the ends, they give the length of a convex front within about 1%.
COLD_STEPS = 400  # A solve from afar gets at most this many steps.
WARM_STEPS = 30  # One from the neighbours' prediction gets this many.
ROUGH_LEEWAY = 3  # Inexact gradients leave a residual of up to this many times their error.
END_SHARE = 0.15  # Each solve for an end gets at most this share of the budget that is left.
END_AUGMENTATION = 1e-4  # A front ends where its slope, in its own ranges, falls to this.
GROWN = 1.5  # The ends are solved again if they have widened a range by this factor.
MOST_RESCALINGS = 4
FIRST_CURVATURE = 5  # A first step along the gradient, of unit length, is a fifth of a width.
HALVINGS = 2  # A path is lost if a quarter of a step fails too.
NEIGHBOURS = 3  # A parabola through this many points predicts the next.


@dataclass(frozen=True)
class Path:
    newton: Newton
    ends: tuple[Iterate, Iterate]
    last: Iterate  # The walk has come this far.
    trail: tuple[tuple[float, Array], ...] = ()  # These are the latest points' levels and settings.
    n_short: int = 0  # This many tries in a row have fallen short of their error.
    n_settling: int = 0  # This many points are still to aim for the `settled_error`.
    settled_error: float = ROUGH

    @classmethod
    def between_ends(cls, newton: Newton, starts: Array, error: float, rng: Rng) -> "Path | None":
        """From a start for each objective. None if there are no two feasible, stationary ends."""
        ends = _rough_ends(newton, starts, rng)
        span: Array = np.zeros(2)
        wanted, share = max(error, ROUGH), MILD_AUGMENTATION
        for _ in range(MOST_RESCALINGS):  # The ends set the scales by which they are solved.
            if len(ends) < 2 or not _are_apart(*ends):
                return None
            span, before = abs(ends[0].Y - ends[1].Y)[:2], span
            ends = [_end(newton, end, i, span, wanted, share) for i, end in enumerate(ends)]
            has_grown = (abs(ends[0].Y - ends[1].Y)[:2] > GROWN * span).any()
            if before.any() and not has_grown:
                break
            wanted, share = error, END_AUGMENTATION
        is_feasible = newton.gradients.task.outputs.feasible(np.array([end.Y for end in ends]))
        if not (is_feasible.all() and _are_apart(*ends) and max(end.error for end in ends) < LOST):
            return None
        return cls(newton, (ends[0], ends[1]), ends[0]).at_its_start()

    @property
    def span(self) -> Array:
        return abs(self.ends[0].Y - self.ends[1].Y)[:2]

    def scaled(self, F: Array) -> Array:
        """The first end is at (0, 1), and the second at (1, 0)."""
        return (F - [self.ends[0].Y[0], self.ends[1].Y[1]]) / self.span

    def aim(self, level: float) -> Aim:
        """The levels run from -1 at the first end to 1 at the second."""
        across = np.array([1, -1]) / self.span
        return Aim(0.5 / self.span, across, level + 1 + across @ self.ends[0].Y[:2])

    def at_its_start(self) -> "Path":
        return replace(self, last=self.ends[0], trail=((-1.0, self.ends[0].x),))

    def next_level(self, outline: Array, n_steps: int) -> float:
        """The level of the next point, if `n_steps` even ones are to reach the end.

        The `outline` has scaled points along the whole front, in order.
        """
        level, P = self.trail[-1][0], outline
        ahead = np.r_[self.scaled(self.last.Y[None, :2]), P[P[:, 0] - P[:, 1] > level]]
        length = norm(np.diff(ahead, axis=0)).sum() / n_steps
        weights = (self.last.multipliers[:2] * self.span).clip(TINY)
        return min(
            level + length * weights.sum() / norm(weights), level + 2 * (1 - level) / (n_steps + 1)
        )

    def walked(self, level: float, error: float) -> "Path | None":
        """With the point at that level as its last. None if that is not on the front."""
        newton, point, aim = self.newton, self.last, self.aim(level)
        if error >= COARSE:  # Any point near that level serves for an outline.
            aim = aim._replace(leeway=COARSE * (level - self.trail[-1][0]))
        if len(self.trail) > 1:
            space = newton.gradients.task.space
            levels, X = map(np.array, zip(*self.trail, strict=True))
            shares = np.linalg.solve(np.vander(levels - level).T, np.eye(len(levels))[-1])
            x = space.move(X[-1:], shares[None] @ space.way(X[-1], X))[0]
            if (new := newton.moved(point, x)) is not None:
                point = replace(new, curvature=new.curvature.moved_on(*newton.secant(point, new)))
        point = newton.solved(point, aim, error, WARM_STEPS)
        if not self.is_on_the_front(point, aim):
            return None
        level += float(aim.across @ point.Y[:2] - aim.level)
        kept = NEIGHBOURS if point.error < ROUGH else 2  # A parabola would magnify errors.
        return replace(self, last=point, trail=(*self.trail, (level, point.x))[-kept:])

    def continued(self, level: float, error: float) -> "Path | None":
        """Like `reached`. Where one point after another falls short of that `error`, ever more of
        them settle for less, as most of their steps would be in vain."""
        if self.n_settling:
            walked = self.reached(level, max(error, self.settled_error))
            return walked and replace(walked, n_settling=self.n_settling - 1)
        if (walked := self.reached(level, error)) is None or walked.last.error <= error:
            return walked and replace(walked, n_short=0)
        settled = min(max(2 * walked.last.error, ROUGH), SETTLED)
        n_settling = 2**self.n_short - 1
        return replace(
            walked, n_short=self.n_short + 1, n_settling=n_settling, settled_error=settled
        )

    def reached(self, level: float, error: float, halvings: int = HALVINGS) -> "Path | None":
        """Like `walked`, but a step that fails is tried again in two halves."""
        if (walked := self.walked(level, error)) or halvings == 0:
            return walked
        half = self.reached((self.trail[-1][0] + level) / 2, max(error, ROUGH), halvings - 1)
        return half and half.reached(level, error, halvings - 1)

    def is_on_the_front(self, point: Iterate, aim: Aim) -> bool:
        """A negative weight shows a stretch that others dominate, as between two pieces."""
        is_a_trade = (point.multipliers[:2] * self.span > -ROUGH).all()
        return bool(self.newton.is_on_target(point, aim) and point.error < LOST and is_a_trade)

    def from_elsewhere(self, x: Array, level: float) -> Iterate | None:
        """Where a solve from `x` ends, if it does. At the level of an end, it may pass that."""
        newton, aim = self.newton, self.aim(level)
        if abs(level) == 1:
            aim = Aim(np.roll([1, MILD_AUGMENTATION], int(level > 0)) / self.span)
        multipliers = np.append(aim.weights, np.zeros(len(self.last.Y) - 2))
        blank = replace(self.last, multipliers=multipliers, side=0 * self.last.side)
        if (point := newton.moved(blank, x)) is None:
            return None
        point = replace(point, ridge=float(aim.weights @ norm(point.J[:2])), debt=MOST_COLOURS)
        point = newton.solved(point, aim, ROUGH, _cold_steps(newton) / 4)
        return point if newton.is_on_target(point, aim) else None


def aim_of(newton: Newton) -> float:
    """The error at which a point can be certified, or at which rough gradients stop helping."""
    return max(STATIONARY * newton.tol, ROUGH_LEEWAY * newton.gradients.roughness)


def visit_ends(newton: Newton, starts: Array, rng: Rng) -> None:
    """Evaluate the ends without the caps, which shows how near the front comes to those."""
    _rough_ends(replace(newton, heeds_caps=False), starts, rng)


def _rough_ends(newton: Newton, starts: Array, rng: Rng) -> list[Iterate]:
    """Until there are ends, the objectives' slopes are their scales. One may be zero at a start."""
    gradients, ends, first = newton.gradients, list[Iterate](), None
    for i, x in enumerate(starts):
        if first is None:
            Y, J = newton.evaluated(x[None])
            offset = OFF_THE_START * rng.uniform(-1, 1, len(J[0]))
            scale = np.fmax(norm(J[:2]), norm(jacobian_beside(gradients, x, offset)[:2]))
            if not (np.isfinite(Y.sum() + J.sum()) and scale.all()):
                return []
            curvature = first_curvature(gradients, x, J, FIRST_CURVATURE, rng)
            side, multipliers = np.zeros(J.shape[1], dtype=np.int8), np.zeros(len(Y))
            first = Iterate(x, Y, J, multipliers, side, curvature, ridge=1.0)
        start = first if (x == first.x).all() else newton.moved(first, x)
        if start is not None:
            ends.append(_end(newton, start, i, scale, ROUGH, MILD_AUGMENTATION))
    return ends


def _end(
    newton: Newton, point: Iterate, i: int, scale: Array, error: float, share: float
) -> Iterate:
    """The other objective counts with that `share`, so that the end is more than weakly optimal."""
    weights = np.where(np.arange(2) == i, 1, share) / scale
    factor = weights[i] / point.multipliers[i] if point.multipliers[i] > 0 else 1.0
    multipliers = np.concatenate([weights, factor * point.multipliers[2:]])
    curvature = point.curvature.times(factor)
    point = replace(point, multipliers=multipliers, ridge=factor * point.ridge, curvature=curvature)
    return newton.solved(point, Aim(weights), error, _cold_steps(newton))


def _cold_steps(newton: Newton) -> float:
    return min(COLD_STEPS, END_SHARE * newton.gradients.budget.remaining / newton.gradients.cost)


def _are_apart(first: Iterate, second: Iterate) -> bool:
    gains = (second.Y - first.Y)[:2] * [1, -1]
    return bool((gains > SINGLE_ROUNDING**2 * (abs(first.Y) + abs(second.Y))[:2]).all())
