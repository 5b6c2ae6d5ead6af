"""Classical scalarisations, solved with SciPy on the same evaluation layer as HNPF."""

from .algorithms import NBI, WSM

__all__ = ["NBI", "WSM"]
