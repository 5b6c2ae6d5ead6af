"""The model of a run's log: which evaluations and outputs it learns, and for how many steps."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import pdist

from ..arrays import TINY, Array
from ..classifier.viability import flags
from ..evaluation.gateway import Gateway
from ..evaluation.log import Origin
from ..evaluation.outputs import Outputs
from ..front.spacing import RESOLVED_POINTS
from .evidence import Evidence, constraint_units, working_set
from .regression.gaussian_process import Kernel
from .regression.surrogate import Surrogate, fit

# With more variables, a training set of a few hundred points cannot even give a slope.
MOST_VARIABLES = 100
FEWEST_POINTS = 3  # Fewer points show no curvature.
# New kernels take a step for every four evaluations, as a run would have. This many steps of 2 take
# a weight's logarithm across its whole range twice.
MOST_STEPS = 25
# The median of this many close pairs' differences tells noise from ripples.
RESOLVING_PAIRS = 10
# For noise that median is 0.95 deviations, and above this in 19 cases out of 20.
AS_NOISE = 0.5
# An error of this many deviations of an output is a full surprise.
SURPRISING = 0.3  # Halved or doubled: no clear change.
# An output counts as exact after this many repeats. One would often agree if it is rounded.
FEWEST_REPEATS = 2


@dataclass(frozen=True)
class Model:
    surrogate: Surrogate
    kernels: tuple[Kernel, ...]
    columns: Array  # the problem's outputs that are modelled
    outputs: Outputs  # their counts
    units: Array  # of the constraints among them
    noisy: Array  # which of them are smoothed
    surprise: float  # from 0 to 1: its error at the points that it did not choose for their values
    n_trials: int  # those that it has seen

    @classmethod
    def of(
        cls, gateway: Gateway, earlier: "Model | None", screened: bool, rng: np.random.Generator
    ) -> "Model | None":
        """None if there is too little to learn from. The kernels go on from the `earlier` ones."""
        n_trials = len(gateway.log.finished)
        if gateway.noisy and earlier and earlier.n_trials == n_trials:
            return earlier
        evidence = Evidence.measured(gateway) if gateway.noisy else Evidence.of(gateway)
        if len(evidence.usable) < FEWEST_POINTS or gateway.variables.n_var > MOST_VARIABLES:
            return None
        training, weights = evidence.bounded(gateway.outputs).for_training(gateway, rng)
        # The screen speaks for the flags, which no smooth function fits. An inequality that has
        # always been zero is met, however its model rounds.
        k, m = gateway.outputs.n_obj, gateway.outputs.n_ieq
        met = flags(gateway, evidence.Y) & screened
        met[k : k + m] |= ~training.Y[:, k : k + m].any(axis=0)
        columns = working_set(gateway.outputs, np.where(met, -1, training.Y), weights)
        data, whole = (
            Evidence(part.X, np.where(met, -1, part.Y)[:, columns])
            for part in (training, evidence.usable)
        )
        outputs = replace(gateway.outputs, n_ieq=m - (len(met) - len(columns)))
        noisy = np.zeros(len(columns), dtype=bool)
        if gateway.noisy:
            noisy = (_may_be_noisy(gateway) & ~met & ~flags(gateway, evidence.Y))[columns]
        kernels = earlier.kernels if earlier else ()
        steps = 1 + (len(data) < RESOLVED_POINTS)  # Few points make a fit cheap.
        if not kernels:
            steps = int(np.clip(len(data) // 4, steps + 1, MOST_STEPS))
        for _ in range(steps):
            surrogate, kernels = fit(gateway.view(outputs), data.X, data.Y, weights, kernels)
        if gateway.noisy and len(whole) > len(data):
            surrogate = surrogate.conditioned(whole.X, whole.Y, noisy)
        unplanned = gateway.log.trials.origin[gateway.log.find(data.X)] != Origin.MODEL
        misses = surrogate.misses[unplanned if unplanned.any() else slice(None)]
        surprise = min(1, np.sqrt((misses**2).mean(axis=0).max()) / SURPRISING)
        units = constraint_units(outputs, data.Y)
        return cls(surrogate, kernels, columns, outputs, units, noisy, surprise, n_trials)


def scatter(gateway: Gateway, X: Array) -> Array:
    """Each objective's noise near the points `X`, by a model that expects some.

    It would also take ripples for noise. Those fade between close points, so it is 0 unless the
    closest pairs differ as noise would make them.
    """
    k, evidence = gateway.outputs.n_obj, Evidence.of(gateway)
    if len(evidence.usable) < 2 * RESOLVING_PAIRS or gateway.variables.n_var > MOST_VARIABLES:
        return np.zeros(k)
    data, weights = evidence.for_training(gateway, np.random.default_rng(0))
    view, F = gateway.view(Outputs(k, 0, 0)), data.Y[:, :k]
    view.noisy, kernels = True, tuple[Kernel, ...]()
    for _ in range(MOST_STEPS // 2):
        surrogate, kernels = fit(view, data.X, F, weights, kernels)
    closest = pdist(gateway.variables.unit(data.X)).argsort()[:RESOLVING_PAIRS]
    first, second = (rows[closest] for rows in np.triu_indices(len(F), 1))
    residuals = (F - surrogate(data.X)) / (surrogate.noise(data.X) + TINY)
    seen = np.median(abs(residuals[first] - residuals[second]), axis=0)
    return np.median(surrogate.noise(X), axis=0) * (seen > AS_NOISE)


def _may_be_noisy(gateway: Gateway) -> Array:
    """All outputs but those that every repeat gave again exactly, as a cost or a size does."""
    differences = gateway.repeat_differences()
    return np.asarray(differences.any(axis=0) | (len(differences) < FEWEST_REPEATS))
