"""Pictures of a result. Each function draws on any `ax`, or a new figure, and returns the axes."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.spatial import cKDTree

from .arrays import EPS, VALUES_PER_BATCH, Array
from .classifier.mapping import FrontMap
from .classifier.network import Classifier
from .result.binding import binding
from .result.insight import Insight
from .result.progress import hypervolumes
from .result.result import FrontResult
from .storage.contents import ResultData
from .task import Space
from .tools import insight_plots
from .tools.drawing import (
    BLUE,
    GREY,
    ORANGE,
    as_label,
    axes_or_new,
    checked_columns,
    coordinates,
    labelled,
    mark_variables,
    scatter,
    symbol,
)

__all__ = [
    "certificates",
    "effects",
    "importance",
    "loss",
    "multipliers",
    "objective_space",
    "probability_map",
    "progress",
    "validation",
    "variable_space",
    "weights",
]

FINEST_GRID = 400  # The map's band is a hundredth of the range, and so gets four cells.
COARSEST_GRID = 60  # With many variables the grid shrinks to save memory, down to this.
MARKERS = "os^vD"
TRIED = 8  # At each place of a projection, this many settings of the other variables are tried.


def objective_space(
    res: FrontResult, columns: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """The feasible samples, the weak front and the strong front, in two or three objectives."""
    data = _data(res)
    sets, k = data.sets, data.outputs.n_obj
    return _layers((res.sample_F, sets.weak[1], sets.Y[:, :k]), _labels(data, "f"), columns, ax)


def variable_space(
    res: FrontResult, columns: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """The same points in two or three variables. One with an inactive variable is left out."""
    data = _data(res)
    sets, (X, Y), space = data.sets, data.sets.sample, data.task.space
    layers = X[data.outputs.feasible(Y)], sets.weak[0], sets.X
    return _layers(layers, _labels(data, "x"), columns, ax, space)


def probability_map(
    res: FrontResult, columns: Sequence[int] = (0, 1), ax: Axes | None = None
) -> Axes:
    """The classifier's probability that a point is on the front, over two variables.

    With more variables it is a projection: the largest probability that the others can give, as
    tried with their values at the nearest points of the front. With one it is a curve.
    """
    data, classifier = _data(res), _classifier(res)
    space, front = data.task.space, data.sets.X
    if space.n_var == 1:
        return _probability_curve(data, classifier, axes_or_new(ax))
    shown = checked_columns(columns, space.n_var, (2,))
    size = int(np.clip(np.sqrt(VALUES_PER_BATCH / space.n_var), COARSEST_GRID, FINEST_GRID))
    U = np.zeros((size**2, space.n_var))
    U[:, shown] = np.reshape(np.meshgrid(*[np.linspace(0, 1, size)] * 2), (2, -1)).T
    grid, mesh = space.from_unit(U)[:, shown], (_mesh(space, j, size) for j in shown)
    projected = space.n_var > len(shown)
    ranks = range(1, min(len(front), TRIED if projected else 1) + 1)
    probability = np.zeros(len(grid))
    for nearest in cKDTree(space.unit(front)[:, shown]).query(U[:, shown], ranks)[1].T:
        X = front[nearest]
        X[:, shown] = grid
        probability = np.maximum(probability, classifier.probabilities(X))
    ax = axes_or_new(ax)
    image = ax.pcolormesh(*mesh, probability.reshape(size, size), vmin=0, vmax=1, cmap="Oranges")
    label = "probability of the front" + ",\nlargest over the other variables" * projected
    ax.figure.colorbar(image, ax=ax, label=label)
    scatter(ax, coordinates(space, front, ax)[:, shown], s=1, color=BLUE, label="strong front")
    mark_variables(ax, space, shown)
    ax.legend(markerscale=5, loc="upper right")
    return labelled(ax, [_labels(data, "x")[j] for j in shown])


def progress(res: FrontResult, ax: Axes | None = None) -> Axes:
    """The hypervolume of all that had been evaluated, against the number of evaluations.

    Objectives are scaled to the final front's range. A curve that still rises asks for more budget.
    Under noise it follows the estimates.
    """
    data, ax = _data(res), axes_or_new(ax)
    if not data.history.evaluations.order.any():
        raise ValueError(
            "The result holds no evaluations of its own, as with a file of version 1 or an entry of"
            " the history. Plot the result of a run."
        )
    counts, volumes = hypervolumes(data)
    ax.plot(counts, volumes, color=BLUE, drawstyle="steps-post")
    ax.set(xlabel="evaluations", ylabel="hypervolume")
    return ax


def loss(res: FrontResult, ax: Axes | None = None) -> Axes:
    """The classifier's training and validation loss, by L-BFGS iteration or by epoch."""
    history, ax = _classifier(res).history, axes_or_new(ax)
    for (name, values), colour in zip(history.items(), (BLUE, ORANGE), strict=True):
        ax.semilogy(np.arange(1, len(values) + 1), values, ".-", color=colour, label=name)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="iteration or epoch", ylabel="cross-entropy")
    ax.legend()
    return ax


def certificates(res: FrontResult, ax: Axes | None = None) -> Axes:
    """Each point's Fritz-John residual along the first objective; an unknown one is drawn at 1."""
    data, ax = _data(res), axes_or_new(ax)
    verdicts, f1 = data.sets.verdicts, data.sets.Y[:, 0]
    residual, good = verdicts.residual.clip(EPS, 1), verdicts.certified
    for rows, colour, name in ((good, BLUE, "certified"), (~good, ORANGE, "uncertified")):
        ax.scatter(f1[rows], residual[rows], s=6, color=colour, label=f"{name} ({rows.sum()})")
    ax.axhline(data.tol, color="black", linestyle="--", linewidth=1, label="tol")
    ax.set(xlabel=_labels(data, "f")[0], ylabel="residual", yscale="log")
    ax.legend()
    return ax


