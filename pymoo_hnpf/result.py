"""The result of a run: pymoo's, with certificates and ways to use the front afterwards."""

from typing import Any

import numpy as np
from pymoo.core.result import Result

from .arrays import Array
from .weak_front.classifier import Classifier


class FrontResult(Result):
    """A pymoo `Result`. `certified`, `residual` and `weights` have one row per point."""

    def __init__(self) -> None:
        super().__init__()
        self.certified: Any = None
        self.residual: Any = None
        self.weights: Any = None
        self.gradient: str | None = None
        self.weak_X: Array | None = None
        self.weak_F: Array | None = None
        self.classifier: Classifier | None = None

    def set_points(self, X: Array, F: Array, G: Array, H: Array, **columns: Array) -> None:
        """Fill the per-point fields, without their first axis where pymoo drops it."""
        assert self.opt is not None
        CV = np.array([point.CV for point in self.opt])
        single = F.shape == (1, 1)
        for name, value in {"X": X, "F": F, "G": G, "H": H, "CV": CV, **columns}.items():
            setattr(self, name, value[0] if single else value)
