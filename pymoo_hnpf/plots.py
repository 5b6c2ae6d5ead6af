"""Pictures of a result. Each function draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.spatial import cKDTree

from .arrays import EPS
from .classifier.network import Classifier
from .result.data import ResultData
from .result.result import FrontResult
from .tools.drawing import BLUE, GREY, ORANGE, axes_or_new, checked_columns, labelled, scatter

__all__ = [
    "certificates",
    "loss",
    "objective_space",
    "probability_map",
    "variable_space",
    "weights",
]

GRID = 200


def objective_space(
    res: FrontResult, columns: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """The feasible samples, the weak front and the strong front, in two or three objectives."""
    data = _data(res)
    sets, k = data.sets, data.outputs.n_obj
    return _layers((res.sample_F, sets.weak[1], sets.Y[:, :k]), "f", columns, ax)


def variable_space(
    res: FrontResult, columns: Sequence[int] | None = None, ax: Axes | None = None
) -> Axes:
    """The same points in two or three variables. A `Choice` shows as the index of its option."""
    data = _data(res)
    sets, (X, Y) = data.sets, data.sets.sample
    return _layers((X[data.outputs.feasible(Y)], sets.weak[0], sets.X), "x", columns, ax)


def probability_map(
    res: FrontResult, columns: Sequence[int] = (0, 1), ax: Axes | None = None
) -> Axes:
    """The classifier's probability over two variables, with the front on top.

    Any other variables take their values from the point of the front that is nearest in those two.
    """
    data, classifier = _data(res), _classifier(res)
    variables, front = data.variables, data.sets.X
    shown = checked_columns(columns, variables.n_var, (2,))
    a, b = np.meshgrid(*(np.linspace(variables.low[j], variables.high[j], GRID) for j in shown))
    grid, width = np.column_stack([a.ravel(), b.ravel()]), variables.width[shown]
    X = front[cKDTree(front[:, shown] / width).query(grid / width)[1]]
    X[:, shown] = grid
    ax = axes_or_new(ax)
    probability = classifier.probabilities(X).reshape(a.shape)
    image = ax.pcolormesh(a, b, probability, vmin=0, vmax=1, cmap="Oranges")
    ax.figure.colorbar(image, ax=ax, label="probability of the weak front")
    scatter(ax, front[:, shown], s=3, color=BLUE, label="strong front")
    ax.legend(markerscale=3)
    return labelled(ax, "x", shown)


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
    ax.set(xlabel="$f_1$", ylabel="residual", yscale="log")
    ax.legend()
    return ax


def weights(res: FrontResult, ax: Axes | None = None) -> Axes:
    """The trade-off weights of the certified points along the first objective."""
    sets, ax = _data(res).sets, axes_or_new(ax)
    good = sets.verdicts.certified
    for i, weight in enumerate(sets.verdicts.weights[good].T, start=1):
        ax.scatter(sets.Y[good, 0], weight, s=6, label=f"$f_{{{i}}}$")
    ax.set(xlabel="$f_1$", ylabel="trade-off weight", ylim=(-0.03, 1.03))
    ax.legend(markerscale=2)
    return ax


def _layers(layers: tuple[Any, ...], symbol: str, columns: Sequence[int] | None, ax: Any) -> Axes:
    sizes = (2, 3) if ax is None else (3,) if ax.name == "3d" else (2,)
    shown = checked_columns(columns, layers[-1].shape[1], sizes)
    ax = axes_or_new(ax, len(shown))
    styles = (("samples", GREY, 4), ("weak front", ORANGE, 12), ("strong front", BLUE, 5))
    for points, (name, colour, size) in zip(layers, styles, strict=True):
        scatter(ax, points[:, shown], s=size, color=colour, label=name)
    ax.legend(markerscale=2)
    return labelled(ax, symbol, shown)


def _data(res: FrontResult) -> ResultData:
    if not isinstance(res, FrontResult):
        raise TypeError(
            "These plots take a result of HNPF, WSM or NBI; use pymoo's Scatter for others."
        )
    if res._data is None or res.X is None:
        raise ValueError(f"The result has no points to draw. {res.message}")
    return res._data


def _classifier(res: FrontResult) -> Classifier:
    classifier = _data(res).classifier
    if classifier is None:
        raise ValueError("The result has no classifier; run HNPF with classifier=True.")
    return classifier
