"""Jacobians, with a file for each source. Values always come from plain calls of the problem."""

from .selection import Gradients, check_gradient

__all__ = ["Gradients", "check_gradient"]
