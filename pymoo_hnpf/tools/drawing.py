"""What the plots of a result and of a comparison share. Importing it loads matplotlib."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

from ..arrays import Array

GREY, ORANGE, BLUE = "#c4c4c4", "#e69f00", "#0060a8"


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
        labelled(ax, [symbol("f", j) for j in shown]).set_title(f"{name}: {len(F):,} points")
    return axes[0]


def scatter(ax: Any, points: Array, **style: Any) -> None:
    if ax.name == "3d":
        ax.computed_zorder, style["depthshade"] = False, False
    ax.scatter(*points.T, linewidths=0, **style)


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
