"""Jacobians, with a file for each source. Values always come from plain calls of the problem."""

from .selection import Gradients, check_gradient
from .slopes import Slopes
from .source import Mode, Obstacle
