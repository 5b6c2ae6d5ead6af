"""HNPF's options, checked when they are made."""

import re
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .evaluation.gradients import SOURCES

MAX_POINTS = 1_000_000
DEFAULT_TOL = 1e-4


@dataclass(frozen=True, eq=False)
class Options:
    n_points: int
    tol: float
    gradient: str
    sampling: Any
    classifier: bool
    device: Any

    def __post_init__(self) -> None:
        check_count("n_points", self.n_points, MAX_POINTS)
        check_fraction("tol", self.tol)
        check_gradient(self.gradient)
        require(
            "classifier",
            self.classifier,
            isinstance(self.classifier, bool | np.bool_),
            "True or False",
        )
        check_device(self.device)


def require(name: str, value: Any, holds: bool, expected: str) -> None:
    if not holds:
        raise ValueError(f"{name}={value!r} is not valid; pass {expected}.")


def check_count(name: str, value: Any, limit: int) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    require(
        name, value, whole and 1 <= value <= limit, f"an integer from 1 to the limit of {limit:,}"
    )


def check_fraction(name: str, value: Any) -> None:
    require(
        name, value, isinstance(value, Real) and 0 < float(value) < 1, "a number between 0 and 1"
    )


def check_positive(name: str, value: Any) -> None:
    require(name, value, isinstance(value, Real) and 0 < float(value) < np.inf, "a positive number")


def check_gradient(gradient: Any) -> None:
    require(
        "gradient", gradient, isinstance(gradient, str) and gradient in SOURCES, f"one of {SOURCES}"
    )


def check_device(device: Any) -> None:
    known = re.fullmatch(r"auto|(cpu|mps|cuda)(:\d+)?", str(device)) is not None
    require("device", device, known, '"auto", "cpu", "mps", "cuda" or "cuda:N"')
