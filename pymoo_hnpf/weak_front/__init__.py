"""Stage 1: the Fritz-John conditions, and the classifier that learns where they hold."""
