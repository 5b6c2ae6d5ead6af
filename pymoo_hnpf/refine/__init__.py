"""From rough points to a dense front: the corrector, the fill and the exploration."""
