"""What the page says of the run as a whole, to a reader who knows neither it nor Python."""

import numpy as np

from ...arrays import one_blas_thread
from ...storage.contents import ResultData
from ...surrogate.proposer import FURTHER
from ...trials import TrialState
from ...trials.causes import without_commands
from ...wording import counted
from ..insight import Insight
from ..message import CHANGED, UNFINISHED, WORTHWHILE, gain_in_words
from ..noise import LUCK
from ..progress import believed, hypervolumes, least_so_far
from .columns import Json, finite

LITTLE = 0.02  # Runs that expect less than this share of the hypervolume seldom add as much.
# A saved result has these findings only as parts of its message.
CAVEATS = {
    CHANGED: "The problem changed during the run, so its values may be out of date.",
    LUCK: "The results seem noisy, so some designs may be among the best by luck.",
    UNFINISHED: "The search is unfinished, and these are its findings so far.",
}


def overview(data: ResultData, insight: Insight) -> Json:
    progress = _progress(data)
    return {
        "summary": _findings(data) + [text for key, text in CAVEATS.items() if key in data.message],
        "message": without_commands(data.message),
        "progress": progress,
        "outlook": _outlook(data, insight, progress),
        "importance": _importance(insight),
    }


def _findings(data: ResultData) -> list[str]:
    states, n_best = data.history.trials.state, int(data.outputs.feasible(data.sets.Y).sum())
    n_eval = int(data.history.trials.n_eval.max(initial=0))
    n_eval = max(n_eval, len(data.history.listed))
    best = counted(n_best, "best design") if n_best else "no design that keeps all constraints"
    parts = [f"The search found {best} in {counted(n_eval, 'evaluation')}."]
    if n_eval == 0:
        parts = ["No trial has finished yet."]
    if n_best > 1:
        parts.append(
            "None is better than another in every objective, so the choice is a trade-off."
        )
    if n_best and not data.is_within_caps:
        parts.append("No design met the targets for the objectives, so these are the nearest.")
    if n_best and data.task.noisy:
        parts.append(
            "The measurements are noisy, so the values are estimates from all of them. The true"
            " value should lie within the ± about nine times in ten."
        )
    if n_failed := int((states == TrialState.FAILED).sum()):
        parts.append(f"{counted(n_failed, 'trial')} failed.")
    if n_pending := int((states == TrialState.PENDING).sum()):
        parts.append(f"The search is waiting for {counted(n_pending, 'trial')}.")
    return parts


def _progress(data: ResultData) -> Json:
    Y, outputs = data.history.evaluations.Y, data.outputs
    if not outputs.feasible(data.sets.Y).any():
        excess = np.where(np.isnan(Y[:, 0]), np.nan, outputs.excess(Y).sum(axis=1))
        name, (counts, values) = "least violation", least_so_far(data, excess)
    elif outputs.n_obj == 1:
        (sign,), (Y, is_eligible) = data.task.added.signs, believed(data)
        name = f"{'least' if sign > 0 else 'most'} {data.task.names.titles[data.task.space.n_var]}"
        counts, values = least_so_far(data, np.where(is_eligible, sign * Y[:, 0], np.nan))
        values = sign * values
    else:
        name, (counts, values) = "score (%)", hypervolumes(data)
        values = 100 * values / values[-1]
    return {"name": name, "counts": counts.tolist(), "values": list(map(finite, values))}


def _outlook(data: ResultData, insight: Insight, progress: Json) -> list[str]:
    """What the curve of progress shows, and whether to go on."""
    if not data.outputs.feasible(data.sets.Y).any():
        return ["If the violation no longer falls, the constraints may be impossible to keep."]
    is_modelled = data.history.lived_on_the_model or data.expected_gain is not None
    gain = insight.expected_gain if is_modelled else np.nan
    parts, counts, values = [], progress["counts"], progress["values"]
    if data.outputs.n_obj > 1 and values[-1]:
        added = 1 - values[np.searchsorted(counts, 0.75 * counts[-1], "right") - 1] / 100
        advice = "is unlikely to pay" if added < WORTHWHILE else "may pay"
        parts.append(
            "The score measures how good and how varied the best designs are (their hypervolume),"
            f" as a share of the final one. The last quarter of the search added {added:.1%}"
            + (f", so going on {advice}." if np.isnan(gain) else ".")
        )
    if np.isnan(gain):
        return parts
    more = f"{FURTHER} more evaluations are expected to add"
    if gain < WORTHWHILE:
        return [*parts, f"Going on is unlikely to pay: {more} under {WORTHWHILE:.1%}."]
    advice = "would add little" if gain < LITTLE else "should pay"
    return [*parts, f"Going on {advice}: {more} {gain_in_words(gain)}."]


def _importance(insight: Insight) -> list[list[float] | None] | None:
    """None stands for no model, or for an objective that it cannot predict."""
    if not insight.can_validate:
        return None
    with one_blas_thread():
        return [
            None if np.isnan(own).any() else own.round(4).tolist() for own in insight.importance
        ]
