"""What the plots of a result and of a comparison share. Importing it loads matplotlib."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..arrays import Array
from ..task import Space
from ..wording import counted

GREY, ORANGE, BLUE = "#c4c4c4", "#e69f00", "#0060a8"
LONGEST_TICK = 20
MOST_TICKS = 25  # More options would overlap on an axis of the default size.
ROW_OF_TICKS = 50  # This many characters fit side by side under it.


def side_by_side(fronts: dict[str, Array], reference: Array) -> Array:
    """One panel for each front, over the reference, in the first two or three objectives."""
    shown = checked_columns(None, reference.shape[1], (2, 3))
    size, style = (3.2 * len(fronts), 3.3), {"projection": "3d" if len(shown) == 3 else None}
    shared: dict[str, Any] = dict.fromkeys(("sharex", "sharey"), len(shown) == 2)
    grid: dict[str, Any] = {"squeeze": False, "layout": "constrained", "subplot_kw": style}
    _, axes = plt.subplots(1, len(fronts), figsize=size, **grid, **shared)
    for ax, (name, F) in zip(axes[0], fronts.items(), strict=True):
        scatter(ax, reference[:, shown], s=2, color=GREY)
        scatter(ax, F[:, shown], s=5, color=BLUE)
        labelled(ax, [symbol("f", j) for j in shown]).set_title(
            f"{name}: {counted(len(F), 'point')}"
        )
    return axes[0]


def scatter(ax: Any, points: Array, **style: Any) -> None:
    if ax.name == "3d":
        ax.computed_zorder, style["depthshade"] = False, False
    ax.scatter(*points.T, linewidths=0, **style)


def coordinates(space: Space, X: Array, ax: Any) -> Array:
    """Options stand in their order. In three dimensions, matplotlib has no logarithmic axes."""
    drawn, choices = np.where(space.active(X), X, np.nan), list(space.choices)
    drawn[:, choices] = np.where(space.active(X), space.position(X), np.nan)[:, choices]
    if ax.name == "3d":
        drawn[:, list(space.logarithmic)] = np.log10(drawn[:, list(space.logarithmic)])
    return drawn


def mark_variables(ax: Any, space: Space, shown: list[int]) -> None:
    """Give the axes the ticks that suit `coordinates`."""
    for letter, j in zip("xyz", shown, strict=False):
        axis = getattr(ax, f"{letter}axis")
        if j in space.choices:
            options = space.choices[j].options
            codes = getattr(space.axes.get(j), "codes", range(len(options)))
            texts = [as_label(_shortened(str(options[code]))) for code in codes]
            every = 1 + len(texts) // MOST_TICKS
            is_crowded = letter == "x" and sum(map(len, texts[::every])) > ROW_OF_TICKS
            slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
            axis.set_ticks(range(0, len(texts), every), texts[::every], **slant)
        elif j in space.logarithmic and ax.name == "3d":
            axis.set_major_locator(MaxNLocator(4, integer=True))
            axis.set_major_formatter(lambda exponent, _: f"$10^{{{exponent:.2g}}}$")
        elif j in space.logarithmic:
            ax.set(**{f"{letter}scale": "log"})


def checked_columns(columns: Sequence[int] | None, count: int, sizes: tuple[int, ...]) -> list[int]:
    shown = list(range(min(count, max(sizes))) if columns is None else columns)
    if len(shown) not in sizes or not all(0 <= j < count for j in shown):
        raise ValueError(
            f"columns={shown} cannot be drawn; this plot takes {' or '.join(map(str, sizes))}"
            f" indices below {count}."
        )
    return shown


def axes_or_new(ax: Axes | None, dimensions: int = 2) -> Axes:
    if ax is not None:
        return ax
    projection = "3d" if dimensions == 3 else None
    return plt.figure(layout="constrained").add_subplot(projection=projection)


def labelled(ax: Axes, labels: list[str]) -> Axes:
    ax.set(**{f"{axis}label": label for axis, label in zip("xyz", labels, strict=False)})
    return ax


def symbol(letter: str, index: int) -> str:
    return f"${letter}_{{{index + 1}}}$"


def as_label(name: object) -> str:
    """Matplotlib would read dollars as a formula, and hide a label that starts with _."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _shortened(text: str) -> str:
    return text if len(text) <= LONGEST_TICK else text[: LONGEST_TICK - 1] + "…"