def weights(res: FrontResult, ax: Axes | None = None) -> Axes:
    """The trade-off weights of the certified points along the first objective."""
    sets, labels, ax = _data(res).sets, _labels(_data(res), "f"), axes_or_new(ax)
    good = sets.verdicts.certified
    for label, weight in zip(labels, sets.verdicts.weights[good].T, strict=True):
        ax.scatter(sets.Y[good, 0], weight, s=6, label=label)
    ax.set(xlabel=labels[0], ylabel="trade-off weight", ylim=(-0.03, 1.03))
    ax.legend(markerscale=2)
    return ax


def multipliers(res: FrontResult, ax: Axes | None = None) -> Axes:
    """The prices of the binding constraints at the certified points, along the first objective."""
    data, ax = _data(res), axes_or_new(ax)
    good, k, names = data.sets.verdicts.certified, data.outputs.n_obj, data.task.names
    prices, binds = data.sets.verdicts.multipliers[good], binding(data)[good]
    for j, marker in zip(np.flatnonzero(binds.any(axis=0)), cycle(MARKERS), strict=False):
        label = as_label(names.titles[names.n_var + k + j])
        ax.scatter(data.sets.Y[good, 0], prices[:, j], s=8, marker=marker, label=label)
    if not binds.any():
        ax.plot(data.sets.Y[good, 0], np.zeros(good.sum()), color=GREY, label="no constraint binds")
    ax.set(xlabel=_labels(data, "f")[0], ylabel="price")
    ax.legend(markerscale=2)
    return ax


def importance(res: FrontResult, ax: Axes | None = None) -> Axes:
    """Each variable's share of the effects on each objective, for the 15 that matter most."""
    return insight_plots.importance(_insight(res), axes_or_new(ax))


def effects(res: FrontResult, columns: Sequence[int] | None = None) -> Array:
    """How each objective answers to each of these variables, on average over the others.

    By default they are the six that matter most. It returns a row of axes for each objective.
    """
    return insight_plots.effects(_insight(res), columns)


def validation(res: FrontResult) -> Array:
    """Predictions of evaluations that were left out, against those. Each objective has its axes."""
    return insight_plots.validation(_insight(res))


def _insight(res: FrontResult) -> Insight:
    _data(res)
    return res._insight


def _probability_curve(data: ResultData, classifier: Classifier | FrontMap, ax: Axes) -> Axes:
    space = data.task.space
    X, front = (
        space.from_unit(np.linspace([0], [1], FINEST_GRID)),
        coordinates(space, data.sets.X, ax),
    )
    ax.plot(_mesh(space, 0, FINEST_GRID), classifier.probabilities(X), color=ORANGE)
    mark_variables(ax, space, [0])
    ax.scatter(front[:, 0], np.zeros(len(front)), s=1, color=BLUE, label="strong front")
    ax.set(xlabel=_labels(data, "x")[0], ylabel="probability of the front")
    ax.legend(markerscale=5)
    return ax


def _mesh(space: Space, j: int, size: int) -> Any:
    """Even places along a variable's axis."""
    if j in space.choices:
        return np.linspace(space.even.low[j], space.even.high[j], size)
    return (np.geomspace if j in space.logarithmic else np.linspace)(
        space.low[j], space.high[j], size
    )


def _layers(
    layers: tuple[Any, ...],
    labels: list[str],
    columns: Sequence[int] | None,
    ax: Any,
    space: Space | None = None,
) -> Axes:
    sizes = (2, 3) if ax is None else (3,) if ax.name == "3d" else (2,)
    shown = checked_columns(columns, layers[-1].shape[1], sizes)
    ax = axes_or_new(ax, len(shown))
    styles = (("samples", GREY, 4), ("weak front", ORANGE, 12), ("strong front", BLUE, 5))
    for points, (name, colour, size) in zip(layers, styles, strict=True):
        points = coordinates(space, points, ax) if space else points
        scatter(ax, points[:, shown], s=size, color=colour, label=name)
    if space:
        mark_variables(ax, space, shown)
    ax.legend(markerscale=2)
    return labelled(ax, [labels[j] for j in shown])


def _labels(data: ResultData, letter: str) -> list[str]:
    """Of the variables, "x", or of the objectives, "f"."""
    names, n = data.task.names, data.task.names.n_var
    own = names.given[n : n + data.outputs.n_obj]
    if letter == "x":
        own = tuple(names.titles[:n]) if data.task.space.declared else names.given[:n]
    return [symbol(letter, j) if name is None else as_label(name) for j, name in enumerate(own)]


def _data(res: FrontResult) -> ResultData:
    if not isinstance(res, FrontResult):
        raise TypeError(
            "These plots take a result of HNPF, WSM or NBI; use pymoo's Scatter for others."
        )
    if res.X is None:
        raise ValueError(f"The result has no points to draw. {res.message}")
    return res._data


def _classifier(res: FrontResult) -> Classifier | FrontMap:
    classifier = _data(res).classifier
    if classifier is None:
        raise ValueError("The result has no classifier; run HNPF with classifier=True.")
    return classifier
