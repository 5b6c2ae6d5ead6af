"""Models every output, each by the kernel and the warp that predict it best when left out.

Each objective has a Gaussian process of its own, the constraints share two, and a last one sees
the logarithms of the inputs. An output that is clipped at zero is modelled as if it went on below.

A process learns from the outputs that it has won. One that has won none learns from the output that
is predicted worst. So a wavy constraint gets a kernel of its own beside a polynomial one, whose
likelihood would otherwise decide the lengths for both.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import NEGLIGIBLE, ROUNDING, Array
from ...front.scales import BULK
from ...task import Features, Task
from ...trials import find_clipped
from .gaussian_process import GaussianProcess, Kernel
from .warps import NO_RANGE, Warp

MOST_OWN_KERNELS = 6  # Each kernel costs a factorisation, so further objectives share them.
# The constraints compete for this many. With one, IGD+ on TNK at 200 evaluations is 16 times as
# large, and four fixed groups gain no more.
CONSTRAINT_KERNELS = 2
SWEEPS = 4  # The clipped values are found in this many sweeps of an active-set method.


class Expert(NamedTuple):
    inputs: Features
    process: GaussianProcess
    columns: Array  # the outputs that it models
    coefficients: Array
    amplitude: Array
    rows: Array  # It has learned from these training points.


class _Trial(NamedTuple):
    error: float
    warp: int
    targets: Array


@dataclass(frozen=True)
class Surrogate:
    experts: tuple[Expert, ...]
    warp: Warp
    floor: Array  # 0 for an output that is clipped there; the predictions go on below
    misses: Array  # [training point, output]: the error when it is left out, under the warp

    def __call__(self, X: Array) -> Array:
        return self._predict(X)[0]

    def with_deviations(self, X: Array) -> tuple[Array, Array]:
        Y, slope, parts = self._predict(X)
        for expert, at in parts:
            variance = np.outer(expert.process.variance(at), expert.amplitude)
            slope[:, expert.columns] *= np.sqrt(variance)
        return Y, slope

    def noise(self, X: Array) -> Array:
        """The deviation of a measurement around the prediction."""
        _, slope, _ = self._predict(X)
        for expert in self.experts:
            slope[:, expert.columns] *= np.sqrt(expert.process.nugget * expert.amplitude)
        return slope

    def conditioned(self, X: Array, Y: Array, noisy: Array) -> "Surrogate":
        """Keep the kernels and warps, and take in all these measurements of the `noisy` outputs."""
        experts, T = list(self.experts), self.warp(Y)
        for e, expert in enumerate(experts):
            if (noisy & (self.floor < 0))[expert.columns].all():
                rows = ~np.isnan(T[:, expert.columns[0]])
                targets = T[np.ix_(rows, expert.columns)]
                process, A = expert.process.conditioned(expert.inputs(X[rows]), targets)
                experts[e] = expert._replace(process=process, coefficients=A)
        return replace(self, experts=tuple(experts))

    def with_jacobians(self, X: Array) -> tuple[Array, Array]:
        """The outputs, and their Jacobians by all the variables, measured in widths."""
        Y, slope, parts = self._predict(X)
        J = np.empty((*Y.shape, X.shape[1]))
        for expert, at in parts:
            by_inputs = expert.process.slopes(at, expert.coefficients)[:, :, : X.shape[1]]
            J[:, expert.columns] = by_inputs * expert.inputs.slopes(X)[:, None]
        return Y, J * slope[:, :, None]

    def _predict(self, X: Array) -> tuple[Array, Array, list]:
        T = np.empty((len(X), len(self.floor)))
        parts = [(expert, expert.process.covariances(expert.inputs(X))) for expert in self.experts]
        for expert, at in parts:
            T[:, expert.columns] = at.K @ expert.coefficients
        return *self.warp.inverse(T), parts


def fit(
    task: Task, X: Array, Y: Array, weights: Array, kernels: tuple[Kernel, ...]
) -> tuple[Surrogate, tuple[Kernel, ...]]:
    """The model, and the kernels for the next fit. Errors count by their points' `weights`.

    NaN stands for a result that is not there. Each output learns from the points that have it.
    """
    is_there, columns, k = ~np.isnan(Y), range(Y.shape[1]), task.outputs.n_obj
    # A value that is zero but for rounding, as cos(π/2) is, would make a logarithm look best.
    Y = np.where(abs(Y) < ROUNDING * np.quantile(np.nan_to_num(abs(Y)), BULK, axis=0), 0, Y)
    at_zero = find_clipped(task.space, X, Y)
    warps = [Warp.candidates(Y[is_there[:, j], j], j >= k, at_zero[j]) for j in columns]
    offers = _offers(task, at_zero)
    cubes = [inputs(X) for inputs, _ in offers]
    kernels = kernels or tuple(Kernel.first(U.shape[1], task.noisy) for U in cubes)
    # Outputs share a process only if they have the same points. They still share its kernel.
    parts = [(e, *part) for e, (_, own) in enumerate(offers) for part in _by_points(is_there, own)]
    processes = [GaussianProcess(cubes[e][rows], kernels[e]) for e, rows, _ in parts]
    trials = [
        {j: _trial(process, Y[rows, j], warps[j], at_zero[j], weights[rows]) for j in offered}
        for process, (_, rows, offered) in zip(processes, parts, strict=True)
    ]
    errors = [[tried[j].error if j in tried else np.inf for j in columns] for tried in trials]
    winner = np.argmin(errors, axis=0)
    experts, moved, misses = [], list(kernels), np.zeros_like(Y)
    for p in np.unique(winner):
        (e, rows, _), process, won = parts[p], processes[p], np.flatnonzero(winner == p)
        A = process.coefficients(np.column_stack([trials[p][j].targets for j in won.tolist()]))
        misses[np.ix_(rows, won)] = A / process.precision.diagonal()[:, None]
        amplitude = weights[rows] @ (A * misses[rows][:, won]) / weights[rows].sum()
        experts.append(Expert(offers[e][0], process, won, A, amplitude, rows))
    missed = weights @ misses**2
    for p, (e, _, _) in enumerate(parts):
        learned = np.flatnonzero(winner == p).tolist() or sorted(trials[p], key=missed.item)[-1:]
        T = np.column_stack([trials[p][j].targets for j in learned])
        moved[e] = kernels[e].moved(processes[p].likelihood_gradient(T))
    warp = Warp.chosen(warps, [trials[winner[j]][j].warp for j in columns])
    return Surrogate(tuple(experts), warp, np.where(at_zero, 0, -np.inf), misses), tuple(moved)


def _by_points(is_there: Array, columns: list[int]) -> list[tuple[Array, list[int]]]:
    """Groups of the columns that have the same rows, with those rows. The fullest comes last."""
    groups: dict[bytes, list[int]] = {}
    for j in columns:
        groups.setdefault(is_there[:, j].tobytes(), []).append(j)
    found = [(np.flatnonzero(is_there[:, own[0]]), own) for own in groups.values()]
    return sorted(found, key=lambda group: len(group[0]))


def _offers(task: Task, clipped: Array) -> list[tuple[Features, list[int]]]:
    """For each process, its inputs and the outputs that it competes for."""
    plain, logarithmic = (Features.of(task.space, flag) for flag in (False, True))
    k, columns = task.outputs.n_obj, np.arange(task.outputs.size)
    if task.noisy:  # A kernel has one nugget, and each output has a noise of its own.
        kinds = [plain] + [logarithmic] * bool(logarithmic.logarithmic.any())
        return [(inputs, [j]) for inputs in kinds for j in columns.tolist()]
    groups = np.array_split(columns[:k], min(k, MOST_OWN_KERNELS))
    if len(constraints := columns[k:]):
        # A clipped output is dear to try. On the clipped car side that added a fifth to the time.
        spare = constraints[~clipped[k:]]
        groups += [constraints, *[spare] * (min(len(constraints), CONSTRAINT_KERNELS) - 1)]
    offers = [(plain, group.tolist()) for group in groups]
    return offers + [(logarithmic, columns.tolist())] * bool(logarithmic.logarithmic.any())


def _trial(
    process: GaussianProcess, y: Array, warps: Warp, clipped: bool, weights: Array
) -> _Trial:
    """The best of the warps, by the geometric mean of the errors, which no outlier can decide."""
    T, known = warps(y[:, None]), (y != 0) | (not clipped)
    if clipped:
        T = _continued(process.precision, T, ~known)
    predicted = warps.inverse(process.left_out(T))[0].clip(0 if clipped else -np.inf)
    misses = abs(predicted - y[:, None])[known] + NEGLIGIBLE * np.ptp(y) + NO_RANGE
    errors = np.nan_to_num(weights[known] @ np.log(misses), nan=np.finfo(float).max)
    return _Trial(errors.min(), errors.argmin(), T[:, errors.argmin()])


def _continued(precision: Array, T: Array, hidden: Array) -> Array:
    """The most likely values at the `hidden` points, given that they lie at or below their own."""
    ceiling, free = T, hidden.copy()
    for _ in range(SWEEPS):
        T, block = ceiling.copy(), precision[np.ix_(free, free)]
        block = block + NEGLIGIBLE * np.diag(block.diagonal())
        T[free] = np.linalg.solve(block, -precision[np.ix_(free, ~free)] @ T[~free])
        if not (above := T[:, 0] > ceiling[:, 0]).any():
            break
        free &= ~above
    return np.minimum(T, ceiling)
