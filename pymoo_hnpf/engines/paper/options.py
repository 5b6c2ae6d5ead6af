"""The published protocol's settings."""

from dataclasses import dataclass
from typing import Any

from ...checks import (
    DEFAULT_TOL,
    MAX_POINTS,
    check_count,
    check_device,
    check_fraction,
    check_positive,
    require,
)
from ...classifier.network import HIDDEN, VALIDATION_SHARE
from ...derivatives import check_gradient


@dataclass(frozen=True, eq=False)
class PaperOptions:
    n_samples: int = 11_000
    validation_share: float = VALIDATION_SHARE
    epsilon: float = 1e-3
    hidden: tuple[int, ...] = HIDDEN
    learning_rate: float = 1e-3
    batch_size: int = 128
    steps_per_epoch: int = 1000
    max_epochs: int = 30
    patience: int = 3
    n_candidates: int = 90_000
    h: float | None = None
    n_points: int | None = None
    tol: float = DEFAULT_TOL
    gradient: str = "auto"
    sampling: Any = None
    device: Any = "auto"

    def __post_init__(self) -> None:
        counts = "n_samples batch_size steps_per_epoch max_epochs patience n_candidates"
        for name in counts.split():
            check_count(name, getattr(self, name), 10 * MAX_POINTS)
        for name in ("validation_share", "tol"):
            check_fraction(name, getattr(self, name))
        for name in ("epsilon", "learning_rate"):
            check_positive(name, getattr(self, name))
        require("hidden", self.hidden, isinstance(self.hidden, tuple | list), "the layers' widths")
        for width in self.hidden:
            check_count("hidden", width, 10_000)
        if self.h is not None:
            check_positive("h", self.h)
        if self.n_points is not None:
            check_count("n_points", self.n_points, MAX_POINTS)
        check_gradient(self.gradient)
        check_device(self.device)
