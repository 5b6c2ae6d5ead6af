"""The result's message: what a user should know about the run."""

import textwrap

import numpy as np

from ..arrays import Array
from ..derivatives import Gradients, Obstacle
from ..front.points import PointSets
from ..optimality.certificate import REASONS, Verdicts
from ..surrogate.proposer import FURTHER
from ..task import Task, listed
from ..trials import Cause, Evidence, TrialState
from ..trials.causes import without_commands
from ..wording import agreeing, counted
from .noise import on_noise

SPENT_SHARE = 0.98  # The last few evaluations of a budget often pay for no further point.
MOSTLY = 0.95  # A smooth problem in double precision has at least this share certified.
LISTED = 10  # This many violated constraints fill about two lines of a message.
LONGEST_REASON = 300  # This many characters fill three lines. The log has the whole reason.
WORTHWHILE = 0.005  # A smaller share of the hypervolume hardly shows in a plot of the front.
HOW_TO_GO_ON = (
    "A study with storage= goes on from these evaluations, and so does HNPF(evaluated=res)."
)
CHANGED = "The problem's values changed during the run, so no point is certified."
UNFINISHED = "is unfinished"
UNFORESEEN = "Going on would pay only if there is a narrow optimum that none has come near."


def message(
    sets: PointSets, gradients: Gradients, finished: bool, terminated: bool, hints: bool
) -> str:
    """A run is `finished` if its search has ended, and `terminated` if a limit was reached. It
    `hints` at noise unless the user has insisted on measured values."""
    oracle, parts = gradients.oracle, []
    if oracle.task.added.feasible(sets.Y).any():
        parts = _front(sets, gradients) + on_caps(oracle.task, sets.Y)
    elif len(sets.Y):
        parts = [_violations(sets, gradients)]
    elif oracle.evidence.is_ruled_out.any() and oracle.evidence.n_points == 0:
        parts = ["Today's bounds or repair rule out every trial. Raise the budget for new ones."]
    elif oracle.evidence.n_points == 0:
        return "The run has not evaluated any point yet."
    elif len(oracle.evidence.archive()) > oracle.evidence.n_unusable and not finished:
        parts = ["The run was stopped before it had a front."]
    else:
        parts = ["No usable point was found. Check the function's values within the bounds."]
    spent = oracle.budget.n_eval >= SPENT_SHARE * oracle.budget.limit
    if len(sets.Y) and (spent if finished else terminated or oracle.budget.remaining < 1):
        parts.append("The termination ended the run; this is the best found by then.")
    elif len(sets.Y) and oracle.budget.n_eval and not finished:
        parts.append(f"The run {UNFINISHED}; this is the best found so far.")
    if len(sets.Y) and sets.verdicts.certified.mean() < MOSTLY and not sets.changed:
        parts += gradients.on_precision()
    parts += on_failures(oracle.evidence) + on_replicates(oracle.evidence)
    parts += on_noise(gradients, sets) if hints else []
    if oracle.log.n_opened > len(oracle.log):
        parts.append("To bound the memory, res.evaluated holds only some of the older evaluations.")
    if None in oracle.log.further.values():
        parts.append("To bound the memory, older points off the front lost their further outputs.")
    if oracle.task.space.has_implied_vtype:
        kind = oracle.task.space.dtype.__name__
        parts.append(f"The first points or the repair give {kind}, so that was taken as the vtype.")
    return " ".join([*parts, *oracle.notes, *gradients.notes, *sets.notes])


def on_caps(task: Task, Y: Array) -> list[str]:
    """The nearest point comes first."""
    added = task.added
    if len(Y) == 0 or task.outputs.feasible(Y).any():
        return []
    rows = np.flatnonzero(Y[0, : len(added.caps)] > added.caps).tolist()
    values, caps = added.signs * Y[0, : len(added.caps)] + 0.0, added.signs * added.caps
    misses = [f"{task.name_of(i)} is {values[i]:.4g} for a cap of {caps[i]:.4g}" for i in rows]
    options = " and ".join(name for name, own in added.caps_as_given().items() if own)
    return [
        f"No point is within {options}, so these are the nearest. At the first,"
        f" {' and '.join(misses)}. Ease a cap, or raise the budget."
    ]


