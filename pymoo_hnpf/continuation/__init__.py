"""Follows a front of two objectives from one end to the other, with exact gradients."""
