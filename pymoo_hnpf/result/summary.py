"""A result at a glance: as text, as a notebook's table, and as a pandas table."""

import html
from typing import Any

import numpy as np
from pymoo.core.population import Population

from .data import ResultData

OWN_COLUMNS = {"certified", "residual", "weights"}


def rows(data: ResultData | None, message: str, seconds: float | None) -> list[tuple[str, str]]:
    if data is None or len(data.sets.X) == 0:
        return [("points", "0"), ("message", message)]
    sets, F = data.sets, data.sets.Y[:, : data.outputs.n_obj]
    lines = [("points", f"{len(F):,}"), ("certified", f"{sets.verdicts.certified.sum():,}")]
    lines += [(f"f{i}", f"{f.min():.6g} to {f.max():.6g}") for i, f in enumerate(F.T, start=1)]
    lines += [] if seconds is None else [("seconds", f"{seconds:.3g}")]
    return [*lines, ("message", message)]


def as_text(lines: list[tuple[str, str]]) -> str:
    width = max(len(name) for name, _ in lines)
    return "\n".join(f"{name:{width}}  {value}" for name, value in lines)


def as_html(lines: list[tuple[str, str]]) -> str:
    cells = (f"<tr><th>{name}</th><td>{html.escape(value)}</td></tr>" for name, value in lines)
    return f"<table>{''.join(cells)}</table>"


def as_frame(data: ResultData, points: Population | None) -> Any:
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("to_frame() needs pandas; install it with: pip install pandas") from error
    sets, variables = data.sets, data.variables
    X = variables.decode(sets.X)
    columns: list[tuple[Any, Any]] = _numbered("x", X) if variables.declared is None else []
    columns += [(name, [x[name] for x in X]) for name in variables.declared or ()]
    for symbol, block in zip("fgh", data.outputs.split(sets.Y), strict=True):
        columns += _numbered(symbol, block)
    verdicts = sets.verdicts
    columns += [("certified", verdicts.certified), ("residual", verdicts.residual)]
    columns += _numbered("w", verdicts.weights) + _extras([] if points is None else list(points))
    table: dict[Any, Any] = {}
    for name, values in columns:
        while name in table:  # the user's own names come first, and keep their places
            name = f"{name}_"
        table[name] = values
    return pd.DataFrame(table)


def _numbered(symbol: str, block: Any) -> list[tuple[Any, Any]]:
    return [(f"{symbol}{i}", column) for i, column in enumerate(block.T, start=1)]


def _extras(points: list[Any]) -> list[tuple[Any, Any]]:
    """One column for each additional entry of `out`; an array stays whole in its cell."""
    names = {name for point in points for name in point.evaluated} - set("FGH") - OWN_COLUMNS
    cells = {name: [point.get(name) for point in points] for name in sorted(names)}
    return [
        (name, [v.item() if isinstance(v, np.ndarray) and v.size == 1 else v for v in values])
        for name, values in cells.items()
    ]
