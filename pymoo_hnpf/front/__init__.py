"""Sets of points: the front, Stage 2's filters, and even spacing."""
