"""Jacobians from tapes of the problem's own code, at no evaluation beyond the plain call.

A tape holds one way through the function's branches. It serves an output at a point only if it
reproduces the plain value there. Where none does, another is recorded while that pays.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pymoo.core.problem import Problem

from ..arrays import MEMORY, Array, apply
from ..evaluation.calls import Out, as_batch
from ..evaluation.oracle import Oracle
from ..evaluation.workers.jobs import Aborted, Catch, Simulator, reason_of
from ..task import Outputs, Task
from .noise import Noise
from .probe import SLOPE_TOLERANCE, step_length
from .source import NUDGE, Unavailable, Unfaithful, in_widths, inwards
from .tracing.recording import Recording, RecordOne
from .tracing.tape import Tape

# A tape must give the values within this share. Its slopes are then right within the square root.
AGREEMENT = 1e-12
MAX_TAPES = 12  # Each tape costs a replay, and this many hold the 8 ways through three branches.
# A recording takes about as long as this many plain calls. Where differences cost fewer, the tapes
# that are kept are granted at once, and then one more for every so many points that they serve.
RECORDING_COST = 30
# A recording also fails beside a kink, so a few failures beyond the successes prove nothing.
FAILURES = 3


@dataclass(frozen=True)
class Traced:
    oracle: Oracle
    noise: Noise
    tapes: tuple[Tape, ...] = ()
    successes: int = 0
    failures: int = 0
    served: int = 0
    escaped: bool = False  # whether the problem has kept or exported a stand-in

    name = "autograd"

    @classmethod
    def of(cls, oracle: Oracle, noise: Noise, x: Array, y: Array) -> "Traced":
        if oracle.task.space.takes_dicts:
            raise Unavailable("the points of a vars= problem are dicts")
        if type(oracle.runner.problem).evaluate is not Problem.evaluate:
            raise Unavailable("the problem overrides evaluate()")
        source, recording = cls(oracle, noise)._extended(x, y)
        if source.tapes:
            return source
        if recording.obstacle:
            raise Unavailable(recording.obstacle, recording.escaped)
        cause = recording.unfollowed or "math.*, compiled code, or arithmetic on np.array([...])"
        raise Unfaithful(f"the trace loses its way, probably in {cause}", recording.escaped)

    def jacobians(self, X: Array, Y: Array) -> tuple["Traced", Array]:
        """The source after this batch of usable points, and Jacobians: NaN where no tape serves."""
        J = np.full((*Y.shape, len(self.oracle.task.space.free)), np.nan)
        lacking = np.ones(Y.shape, dtype=bool)
        useful = [tape for tape in self.tapes if self._fill(tape, X, Y, J, lacking)]
        source = replace(self, tapes=tuple(dict.fromkeys([*useful, *self.tapes])))
        for row in np.flatnonzero(lacking.any(axis=1)):
            if lacking[row].any() and source._may_record():
                before = source.successes
                source = source._extended(X[row], Y[row])[0]
                if source.successes == before:
                    break
                source._fill(source.tapes[0], X, Y, J, lacking)
        return replace(source, served=source.served + int((~lacking.any(axis=1)).sum())), J

    def generalises(self, X: Array, Y: Array) -> bool:
        """Whether the first tape has slopes, and serves more of these points than its own."""
        agrees, J = self._replay(self.tapes[0], X[:MEMORY], Y[:MEMORY])
        return bool((agrees & J.any(axis=2)).sum(axis=0).max() > 1)

    def _may_record(self) -> bool:
        granted = MAX_TAPES + self.served / RECORDING_COST
        pays = len(self.oracle.task.space.free) > RECORDING_COST or self.successes < granted
        works = not self.escaped and self.failures < FAILURES + self.successes
        return pays and works and self.oracle.budget.remaining >= 3

    def _fill(self, tape: Tape, X: Array, Y: Array, J: Array, lacking: Array) -> bool:
        """Write into `J` what the tape can give of what is `lacking`; say if that was anything."""
        rows = np.flatnonzero(lacking.any(axis=1))
        if len(rows) == 0:
            return False
        agrees, slopes = self._replay(tape, X[rows], Y[rows])
        agrees &= lacking[rows]
        J[rows] = slopes if agrees.all() else np.where(agrees[:, :, None], slopes, J[rows])
        lacking[rows] &= ~agrees
        return bool(agrees.any())

    def _replay(self, tape: Tape, X: Array, Y: Array) -> tuple[Array, Array]:
        """Which of `Y` the tape reproduces, and its Jacobians."""
        oracle, space = self.oracle, self.oracle.task.space
        values, J = replayed(oracle.task, tape, X)
        J = in_widths(oracle.task, X, J)
        if tape.has_ties:
            self._take_from_inside(tape, X, values, J)
        size = abs(J)
        if len(steep := np.flatnonzero(~np.isfinite(J.sum(axis=(1, 2))))):
            finite = np.isfinite(J[steep])
            inside = inwards(oracle.task, X[steep], NUDGE)
            beside = replayed(oracle.task, tape, inside, careful=True)[1]
            size[steep] = np.where(finite, size[steep], 0)
            J[steep] = np.where(finite, J[steep], in_widths(oracle.task, inside, beside))
        if (filler := oracle.runner.problem.replace_nan_values_by) is not None:
            J[np.isnan(values)], values = 0, np.where(np.isnan(values), filler, values)
        terms = abs(Y) + apply(size, space.free_part(abs(X) / space.widths_at(X)) + 1)
        return abs(values - Y) <= AGREEMENT * terms + self.noise.gap(Y), J

    def _take_from_inside(self, tape: Tape, X: Array, Y: Array, J: Array) -> None:
        """On a bound, the slope that counts is the one into the box, whichever side a tie takes."""
        below, above = self.oracle.task.space.room(X)
        moved = np.minimum(below, above) == 0
        inward, tied = np.where(below < above, 1, -1)[:, None], J.copy()
        # All variables leave their bounds together first. Those whose slopes fall then leave by
        # themselves, or a kink between two of them would lend one the slope of the wrong side.
        for _ in range(2):
            if len(rows := np.flatnonzero(moved.any(axis=1))) == 0:
                return
            inside = inwards(self.oracle.task, X[rows], NUDGE * moved[rows] * _uneven(J.shape[2]))
            values, slopes = replayed(self.oracle.task, tape, inside)
            slopes = in_widths(self.oracle.task, inside, slopes)
            # Beyond a jump, the slope inside says nothing of whether leaving the bound pays.
            explained = NUDGE * abs(slopes).sum(axis=2) + self.noise.gap(values)
            continuous = abs(values - Y[rows]) <= explained
            taken = continuous[:, :, None] & moved[rows, None] & np.isfinite(J[rows] + slopes)
            J[rows] = np.where(taken, slopes, J[rows])
            moved = ((tied - J) * inward > SLOPE_TOLERANCE * abs(J)).any(axis=1)

    def _extended(self, x: Array, y: Array) -> tuple["Traced", Recording]:
        """Record a short step from `x`, and keep the tape if it gives `y` at `x`.

        Any tape gives the right values where it was recorded, even one that took a lost number
        for a constant.
        """
        uneven = _uneven(len(self.oracle.task.space.free))
        beside = inwards(self.oracle.task, x[None], step_length(self.noise) * uneven)
        recording = _record(self.oracle, self.oracle.task.within_known(beside))
        source = replace(self, escaped=recording.escaped)
        if recording.tape is None or not self._replay(recording.tape, x[None], y[None])[0].all():
            return replace(source, failures=self.failures + 1), recording
        tapes = (recording.tape, *self.tapes)[:MAX_TAPES]
        return replace(source, tapes=tapes, successes=self.successes + 1), recording


def replayed(task: Task, tape: Tape, X: Array, careful: bool = False) -> tuple[Array, Array]:
    Y, J = tape(X, careful=careful)
    return task.added.extended(X, Y), task.added.extended_slopes(X, J)


def _uneven(count: int) -> Array:
    """Factors for a step that parts values which are equal by symmetry."""
    return np.random.default_rng(0).uniform(0.5, 1, count)


def _record(oracle: Oracle, X: Array) -> Recording:
    """A stand-in raises nothing by itself, but the function may insist on an exact type."""
    failures: Catch = (Aborted, *oracle.runner.catch)
    try:
        return _call_with_stand_in(oracle, X)
    except failures as error:
        return Recording({}, None, False, f"the recorded call failed ({reason_of(error)})", None)
    except (Exception, SystemExit) as error:
        if oracle.budget.remaining < 2:
            raise
        oracle.evaluate(X)  # the function's own exceptions come from here
        try:
            _call_with_stand_in(oracle, X)
        except (Exception, SystemExit):
            obstacle = f"it refuses the stand-in ({type(error).__name__}: {error})"
            return Recording({}, None, True, obstacle, None)
        raise  # it came and went, so the stand-in did not cause it


def _call_with_stand_in(oracle: Oracle, X: Array) -> Recording:
    runner = oracle.runner
    with oracle.paying(X) as call:
        record = partial(_recorded, X, call.keys, call.kwargs, on_worker=runner.is_remote)
        recording, out = runner.perform(record, oracle.collect)
        if runner.problem.callback is not None or runner.evaluator.callback:
            call.add(np.arange(1), out)
            runner.announce(X, call.parts[0])
    return recording


def _recorded(
    X: Array, keys: list[str], kwargs: Out, simulator: Simulator, on_worker: bool
) -> tuple[Recording, Out]:
    """The recording of one point, and its outputs as a batch."""
    problem, traced = simulator.problem, tuple(Outputs.of(simulator.problem).counts)
    if problem.elementwise and type(problem).do is Problem.do:
        one = RecordOne(problem.elementwise_func(problem, (), kwargs), traced)
        recording = one(X[0]) if on_worker else next(iter(problem.elementwise_runner(one, X)))
        return recording, as_batch([recording.out])
    recording = RecordOne(lambda X: problem.do(X, keys, **kwargs), traced)(X)
    return recording, recording.out
