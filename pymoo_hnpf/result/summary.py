"""A result at a glance: as text, and as a notebook's table."""

import html

from ..storage.contents import ResultData


def rows(data: ResultData, seconds: float | None) -> list[tuple[str, str]]:
    if len(data.sets.X) == 0:
        return [("points", "0"), ("message", data.message)]
    sets, F = data.sets, data.sets.Y[:, : data.outputs.n_obj]
    lines = [("points", f"{len(F):,}"), ("certified", f"{sets.verdicts.certified.sum():,}")]
    titles = map(str, data.task.names.titles[data.task.names.n_var :])
    ranges = (f"{f.min():.6g} to {f.max():.6g}" for f in F.T)
    lines += zip(titles, ranges, strict=False)
    lines += [] if seconds is None else [("seconds", f"{seconds:.3g}")]
    return [*lines, ("message", data.message)]


def as_text(lines: list[tuple[str, str]]) -> str:
    width = max(len(name) for name, _ in lines)
    return "\n".join(f"{name:{width}}  {value}" for name, value in lines)


def as_html(lines: list[tuple[str, str]]) -> str:
    cells = ("<tr><th>{}</th><td>{}</td></tr>".format(*map(html.escape, line)) for line in lines)
    return f"<table>{''.join(cells)}</table>"
