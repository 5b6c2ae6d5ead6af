"""Searches a landscape for its front: evolution spreads points over it, and the corrector
finishes those that are likely to be evaluated."""

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import NEIGHBOURS, SAMPLED_POINTS, Array, Rng
from ..corrector.sqp import Corrector
from ..corrector.tasks import MILD_AUGMENTATION, Starts
from ..evolution.variation import Operator, varied
from ..front.filters import augmented, pareto_filter, pareto_ranks
from ..front.spacing import span_of, thin
from .acquisition import resolution
from .landscape import Landscape, ModelSlopes

# The search goes on from one round to the next, so each round needs only this many generations.
GENERATIONS = 5
OFFSPRING = 37  # Each operator makes this many offspring in a generation.
# Where the model's front has fewer points, the next best ones make up this number.
FEWEST_SURVIVORS = 8
# A model's error alone can make a far outlier look non-dominated. This augmentation drops it.
OUTLIER_AUGMENTATION = 1e-4
# Evolution cannot meet an equality. About one random point in 50 comes within this of its unit.
NEARLY_EQUAL = 0.02
# The corrector takes this many steps on the model, which is too inexact to be worth more.
CORRECTOR_STEPS = 8
CORRECTOR_TOL = 1e-3  # For the same reason it has this loose tolerance.
WEIGHTS = 40  # A list of candidates is ranked for this many trade-offs.
VIOLATION = 1e3  # It puts a candidate that breaks a constraint behind all that do not.


def evolved(landscape: Landscape, X: Array, scale: Array, rng: Rng) -> tuple[Array, Array]:
    """Points of the model's front and their predicted outputs, from the starts `X`."""
    Y = landscape(X)
    for _ in range(GENERATIONS):
        brood = landscape.projected(_offspring(landscape, X, rng))
        X, Y = np.concatenate([X, brood]), np.concatenate([Y, landscape(brood)])
        rows = survivors(landscape, Y, scale, resolution(len(scale)))
        X, Y = X[rows], Y[rows]
    return X, Y


def shortlisted(landscape: Landscape, taken: Array, scale: Array, count: int, rng: Rng) -> Array:
    """The best of the task's candidates that are not `taken`, for each of some random weights."""
    listed, outputs = landscape.task.candidates, landscape.task.outputs
    assert listed is not None
    X = np.delete(listed.X, (rows := listed.find(taken))[rows >= 0], axis=0)
    if len(X) <= SAMPLED_POINTS:
        return X
    Y = np.concatenate(list(map(landscape.surrogate, np.array_split(X, len(X) // SAMPLED_POINTS))))
    F, Y = landscape.objectives(Y), Y + landscape.margin
    excess = np.c_[outputs.violation(Y), (F - landscape.task.added.caps).clip(0) / scale]
    P, penalty = (
        ((F - F.min(axis=0)) / scale).T,
        excess.sum(axis=1) + VIOLATION * excess.any(axis=1),
    )
    weights = np.r_[np.eye(len(P)), rng.dirichlet(np.ones(len(P)), WEIGHTS)] + OUTLIER_AUGMENTATION
    each = min(max(count, FEWEST_SURVIVORS), len(X) - 1)
    scores = ((w[:, None] * P).max(axis=0) + penalty for w in weights)
    return X[np.unique([score.argpartition(each)[:each] for score in scores])]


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


def _offspring(landscape: Landscape, X: Array, rng: Rng) -> Array:
    """Blends fill the front, so their mates are neighbours. The other operators take any."""
    space, brood = landscape.task.space, []
    pool = np.concatenate([X, landscape.centres[:FEWEST_SURVIVORS]])
    for operator in Operator.MUTATION, Operator.CROSSOVER, Operator.DIFFERENCE, Operator.BLEND:
        parents, mates = pool[rng.integers(len(pool), size=(2, OFFSPRING))]
        if operator is Operator.BLEND:
            nearest = cdist(space.unit(parents), space.unit(pool)).argsort(axis=1)
            rank = rng.integers(min(NEIGHBOURS, len(pool)), size=OFFSPRING)
            mates = pool[nearest[np.arange(OFFSPRING), rank]]
        brood.append(varied(space, operator, parents, mates, rng, CORRECTOR_TOL))
    return np.concatenate(brood)


def corrected(landscape: Landscape, X: Array, reference: Array, scale: Array) -> Array:
    """The corrector's iterates on the model, from `X` towards the `reference` points."""
    corrector, found = Corrector(ModelSlopes(landscape), CORRECTOR_TOL), []
    tasks = corrector.begin(Starts.of(X, reference, scale, 0, MILD_AUGMENTATION, distant=True))
    for step in range(CORRECTOR_STEPS):
        corrector, tasks, ended = corrector.advance(tasks)
        # Every second iterate is kept too. Without them the model holds on to DAS-CMOP5 for about
        # 6,700 evaluations in place of 1,500 (medians of five seeds).
        found += [part.X for part in ([*ended, tasks] if step % 2 else ended)]
        if len(tasks) == 0:
            break
    return np.concatenate([*found, tasks.X])
