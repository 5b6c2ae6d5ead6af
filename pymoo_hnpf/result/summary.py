"""A result at a glance: as text, and as a notebook's table."""

import html

from ..storage.contents import ResultData


def rows(data: ResultData | None, message: str, seconds: float | None) -> list[tuple[str, str]]:
    if data is None or len(data.sets.X) == 0:
        return [("points", "0"), ("message", message)]
    sets, F = data.sets, data.sets.Y[:, : data.outputs.n_obj]
    lines = [("points", f"{len(F):,}"), ("certified", f"{sets.verdicts.certified.sum():,}")]
    titles = map(str, data.task.names.titles[data.task.names.n_var :])
    lines += [
        (name, f"{f.min():.6g} to {f.max():.6g}") for name, f in zip(titles, F.T, strict=False)
    ]
    lines += [] if seconds is None else [("seconds", f"{seconds:.3g}")]
    return [*lines, ("message", message)]


def as_text(lines: list[tuple[str, str]]) -> str:
    width = max(len(name) for name, _ in lines)
    return "\n".join(f"{name:{width}}  {value}" for name, value in lines)


def as_html(lines: list[tuple[str, str]]) -> str:
    cells = (
        f"<tr><th>{html.escape(name)}</th><td>{html.escape(value)}</td></tr>"
        for name, value in lines
    )
    return f"<table>{''.join(cells)}</table>"
