"""Dense, even, certified Pareto fronts for pymoo problems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .algorithm import HNPF, NBI, WSM
from .front.filters import pareto_filter, plane_filter
from .result.result import load_result
from .tools.certification import certify
from .tools.comparison import compare

if TYPE_CHECKING:
    from . import plots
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


def __getattr__(name: str) -> Any:
    # torch and matplotlib take seconds to import, so they wait until they are needed.
    if name == "TorchProblem":
        return import_module(".tools.torch_problem", __name__).TorchProblem
    if name == "plots":
        return import_module(".plots", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
