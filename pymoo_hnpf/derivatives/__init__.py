"""Jacobians, with a file for each source. Values always come from plain calls of the problem."""

from .modes import Mode, Obstacle
from .selection import Gradients, check_gradient

__all__ = ["Gradients", "Mode", "Obstacle", "check_gradient"]
