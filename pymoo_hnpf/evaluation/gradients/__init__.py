"""Jacobians, with a file for each source. Values always come from plain calls of the problem."""

from .selection import SOURCES, Gradients

__all__ = ["SOURCES", "Gradients"]
