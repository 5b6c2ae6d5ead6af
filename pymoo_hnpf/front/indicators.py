"""How well a front covers a reference, with the objectives scaled to the reference's range."""

import moocore
import numpy as np

from ..arrays import Array
from .spacing import distance_to, span_of

REFERENCE_POINT = 1.1  # It lies past the worst values, as is usual, so that the ends add volume.
EXACT_UP_TO = 4  # With more objectives, moocore's exact hypervolume takes exponential time.
FEW_SAMPLES = 4096  # These estimate a hypervolume within about 1%, which is enough for a curve.


def quality(F: Array, reference: Array) -> tuple[float, float, float]:
    """The hypervolume, IGD+, and the largest distance from a reference point to the front."""
    if len(F) == 0 or len(reference) == 0:
        return 0.0, np.inf, np.inf
    low, span = reference.min(axis=0), span_of(reference)
    P, R = (F - low) / span, (reference - low) / span
    gap = float(distance_to(R, P).max())
    behind = max(0, P.min() - R.min()) if P.shape[1] == 1 else moocore.igd_plus(P, ref=R)
    return hypervolume(P), behind, gap


def hypervolume(P: Array, quickly: bool = False) -> float:
    """Of scaled objectives. With many of them it is estimated, and roughly if `quickly`."""
    corner = np.full(P.shape[1], REFERENCE_POINT)
    P = P[(P < corner).all(axis=1)]
    if len(P) == 0 or P.shape[1] == 1:
        return float(REFERENCE_POINT - P.min(initial=REFERENCE_POINT))
    if P.shape[1] <= EXACT_UP_TO:
        return float(moocore.hypervolume(P, ref=corner))
    return float(moocore.hv_approx(P, ref=corner, **({"nsamples": FEW_SAMPLES} if quickly else {})))
