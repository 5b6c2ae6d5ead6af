"""Hints at noise in a result that has measured values."""

import numpy as np

from ..arrays import one_blas_thread
from ..derivatives import Gradients
from ..front.points import PointSets
from ..surrogate.model import MOST_STEPS, MOST_VARIABLES
from ..surrogate.noise import CLEAR_NOISE, repeats, scatter

LUCK = "The luckiest measurements then make the front."
ADVICE = "HNPF(noisy=True, evaluated=res) goes on from them, and ranks the designs by estimates."
TOO_MANY = f"Estimates take at most {MOST_VARIABLES} variables, so average several in the problem."


def on_noise(gradients: Gradients, sets: PointSets) -> list[str]:
    """Repeats decide. Only in a lab that has made none does a model stand in for them."""
    oracle, outputs = gradients.oracle, gradients.task.outputs
    if oracle.task.noisy or sets.changed or len(sets.Y) == 0:
        return []
    sample = sets.sample[1][~np.isnan(sets.sample[1][:, 0])]
    size = np.ptp(np.concatenate([sample, sets.Y]), axis=0)
    if len(sets.Y) > 1:
        size[: outputs.n_obj] = np.ptp(sets.Y[:, : outputs.n_obj], axis=0)
    noise, finding = gradients.noise.level, "{} is noisy, by about {:.2g}."
    can_model = oracle.task.space.n_var <= MOST_VARIABLES
    if len(differences := np.subtract(*repeats(oracle.evidence))):
        noise = np.maximum(noise, np.sqrt((differences**2).mean(axis=0) / 2))
    elif sets.modelled and can_model and not oracle.runner.is_callable:
        with one_blas_thread():
            noise = np.zeros(outputs.size)
            noise[: outputs.n_obj] = scatter(oracle.evidence, sets.X, MOST_STEPS // 2)
        finding = "{} scatters by about {:.2g}, which is noise if a repeat gives other values."
    # Every point may keep an equality, so its range can be that of the rounding errors.
    size[outputs.size - outputs.n_eq :] += outputs.tolerance / CLEAR_NOISE
    shares = np.divide(noise, size, out=np.zeros(len(size)), where=size > 0)
    shares *= oracle.task.added.is_own
    if shares.max() < CLEAR_NOISE:
        return []
    name = oracle.task.name_of(column := int(shares.argmax()))
    return [finding.format(name, noise[column]), LUCK, ADVICE if can_model else TOO_MANY]
