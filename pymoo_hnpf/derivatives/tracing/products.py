"""The rules for NumPy's products of arrays, each written as one contraction."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from .operations import Contraction
from .recorder import Recorder

Labels = Sequence[int | str]


def matmul(recorder: Recorder, a: Any, b: Any) -> Array:
    rows, columns = "i" * (np.ndim(a) > 1), "k" * (np.ndim(b) > 1)
    return einsum(recorder, f"...{rows}j,...j{columns}->...{rows}{columns}", a, b)


def dot(recorder: Recorder, a: Any, b: Any, out: Any = None) -> Array:
    axes = (-1, max(np.ndim(b) - 2, 0)) if np.ndim(a) and np.ndim(b) else 0
    return tensordot(recorder, a, b, axes)


def tensordot(recorder: Recorder, a: Any, b: Any, axes: Any = 2) -> Array:
    A, B = recorder.slots(a), recorder.slots(b)
    if isinstance(axes, int):
        axes = np.arange(A.ndim - axes, A.ndim), np.arange(axes)
    left, right = list(range(A.ndim)), list(range(A.ndim, A.ndim + B.ndim))
    for i, j in zip(*map(np.atleast_1d, axes), strict=True):
        right[j] = left[i]
    output = [label for label in left + right if (label in left) != (label in right)]
    return _contract(recorder, [A, B], [left, right], output)


def einsum(recorder: Recorder, subscripts: str, *operands: Any, **_: Any) -> Array:
    terms, explicit, result = subscripts.replace(" ", "").partition("->")
    slots = [recorder.slots(operand) for operand in operands]
    inputs = [_labels(term, a.ndim) for term, a in zip(terms.split(","), slots, strict=True)]
    if not explicit:
        result = "..." + "".join(sorted(c for c in terms if c.isalpha() and terms.count(c) == 1))
    unnamed = len({label for labels in inputs for label in labels if isinstance(label, int)})
    output = _labels(result, unnamed + len(result.replace("...", "")))
    return _contract(recorder, slots, inputs, output)


def _labels(term: str, ndim: int) -> Labels:
    """The axes under an ellipsis are numbered from the right, as they broadcast."""
    before, _, after = term.partition("...")
    return [*before, *range(len(before) + len(after) - ndim, 0), *after]


def _contract(
    recorder: Recorder, operands: list[Array], inputs: Sequence[Labels], output: Labels
) -> Array:
    sizes: dict[int | str, int] = {}
    for a, labels in zip(operands, inputs, strict=True):
        sizes |= {k: max(size, sizes.get(k, 0)) for k, size in zip(labels, a.shape, strict=True)}
    number = {label: i for i, label in enumerate(sizes)}
    factors, terms = [], []
    for a, labels in zip(operands, inputs, strict=True):
        numbers = [number[label] for label in labels]
        terms.append(tuple(dict.fromkeys(numbers)))
        whole = np.broadcast_to(a, [sizes[label] for label in labels])
        factors.append(np.asarray(np.einsum(whole, numbers, terms[-1])))  # takes any diagonal
    contraction = Contraction(tuple(terms), tuple(number[label] for label in output))
    return recorder.apply(contraction, factors, tuple(sizes[label] for label in output))
