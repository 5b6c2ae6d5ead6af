"""Searches a landscape for its front: evolution spreads points over it, and the corrector
finishes those that are likely to be evaluated."""

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array
from ..corrector.sqp import FIRST_RADIUS, Corrector
from ..corrector.tasks import MILD_AUGMENTATION, Starts
from ..evolution.variation import crossed, hopped, with_transfers
from ..front.filters import augmented, pareto_filter, pareto_ranks
from ..front.spacing import span_of, thin
from .landscape import Landscape, ModelGradients

# The search goes on from one round to the next, so each round needs only a little of it.
GENERATIONS, BROOD, SURVIVORS, FEWEST_SURVIVORS = 5, 150, 100, 8
NEIGHBOURS = 6  # those around a point of a surface
BEYOND = 0.7  # how far a blend may overshoot its parent, to extend the front
DECADES, FINEST_HOP = 2, 1e-3  # random steps span these orders below the trust radius
OUTLIER_AUGMENTATION = 1e-4  # a model's error alone can make a far outlier look non-dominated
NEARLY_EQUAL = 0.02  # in an equality's unit; evolution cannot meet one, and the corrector will
# The model is wrong by more than this long before the corrector has converged further.
CORRECTOR_STEPS, CORRECTOR_TOL = 8, 1e-3
WAYPOINTS = (1, 3)  # early iterates are kept too, in case the last lie outside the trust region


def evolved(
    landscape: Landscape, X: Array, scale: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Points of the model's front and their predicted outputs, from the starts `X`."""
    Y = landscape(X)
    for _ in range(GENERATIONS):
        brood = landscape.trusted(_offspring(landscape, X, rng))
        X, Y = np.concatenate([X, brood]), np.concatenate([Y, landscape(brood)])
        rows = survivors(landscape, Y, scale, SURVIVORS)
        X, Y = X[rows], Y[rows]
    return X, Y


def survivors(landscape: Landscape, Y: Array, scale: Array, count: int) -> Array:
    """An even spread of the feasible non-dominated rows, and the next best if those are few."""
    allowed = np.repeat([0, NEARLY_EQUAL], [landscape.outputs.n_ieq, landscape.outputs.n_eq])
    violation = np.maximum(landscape.violation(Y) - allowed, 0).sum(axis=1)
    F, rows = landscape.objectives(Y), np.flatnonzero(violation == 0)
    rows = rows[pareto_filter(augmented(F[rows] / scale, OUTLIER_AUGMENTATION))]
    if len(rows) > count:
        rows = rows[thin(F[rows] / span_of(F[rows]), count)]
    if len(rows) < FEWEST_SURVIVORS:
        rows = np.union1d(rows, np.lexsort((pareto_ranks(F), violation))[:FEWEST_SURVIVORS])
    return rows


def _offspring(landscape: Landscape, X: Array, rng: np.random.Generator) -> Array:
    """Blends of neighbours, which fill the front, then crossovers, hops and random steps."""
    variables, count = landscape.gateway.variables, BROOD // 4
    parents = np.concatenate([X, landscape.centres[:FEWEST_SURVIVORS]])
    A, B, C, D, E = parents[rng.integers(len(parents), size=(5, count))]
    order = cdist(variables.unit(A), variables.unit(parents)).argsort(axis=1)
    near = parents[order[np.arange(count), rng.integers(min(NEIGHBOURS, len(parents)), size=count)]]
    blend = rng.uniform(-BEYOND, 1, (count, 1)) * (near - A) * ~variables.unordered
    length = landscape.radius * 10 ** rng.uniform(-DECADES, 0, (count, 1))
    moving = (rng.random(E.shape) < rng.uniform(0.2, 1, (count, 1))) & ~variables.unordered
    step = variables.width * rng.normal(size=E.shape) * length * moving
    hops = hopped(variables, D, FINEST_HOP, np.empty(0), rng)
    brood = np.concatenate([A + blend, crossed(variables, B, C, rng), hops, E + step])
    return with_transfers(variables, np.concatenate([A, B, D, E]), brood, rng)


def corrected(landscape: Landscape, X: Array, reference: Array, scale: Array) -> Array:
    """The corrector's iterates on the model, from `X` towards the `reference` points."""
    corrector, found = Corrector(ModelGradients(landscape), CORRECTOR_TOL), []
    tasks = corrector.begin(Starts.of(X, reference, scale, 0, MILD_AUGMENTATION, rough=True))
    tasks.radius[:] = min(landscape.radius, FIRST_RADIUS)
    for step in range(CORRECTOR_STEPS):
        corrector, tasks, ended = corrector.advance(tasks)
        found += [part.X for part in ([*ended, tasks] if step in WAYPOINTS else ended)]
        if len(tasks) == 0:
            break
    return landscape.trusted(np.concatenate([*found, tasks.X]))
