"""Puts the page together from its template, its script, Plotly and the data."""

import json
import re
from importlib.resources import files
from pathlib import Path

from ...arrays import FilePath
from ...storage.contents import ResultData
from .contents import contents

MOST_BYTES = 6_900_000  # docs/reference.md promises under 7 MB.


def write(data: ResultData, path: FilePath) -> None:
    try:
        from plotly.offline import get_plotlyjs
    except ImportError as error:
        raise ImportError("to_html() needs Plotly; install it with: pip install plotly") from error
    if not Path(path).resolve().parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create its folder first.")
    folder = files(__package__)
    own = {kind: (folder / f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js")}
    parts = {"style": own["css"], "plotly": get_plotlyjs(), "script": own["js"]}
    room, share = MOST_BYTES - len("".join([own["html"], *parts.values()]).encode()), 1.0
    while len(text := _as_json(contents(data, share))) > room:
        # A little more than in proportion, since some of the text does not shrink.
        share *= 0.95 * room / len(text)
        if share < 1 / (1 + len(data.sets.X) + len(data.history.trials)):
            raise ValueError("Not even one point fits into a page. Use res.to_frame() instead.")
    parts["data"] = text
    # In one pass, so that no name can be taken for a place in the template.
    page = re.sub(r"/\* (style|plotly|script|data) \*/", lambda found: parts[found[1]], own["html"])
    Path(path).write_text(page, encoding="utf-8", newline="")


def _as_json(value: object) -> str:
    """With no <, nothing in it can end its element."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
