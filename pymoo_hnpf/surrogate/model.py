"""The model of a run's log: which evaluations and outputs it learns, and for how many steps."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import TINY, Array
from ..classifier.viability import flags
from ..evaluation.oracle import Oracle
from ..task.outputs import Outputs
from ..trials.log import Origin
from .measurements import Measurements, constraint_units, working_set
from .noise import Replication
from .regression.gaussian_process import Kernel
from .regression.surrogate import Surrogate, fit

# With more variables, a training set of a few hundred points cannot even give a slope.
MOST_VARIABLES = 100
FEWEST_POINTS = 3  # Fewer points show no curvature.
# New kernels take a step for every four evaluations, as a run would have. This many steps of 2 take
# a weight's logarithm across its whole range twice.
MOST_STEPS = 25
# An error of this many deviations of an output is a full surprise.
SURPRISING = 0.3
CHEAP_FIT = 100  # With fewer points a fit is cheap, so a round takes two steps.


@dataclass(frozen=True)
class Model:
    surrogate: Surrogate
    kernels: tuple[Kernel, ...]
    columns: Array  # the problem's outputs that are modelled
    outputs: Outputs  # their counts
    units: Array  # of the constraints among them, and of the added ones
    noisy: Array  # which of them are smoothed
    most_noise: Array  # the deviations that their repeats allow
    surprise: float  # from 0 to 1: its error at the points that it did not choose for their values
    n_trials: int  # those that it has seen

    @classmethod
    def of(
        cls, oracle: Oracle, earlier: "Model | None", screened: bool, rng: np.random.Generator
    ) -> "Model | None":
        """None if there is too little to learn from. The kernels go on from the `earlier` ones."""
        n_trials = len(oracle.log.finished)
        if oracle.noisy and earlier and earlier.n_trials == n_trials:
            return earlier
        measured = Measurements.measured(oracle) if oracle.noisy else Measurements.of(oracle)
        if len(measured.usable) < FEWEST_POINTS or oracle.space.n_var > MOST_VARIABLES:
            return None
        training, weights = measured.bounded(oracle.outputs).for_training(oracle, rng)
        # The screen speaks for the flags, which no smooth function fits. An inequality that has
        # always been zero is met, however its model rounds.
        k, m = oracle.outputs.n_obj, oracle.outputs.n_ieq
        met = flags(oracle, measured.Y) & screened
        met[k : k + m] |= ~training.Y[:, k : k + m].any(axis=0)
        # The added columns need no model.
        added, Y = oracle.added, np.where(met, -1, training.Y)
        columns = working_set(added.own, added.own_part(Y), weights)
        columns = np.flatnonzero(added.is_own)[columns]
        data = Measurements(training.X, Y[:, columns])
        outputs = replace(added.own, n_ieq=added.own.n_ieq - (added.own.size - len(columns)))
        noisy, most = np.zeros(len(columns), dtype=bool), np.zeros(len(columns))
        if oracle.noisy:
            replication = Replication.of(oracle)
            noisy = ~(replication.exact | met | flags(oracle, measured.Y))[columns]
            most = replication.most[columns]
        kernels = earlier.kernels if earlier else ()
        steps = 1 + (len(data) < CHEAP_FIT)
        if not kernels:
            steps = int(np.clip(len(data) // 4, steps + 1, MOST_STEPS))
        for _ in range(steps):
            surrogate, kernels = fit(oracle.view(outputs), data.X, data.Y, weights, kernels)
            if oracle.noisy:
                noise = np.median(surrogate.noise(data.X[weights == weights.max()]), axis=0)
                kernels = _quieter(kernels, noise, most)
        if oracle.noisy and len(whole := measured.usable) > len(data):
            surrogate = surrogate.conditioned(
                whole.X, np.where(met, -1, whole.Y)[:, columns], noisy
            )
        unplanned = oracle.log.trials.origin[oracle.log.find(data.X)] != Origin.MODEL
        misses = surrogate.misses[unplanned if unplanned.any() else slice(None)]
        # Below its floor, a clipped output has no values to miss.
        errors = np.sqrt((misses**2).mean(axis=0))[surrogate.floor < 0]
        surprise = min(1, errors.max(initial=0) / SURPRISING)
        units = constraint_units(outputs, added.extended(data.X, data.Y))
        return cls(surrogate, kernels, columns, outputs, units, noisy, most, surprise, n_trials)


def _quieter(kernels: tuple[Kernel, ...], noise: Array, most: Array) -> tuple[Kernel, ...]:
    """With no more noise than the repeats allow, so that the rest is learned as structure."""
    excess = 2 * np.log(np.maximum(1, noise / (most + TINY)))
    pairs = zip(kernels, np.resize(excess, len(kernels)), strict=True)
    return tuple(kernel.with_less_noise(by) for kernel, by in pairs)
