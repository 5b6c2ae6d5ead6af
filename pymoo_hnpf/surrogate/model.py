"""The model of the evidence: which evaluations and outputs it learns, and for how many steps."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import TINY, Array, Rng
from ..classifier.viability import flags
from ..task import Outputs, Task
from ..trials import Evidence, Origin
from .belief import Belief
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
SURPRISING = 0.3  # An error of this many deviations of an output is a full surprise.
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
    data: Measurements  # It has learned from these.

    @classmethod
    def of(
        cls, evidence: Evidence, earlier: "Model | None", screened: bool, rng: Rng
    ) -> "Model | None":
        """None if there is too little to learn from. The kernels go on from the `earlier` ones."""
        task, others = evidence.task, Measurements.instructive(evidence)
        n_trials = len(evidence.measured) + len(others)
        if task.noisy and earlier and earlier.n_trials == n_trials:
            return earlier
        measured = Measurements.with_repeats(evidence) if task.noisy else Measurements.of(evidence)
        n_usable = len(measured.usable)
        is_enough = n_usable and n_usable + np.isfinite(others.Y).sum(axis=0).min() >= FEWEST_POINTS
        if not is_enough or task.space.n_var > MOST_VARIABLES:
            return None
        training, weights = measured.bounded(task.outputs).for_training(task, rng)
        # The screen speaks for the flags, which no smooth function fits. An inequality that has
        # always been zero is met, however its model rounds.
        k, m = task.outputs.n_obj, task.outputs.n_ieq
        met = flags(task.outputs, measured.Y) & screened
        met[k : k + m] |= ~training.Y[:, k : k + m].any(axis=0)
        # The added columns need no model.
        added, Y = task.for_a_model(task.outputs).added, np.where(met, -1, training.Y)
        columns = working_set(added.own, added.own_part(Y), weights)
        columns = np.flatnonzero(added.is_own)[columns]
        own = Measurements(training.X, Y[:, columns])
        others.Y = np.where(met, -1, others.Y)[:, columns]
        data = Measurements.join([own, others])
        weights = np.pad(weights, (0, len(others)), "minimum")
        outputs = replace(added.own, n_ieq=added.own.n_ieq - (added.own.size - len(columns)))
        noisy, most = np.zeros(len(columns), dtype=bool), np.zeros(len(columns))
        if task.noisy:
            replication = Replication.of(evidence)
            noisy = ~(replication.exact | met | flags(task.outputs, measured.Y))[columns]
            most = replication.most[columns]
        kernels = earlier.kernels if earlier else ()
        steps = 1 + (len(data) < CHEAP_FIT)
        if not kernels:
            steps = int(np.clip(len(data) // 4, steps + 1, MOST_STEPS))
        for _ in range(steps):
            surrogate, kernels = fit(task.for_a_model(outputs), data.X, data.Y, weights, kernels)
            if task.noisy:
                noise = np.median(surrogate.noise(data.X[weights == weights.max()]), axis=0)
                kernels = _quieter(kernels, noise, most)
        if task.noisy and len(whole := measured.usable) > len(own):
            whole = replace(whole, Y=np.where(met, -1, whole.Y)[:, columns])
            whole = Measurements.join([whole, others])
            surrogate = surrogate.conditioned(whole.X, whole.Y, noisy)
        unplanned = evidence.origins_of(own.X) != Origin.MODEL
        misses = surrogate.misses[: len(own)][unplanned if unplanned.any() else slice(None)]
        # Below its floor, a clipped output has no values to miss.
        errors = np.sqrt((misses**2).mean(axis=0))[surrogate.floor < 0]
        surprise = min(1, errors.max(initial=0) / SURPRISING)
        units = constraint_units(outputs, added.extended(own.X, own.Y))
        return cls(
            surrogate, kernels, columns, outputs, units, noisy, most, surprise, n_trials, data
        )

    def belief(self, task: Task, earlier: Belief | None = None) -> Belief:
        return Belief.of(task.space, self.surrogate, self.data.X, self.data.Y, task.noisy, earlier)


def _quieter(kernels: tuple[Kernel, ...], noise: Array, most: Array) -> tuple[Kernel, ...]:
    """Lower each kernel's noise to what the repeats allow, so that the rest is learned."""
    excess = 2 * np.log(np.maximum(1, noise / (most + TINY)))
    pairs = zip(kernels, np.resize(excess, len(kernels)), strict=True)
    return tuple(kernel.with_less_noise(by) for kernel, by in pairs)