def on_going_on(gain: float, has_ended: bool) -> str:
    """Whether more evaluations are worth it, with a space before it."""
    if np.isnan(gain):
        return f" A larger budget would explore further. {HOW_TO_GO_ON}" * has_ended
    expected = f" {FURTHER} more evaluations are expected to add"
    if gain < WORTHWHILE:
        return f"{expected} under {WORTHWHILE:.1%} to the hypervolume. {UNFORESEEN}"
    return f"{expected} {gain_in_words(gain)} to the hypervolume" + (
        f", so a larger budget should pay. {HOW_TO_GO_ON}" if has_ended else "."
    )


def gain_in_words(gain: float) -> str:
    """An expected gain errs high, the more so the larger it is."""
    return f"up to {gain:.{int(gain < 0.1)}%}" if gain < 1 else "a large share"


def on_replicates(evidence: Evidence) -> list[str]:
    points = counted(len(evidence.means), "point")
    text = f"The values of {points} are the means of their replicates."
    return [text] * bool(evidence.means)


def on_failures(evidence: Evidence) -> list[str]:
    if not (count := evidence.n_unusable):
        return []
    share, evaluations = count / max(evidence.log.n_eval, count), counted(count, "evaluation")
    if (evidence.log.trials.cause[evidence.rows_in(TrialState.FAILED)] == Cause.NOT_FINITE).all():
        kinds = f"{'was' if count == 1 else 'were'} unusable (NaN, inf or a penalty value)"
        return [f"{evaluations} {kinds}, which is {share:.1%} of all."]
    _, reason, times = evidence.commonest_failure()
    reason = without_commands(reason)
    which = "reason" if count == 1 else f"commonest reason, for {times} of them,"
    return [
        f"{evaluations} failed, which is {share:.1%} of all. The {which}"
        f" was: {textwrap.shorten(reason, LONGEST_REASON).rstrip('.')}."
    ]


def on_counts(verdicts: Verdicts, n_eval: int) -> str:
    points, evaluations = counted(len(verdicts), "point"), counted(n_eval, "evaluation")
    return f"{points}, {verdicts.certified.sum()} certified, from {evaluations}."


def _front(sets: PointSets, gradients: Gradients) -> list[str]:
    status = sets.verdicts.status
    certified = sets.verdicts.certified.sum()
    parts = [on_counts(sets.verdicts, gradients.budget.n_eval)]
    if sets.changed:
        return parts
    if gradients.obstacle and not certified:
        return [*parts, f"Nothing can be certified, because {_obstacle(sets, gradients).value}."]
    counts = {reason: (status == kind).sum() for kind, reason in REASONS.items()}
    reasons = [f"{count} {agreeing(count, reason)}" for reason, count in counts.items() if count]
    return [*parts, f"Uncertified: {'; '.join(reasons)}."] if reasons else parts


def _obstacle(sets: PointSets, gradients: Gradients) -> Obstacle:
    if gradients.obstacle not in (None, Obstacle.NOT_DERIVED):
        return gradients.obstacle
    if gradients.task.noisy:
        return Obstacle.DECLARED_NOISE
    if len(gradients.task.space.free) == 0:
        return Obstacle.DISCRETE
    if not gradients.oracle.runner.is_callable:
        return Obstacle.NO_FUNCTION
    return Obstacle.MODELLED if sets.modelled else Obstacle.NOT_DERIVED


def _violations(sets: PointSets, gradients: Gradients) -> str:
    outputs = gradients.task.outputs
    excess, violated = outputs.excess(sets.Y)[0], outputs.violation(sets.Y)[0] > 0
    violated[gradients.task.added.cap_columns - outputs.n_obj] = False
    worst = [j for j in np.argsort(-excess) if violated[j]]
    texts = [f"{gradients.task.name_of(outputs.n_obj + j)} by {excess[j]:.3g}" for j in worst]
    return (
        f"No feasible point was found. The least infeasible one violates {listed(texts, LISTED)}."
        " Check these constraints and the bounds; return_least_infeasible=True returns that point."
    )
