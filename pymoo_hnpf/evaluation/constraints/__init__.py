"""Constraints that the user adds to a problem: known ones, and caps on the objectives."""
