"""Dense, even, certified Pareto fronts for pymoo problems."""

from .algorithm import HNPF
from .certification import certify
from .filters import pareto_filter

__all__ = ["HNPF", "certify", "pareto_filter"]
