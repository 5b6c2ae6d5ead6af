"""Puts the page together from its template, its scripts and the data."""

import json
import re
from importlib.resources import files
from pathlib import Path

from ...arrays import FilePath
from ...storage.contents import ResultData
from ..insight import Insight
from .contents import contents
from .overview import overview

MOST_BYTES = 6_900_000  # The manual promises under 7 MB, which an email can carry.
# Each of these modules imports only from those before it.
SCRIPTS = "data text dom selection scale frame scatter parallel limits table prices design run main"


def write(data: ResultData, insight: Insight, path: FilePath) -> None:
    if not Path(path).resolve().parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create its folder first.")
    template, parts = _read("page.html"), {"style": _read("page.css"), "script": _script()}
    room, share = MOST_BYTES - len("".join([template, *parts.values()]).encode()), 1.0
    whole_run = overview(data, insight)
    while len(text := _as_json(whole_run | contents(data, share))) > room:
        # A little more than in proportion, since some of the text does not shrink.
        share *= 0.95 * room / len(text)
        if share < 1 / (1 + len(data.sets.X) + len(data.history.trials)):
            raise ValueError("Not even one point fits into a page. Use res.to_frame() instead.")
    parts["data"] = text
    # In one pass, so that no name can be taken for a place in the template.
    page = re.sub(r"/\* (style|script|data) \*/", lambda found: parts[found[1]], template)
    Path(path).write_text(page, encoding="utf-8", newline="")


def _script() -> str:
    """One module, as a page that is a single file can import none."""
    modules = "".join(_read(f"scripts/{name}.js") for name in SCRIPTS.split())
    return re.sub(r"^import [^;]*;\n|^export ", "", modules, flags=re.MULTILINE)


def _read(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")


def _as_json(value: object) -> str:
    """With no <, nothing in it can end its element."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
