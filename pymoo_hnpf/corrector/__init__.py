"""Moves points onto the Fritz-John manifold by sequential quadratic programming."""
