"""Pictures of what the model has learned. One that it cannot back says so instead."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import setp
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ..arrays import Array, one_blas_thread
from ..error_state import muted
from ..result.insight import Insight
from .drawing import BLUE, GREY, as_label, checked_columns, coordinates, mark_variables

MOST_BARS = 15  # More names would overlap in a figure of the default size.
MOST_PANELS = 6  # This many fit across a screen.
PANEL = 2.6  # Each is this many inches wide and high.


@muted()
def importance(insight: Insight, ax: Axes) -> Axes:
    names, shown = insight.data.task.names, _foremost(insight, MOST_BARS)
    titles, height = _objectives(insight), 0.8 / len(insight.importance)
    for i, shares in enumerate(insight.importance):
        label = titles[i] + ": the model does not predict it" * bool(insight.complaints[i])
        places = np.arange(len(shown)) + (i - (len(titles) - 1) / 2) * height
        ax.barh(places, np.nan_to_num(shares[shown]), height, label=label)
    ax.set_yticks(range(len(shown)), [as_label(names.titles[j]) for j in shown])
    ax.set(xlabel="share of the effects", ylabel="variable")
    ax.set(xlim=(0, None), ylim=(len(shown) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="lower right")
    return ax


@muted()
def effects(insight: Insight, columns: Sequence[int] | None) -> Array:
    space, names, titles = insight.data.task.space, insight.data.task.names, _objectives(insight)
    shown = _foremost(insight, MOST_PANELS) if columns is None else columns
    shown = checked_columns(shown, space.n_var, tuple(range(1, MOST_PANELS + 1)))
    grid = _panels(len(titles), len(shown), sharex="col", sharey="row")
    for j, column in zip(shown, grid.T, strict=True):
        with one_blas_thread():
            X, means = insight.effect(j)
        places = coordinates(replace(space, conditions=()), X, column[0])[:, j]
        style = "o" if space.unordered[j] else "o-" if space.discrete[j] else "-"
        for ax, mean, complaint in zip(column, means.T, insight.complaints, strict=True):
            if complaint is None:
                ax.plot(places, mean, style, color=BLUE, markersize=4)
        mark_variables(column[-1], space, [j])
        if space.unordered[j]:  # A panel is too narrow for names side by side.
            column[-1].tick_params(axis="x", labelrotation=90)
            setp(column[-1].get_xticklabels(), ha="right", va="center", rotation_mode="anchor")
        column[-1].set_xlabel(as_label(names.titles[j]))
    for ax, title, complaint in zip(grid[:, 0], titles, insight.complaints, strict=True):
        ax.set_ylabel(title)
        if complaint:
            text = as_label(textwrap.fill(complaint, 22))
            ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
            ax.set_yticks([])
    return grid


@muted()
def validation(insight: Insight) -> Array:
    with one_blas_thread():
        found, titles = insight.validation, _objectives(insight)
    (row,) = _panels(1, len(titles), size=1.4 * PANEL)
    for i, (ax, title) in enumerate(zip(row, titles, strict=True)):
        measured, bars = found.measured[:, i], 2 * found.deviation[:, i]
        ax.errorbar(measured, found.predicted[:, i], bars, fmt=".", color=BLUE, ecolor=GREY)
        ax.axline((np.nanmean(measured),) * 2, slope=1, color="black", linewidth=0.8)
        ax.set(xlabel=f"{title}, measured", ylabel="predicted ± 2 deviations")
        ax.set_title(f"R² {found.r2[i]:.2f}, {found.covered[i]:.0%} covered")
    return np.asarray(row)


def _foremost(insight: Insight, count: int) -> list[int]:
    with one_blas_thread():
        largest = np.nan_to_num(insight.importance).max(axis=0)
    return list(np.argsort(-largest, kind="stable")[:count].tolist())


def _objectives(insight: Insight) -> list[str]:
    names = insight.data.task.names
    return list(map(as_label, names.titles[names.n_var :][: names.outputs.n_obj]))


def _panels(rows: int, columns: int, size: float = PANEL, **shared: Any) -> Array:
    figure = plt.figure(figsize=(size * columns + 0.6, size * rows + 0.4), layout="constrained")
    return np.asarray(figure.subplots(rows, columns, squeeze=False, **shared))
