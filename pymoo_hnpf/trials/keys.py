"""Tells equal points from others, quickly."""

import numpy as np

from ..arrays import Array


def keys_of(X: Array) -> list[bytes]:
    """Equal for equal points. Adding zero makes -0.0 into 0.0."""
    rows = np.ascontiguousarray(X + 0.0)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel().tolist()


def may_repeat(X: Array) -> bool:
    """False only if all rows differ, which their shadows on one line mostly show."""
    shadows = np.sort((X * np.cos(np.arange(X.shape[1]))).sum(axis=1))
    return bool((shadows[1:] == shadows[:-1]).any())


def distinct(X: Array) -> tuple[Array, Array]:
    """Each point once, in order, and the place of every row among those."""
    if not may_repeat(X):
        return X.copy(), np.arange(len(X))
    place: dict[bytes, int] = {}
    places = np.array([place.setdefault(key, len(place)) for key in keys_of(X)], dtype=int)
    return X[np.unique(places, return_index=True)[1]], places
