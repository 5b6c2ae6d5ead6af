"""How well a front covers a reference, with the objectives scaled to the reference's range."""

import moocore
import numpy as np

from ..arrays import Array
from ..front.spacing import distance_to, span_of

REFERENCE_POINT = 1.1  # past the worst values, so that the front's ends add volume
EXACT_UP_TO = 4  # objectives; the exact hypervolume's cost grows exponentially with them


def quality(F: Array, reference: Array) -> tuple[float, float, float]:
    """The hypervolume, IGD+, and the largest distance from a reference point to the front."""
    if len(F) == 0 or len(reference) == 0:
        return 0.0, np.inf, np.inf
    low, span = reference.min(axis=0), span_of(reference)
    P, R = (F - low) / span, (reference - low) / span
    gap = float(distance_to(R, P).max())
    if P.shape[1] == 1:
        return max(0, REFERENCE_POINT - P.min()), max(0, P.min() - R.min()), gap
    volume = moocore.hypervolume if P.shape[1] <= EXACT_UP_TO else moocore.hv_approx
    return (
        float(volume(P, ref=np.full(P.shape[1], REFERENCE_POINT))),
        moocore.igd_plus(P, ref=R),
        gap,
    )
