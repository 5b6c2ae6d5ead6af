"""One call of a function on a stand-in, and what came of it."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array
from .recorder import Recorder
from .stand_ins import plain, stand_in
from .tape import Tape


@dataclass(frozen=True)
class Recording:
    """`obstacle` is something that tracing certainly cannot follow, `unfollowed` a function that
    has no rule. Neither matters if the tape reproduces the plain values all the same."""

    out: dict[str, Any]
    tape: Tape | None
    escaped: bool  # whether the function kept or exported its input
    obstacle: str | None
    unfollowed: str | None


class _Token:
    pass


@dataclass(frozen=True)
class RecordOne:
    """Records `evaluate` at one point. It can be sent to a runner's workers."""

    evaluate: Callable[[Array], dict[str, Any]]
    keys: tuple[str, ...]

    def __call__(self, x: Array) -> Recording:
        x, token = np.array(x, dtype=float), _Token()
        with np.errstate(all="ignore"):
            recorder, alive = Recorder(x), weakref.ref(token)
        try:
            out = self.evaluate(stand_in(x, recorder, token))
            tape = self._tape(recorder, out) if recorder.active else None
        finally:
            recorder.close()
        out = _detached(out)
        del token
        escaped = recorder.exported or alive() is not None
        return Recording(out, tape, escaped, recorder.obstacle, recorder.unfollowed)

    @np.errstate(all="ignore")
    def _tape(self, recorder: Recorder, out: dict[str, Any]) -> Tape | None:
        try:
            parts = [recorder.slots(out[key]).ravel() for key in self.keys]
        except (TypeError, ValueError):  # outputs that are no arrays of real numbers
            return None
        return recorder.tape(np.concatenate(parts))


def _detached(value: Any) -> Any:
    """A plain copy, as a view would keep its stand-in alive."""
    if isinstance(value, np.ndarray):
        return np.array(value)
    if type(value) in (list, tuple):
        return type(value)(map(_detached, value))
    if isinstance(value, dict):
        return {key: _detached(item) for key, item in value.items()}
    return plain(value)
