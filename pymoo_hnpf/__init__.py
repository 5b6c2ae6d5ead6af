"""Dense, even, certified Pareto fronts for pymoo problems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .algorithm import HNPF
from .front.filters import pareto_filter, plane_filter
from .result.result import load_result

if TYPE_CHECKING:
    from . import plots
    from .tools.certification import certify
    from .tools.comparison import compare
    from .tools.others import NBI, WSM
    from .tools.torch_problem import TorchProblem

__all__ = [
    "HNPF",
    "NBI",
    "WSM",
    "TorchProblem",
    "certify",
    "compare",
    "load_result",
    "pareto_filter",
    "plane_filter",
    "plots",
]
# Users time the whole script, so what a run does not need is imported on first use. The same goes
# for the imports within functions elsewhere.
_TOOLS = {
    "NBI": "others",
    "WSM": "others",
    "TorchProblem": "torch_problem",
    "certify": "certification",
    "compare": "comparison",
}


def __getattr__(name: str) -> Any:
    if name in _TOOLS:
        return getattr(import_module(f".tools.{_TOOLS[name]}", __name__), name)
    if name == "plots":
        return import_module(".plots", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
