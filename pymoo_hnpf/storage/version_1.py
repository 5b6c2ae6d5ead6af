"""Converts the trials of a study of version 1.

That version has a sentence where today's has a cause. It also withdrew the trials that its task
ruled out, which today keep their state and get a ruling.
"""

import numpy as np

from ..trials import Cause, Trials, TrialState, states_of
from ..trials.log import Origin

# These are the sentences that version 1 wrote, so they must not follow today's texts.
SENTENCES = {
    "NaN or inf": Cause.NOT_FINITE,
    "the problem no longer gives these values": Cause.STALE,
    "it lies outside today's bounds": Cause.OUTSIDE_BOUNDS,
    "the repair would change this point": Cause.OFF_REPAIR,
    "it breaks a known constraint": Cause.BREAKS_KNOWN,
}


def add_causes(trials: Trials, reasons: list[str | None]) -> dict[int, int]:
    """Edit `trials` and `reasons` to have today's states and causes, and return the rulings."""
    said = np.array([SENTENCES.get(str(reason), Cause.UNRECORDED) for reason in reasons], dtype=int)
    is_withdrawn, has_values = trials.state == TrialState.WITHDRAWN, trials.finished > 0
    was_judged = is_withdrawn & has_values & np.isin(said, [Cause.OUTSIDE_BOUNDS, Cause.OFF_REPAIR])
    is_ruled = was_judged & (said == Cause.OFF_REPAIR)
    is_ruled |= (trials.state == TrialState.DONE) & (said == Cause.BREAKS_KNOWN)
    trials.state[was_judged] = states_of(trials.Y[was_judged])
    lacks = np.array([str(reason).startswith("it lacks '") for reason in reasons], dtype=bool)
    is_partial = is_withdrawn & lacks & np.isnan(trials.Y).any(axis=1)
    trials.state[is_partial], trials.sheet[:] = TrialState.PARTIAL, trials.origin == Origin.GIVEN
    causes = np.where(was_judged, Cause.NOT_FINITE, said)
    trials.cause[:] = np.where((trials.state > TrialState.DONE) & ~is_partial, causes, Cause.NONE)
    for row in np.flatnonzero(was_judged):
        reasons[row] = Cause.NOT_FINITE.text
    return dict(zip(trials.id[is_ruled].tolist(), said[is_ruled].tolist(), strict=True))
