"""The evaluations that come before a search, and the choice of gradients outside a run."""

import numpy as np

from ..arrays import Array
from .calls import Call, is_stock
from .gateway import Gateway
from .gradients import Gradients
from .gradients.selection import PROBES
from .log import Origin
from .outputs import Outputs
from .ranges import find_ranges
from .sampling import FEWEST, scattered, usable_sample


def prepare(gateway: Gateway, rng: np.random.Generator) -> None:
    if gateway.remaining >= FEWEST:
        _check_shapes(gateway, rng)
    find_ranges(gateway)


def calibrate_near(gradients: Gradients, X: Array, rng: np.random.Generator) -> None:
    """On a small sample and a few of the points of interest."""
    gateway = gradients.gateway
    prepare(gateway, rng)
    X = np.concatenate([gateway.legal(gateway.variables.sample(2 * FEWEST, rng)), X[:PROBES]])
    X, Y = usable_sample(gateway, X, gateway.evaluate(X, Origin.SAMPLE), rng)
    usable = ~np.isnan(Y[:, 0])
    gradients.calibrate(X[usable], Y[usable], rng)


def _check_shapes(gateway: Gateway, rng: np.random.Generator) -> None:
    """Look at what `_evaluate` writes for a few points, before pymoo reshapes it."""
    inner, log = gateway.problem, gateway.log
    while not is_stock(inner, "do") and hasattr(inner, "__object__"):
        inner = inner.__object__
    # A study that goes on with the same seed would draw the same points again.
    own = np.random.default_rng([int(rng.integers(2**32)), log.n_points])
    has_run = (log.trials.origin[log.archive()] != Origin.GIVEN).any()
    if gateway.dispatcher:  # It checks the first answer, so that no worker waits for the others.
        return
    if has_run or gateway.has_own_evaluator or not is_stock(inner, "do", "evaluate"):
        return
    shapes = Outputs.of(inner)
    # A number of rows that equals no declared count tells rows from columns.
    count = 1 if inner.elementwise else min(set(range(2, FEWEST)) - set(shapes.sizes.values()))
    count = gateway.batch_size or count  # a full batch costs no more
    X = scattered(gateway, gateway.variables.moderate_sample(count, own), own)
    X = gateway.affordable(log.unseen(X))
    if len(X) and inner is gateway.problem:
        gateway.run(X, Origin.SETUP, shapes=shapes)
    elif len(X):
        with gateway.paying(X) as call:
            Call(inner, call.points, call.keys, call.kwargs, shapes).run(gateway.catch)
