"""NumPy's error state: muted for our own arithmetic, and the caller's for the user's code.

A function may catch `FloatingPointError` or a `RuntimeWarning` to mark a design as invalid. Under
any other state than its caller's, it would not give the values of a plain call.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pymoo.gradient

# The caller's error state while ours is in force, and None otherwise.
_callers: ContextVar[Any] = ContextVar("callers_error_state", default=None)


@contextmanager
def muted() -> Iterator[None]:
    """For our own arithmetic, in which NaN and inf are ordinary values."""
    token = _callers.set(_callers.get() or np.geterr())
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _callers.reset(token)


@contextmanager
def as_caller() -> Iterator[None]:
    """For the user's code. It also restores pymoo's gradient backend, which pymoo's own wrappers
    leave changed when they raise."""
    backend, state = pymoo.gradient.active_backend, _callers.get() or {}
    token = _callers.set(None)
    try:
        with np.errstate(**state):
            yield
    finally:
        _callers.reset(token)
        pymoo.gradient.active_backend = backend
