"""Checks on the options that users pass, with errors that say what to pass instead."""

import os
import re
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

MAX_POINTS = 1_000_000  # This is ten times the most that has been tried.
DEFAULT_TOL = 1e-4  # The gain that is left is about its square, 1e-8 of the front's range.


def require(name: str, value: Any, holds: bool, expected: str) -> None:
    if not holds:
        raise ValueError(f"{name}={value!r} is not valid; pass {expected}.")


def check_count(name: str, value: Any, limit: int) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    expected = f"an integer from 1 to the limit of {limit:,}"
    require(name, value, whole and 1 <= value <= limit, expected)


def check_fraction(name: str, value: Any) -> None:
    is_fraction = isinstance(value, Real) and 0 < float(value) < 1
    require(name, value, is_fraction, "a number between 0 and 1")


def check_positive(name: str, value: Any) -> None:
    require(name, value, isinstance(value, Real) and 0 < float(value) < np.inf, "a positive number")


def check_device(device: Any) -> None:
    known = re.fullmatch(r"auto|(cpu|mps|cuda)(:\d+)?", str(device)) is not None
    require("device", device, known, '"auto", "cpu", "mps", "cuda" or "cuda:N"')


def checked_catch(catch: Any) -> tuple[type[BaseException], ...]:
    kinds = tuple(catch) if isinstance(catch, tuple | list | set) else (catch,) * bool(catch)
    valid = all(isinstance(k, type) and issubclass(k, Exception | SystemExit) for k in kinds)
    require("catch", catch, valid, "a type of exception such as RuntimeError, or a tuple of them")
    return kinds


def checked_storage(path: Any) -> Path:
    """The path is made absolute at once, as a simulator may change the directory."""
    is_a_path = isinstance(path, str | os.PathLike) and "://" not in str(path)
    require(
        "storage", path, is_a_path and path not in ("", ":memory:"), 'a path such as "study.db"'
    )
    return Path(path).expanduser().resolve()
