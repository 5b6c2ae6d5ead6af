"""Prepares gradients outside a run."""

import numpy as np

from ..arrays import Array
from .gradients import Gradients
from .ranges import find_ranges
from .sampling import usable_sample
from .shapes import check_shapes

SAMPLE, OWN_POINTS = 20, 5  # enough to tell each output's range, and to check a source


def calibrate_near(gradients: Gradients, X: Array, rng: np.random.Generator) -> None:
    """On a small sample and a few of the points of interest."""
    function = gradients.function
    check_shapes(function, rng)
    find_ranges(function)
    sample = np.concatenate(
        [function.legal(function.variables.sample(SAMPLE, rng)), X[:OWN_POINTS]]
    )
    sample, Y = usable_sample(function, sample, function(sample), rng)
    usable = ~np.isnan(Y[:, 0])
    gradients.calibrate(sample[usable], Y[usable], rng)
