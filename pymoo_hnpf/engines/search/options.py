"""HNPF's options, checked when they are made."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checks import MAX_POINTS, check_count, check_device, check_fraction, require
from ...derivatives import check_gradient


@dataclass(frozen=True, eq=False)
class Options:
    n_points: int
    tol: float
    gradient: str
    sampling: Any
    classifier: bool
    device: Any
    batch_size: int | None = None
    noisy: bool = False

    def __post_init__(self) -> None:
        check_count("n_points", self.n_points, MAX_POINTS)
        check_fraction("tol", self.tol)
        check_gradient(self.gradient)
        for name, flag in ("classifier", self.classifier), ("noisy", self.noisy):
            require(name, flag, isinstance(flag, bool | np.bool_), "True or False")
        uses_gradients = self.noisy and self.gradient != "auto"
        require("gradient", self.gradient, not uses_gradients, '"auto", as noisy=True takes none')
        check_device(self.device)
        if self.batch_size is not None:
            check_count("batch_size", self.batch_size, MAX_POINTS)
