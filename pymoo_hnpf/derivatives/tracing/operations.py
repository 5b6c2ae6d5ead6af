"""What a tape is made of: operations on whole batches, each with its reverse-mode derivative.

The last axis of every operand runs over the points, and has length 1 for a constant. An adjoint
has the shape of its value, after a first axis that runs over the problem's outputs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import special

from ...arrays import Array
from .partials import PARTIALS, SELECTIONS, WITH_TIES, one

# Stands in for a slope that happens to be zero, so that it is not taken for no dependence at all.
VANISHING = 1e-100
# From this many multiplications on, it pays to let einsum look for a route through BLAS.
WORTH_BLAS = 20_000
POINT = 50  # einsum has 52 axis labels, and the points and the outputs take the last two.
OUTPUT = 51


class Operation:
    extra_cost = 0  # for a point, in elementwise values, beyond those of the result

    def value(self, *operands: Array) -> Array:
        raise NotImplementedError

    def pull_back(self, i: int, adjoint: Array, y: Array, operands: Sequence[Array]) -> Array:
        """The adjoint of operand `i`, not yet summed over the axes along which it was broadcast."""
        raise NotImplementedError

    def pull_back_carefully(
        self, i: int, adjoint: Array, y: Array, operands: Sequence[Array]
    ) -> Array:
        """The same, but an infinite or undefined slope reaches only outputs that depend on it."""
        return self.pull_back(i, adjoint, y, operands)

    def has_slope(self, i: int) -> bool:
        return True

    def has_ties(self) -> bool:
        return False


@dataclass(frozen=True)
class Elementwise(Operation):
    name: str

    @cached_property
    def function(self) -> Callable[..., Array]:
        return getattr(np, self.name, None) or getattr(special, self.name)

    def value(self, *operands: Array) -> Array:
        return self.function(*operands)

    def has_slope(self, i: int) -> bool:
        return PARTIALS[self.name][i] is not None

    def has_ties(self) -> bool:
        return self.name in WITH_TIES

    def passes_on(self, i: int) -> bool:
        return PARTIALS[self.name][i] is one

    def slope(self, i: int, y: Array, operands: Sequence[Array], careful: bool = False) -> Any:
        partial = PARTIALS[self.name][i]
        assert partial is not None
        slope = partial(y, *operands)
        if careful and self.name not in SELECTIONS:
            return np.where(slope == 0, VANISHING, slope)
        return slope

    def pull_back(self, i: int, adjoint: Array, y: Array, operands: Sequence[Array]) -> Array:
        return adjoint if self.passes_on(i) else adjoint * self.slope(i, y, operands)

    def pull_back_carefully(
        self, i: int, adjoint: Array, y: Array, operands: Sequence[Array]
    ) -> Array:
        if self.passes_on(i):
            return adjoint
        slope = self.slope(i, y, operands, careful=True)
        return np.where((adjoint == 0) | (slope == 0), 0, adjoint * slope)


@dataclass(frozen=True)
class Reduction(Operation):
    """A sum, product, maximum or minimum over the first axis."""

    name: str

    def value(self, *operands: Array) -> Array:
        return getattr(np, self.name).reduce(operands[0])

    def has_ties(self) -> bool:
        return self.name in WITH_TIES

    def pull_back(self, i: int, adjoint: Array, y: Array, operands: Sequence[Array]) -> Array:
        a, adjoint = operands[0], adjoint[:, None]
        if self.name == "add":
            return adjoint.repeat(len(a), axis=1)
        if self.name == "multiply":  # the product of the others, which y / a is not where a is 0
            before, after = (np.cumprod([np.ones_like(y), *b[:-1]], axis=0) for b in (a, a[::-1]))
            return adjoint * before * after[::-1]
        chosen = a == y
        return np.where(chosen, adjoint / chosen.sum(axis=0), 0)


class CumulativeSum(Operation):
    def value(self, *operands: Array) -> Array:
        return operands[0].cumsum(axis=0)

    def pull_back(self, i: int, adjoint: Array, y: Array, operands: Sequence[Array]) -> Array:
        return adjoint[:, ::-1].cumsum(axis=1)[:, ::-1]


class Sort(Operation):
    def has_ties(self) -> bool:
        return True

    def value(self, *operands: Array) -> Array:
        return np.sort(operands[0], axis=0)

    def pull_back(self, i: int, adjoint: Array, y: Array, operands: Sequence[Array]) -> Array:
        return np.take_along_axis(adjoint, operands[0].argsort(axis=0).argsort(axis=0)[None], 1)


@dataclass(frozen=True)
class Interpolation(Operation):
    """`np.interp` in a constant table."""

    knots: Array
    values: Array

    def has_ties(self) -> bool:
        return True

    def value(self, *operands: Array) -> Array:
        return np.interp(operands[0], self.knots, self.values)

    def pull_back(self, i: int, adjoint: Array, y: Array, operands: Sequence[Array]) -> Array:
        slopes, a = np.r_[0, np.diff(self.values) / np.diff(self.knots), 0], operands[0]
        return adjoint * slopes[np.searchsorted(self.knots, a) + (a == self.knots[0])]


@dataclass(frozen=True)
class Contraction(Operation):
    """An einsum in which no operand repeats a label. Every product of arrays is one."""

    inputs: tuple[tuple[int, ...], ...]
    output: tuple[int, ...]

    def value(self, *operands: Array) -> Array:
        return _einsum(self._factors(operands), [*self.output, POINT])

    def pull_back(self, i: int, adjoint: Array, y: Array, operands: Sequence[Array]) -> Array:
        factors = self._factors(operands)
        factors[i] = adjoint, [OUTPUT, *self.output, POINT]
        present = {label for _, labels in factors for label in labels}
        for label, size in zip(self.inputs[i], operands[i].shape, strict=False):
            if label not in present:
                factors.append((np.ones(size), [label]))
        return _einsum(factors, [OUTPUT, *self.inputs[i], POINT])

    def _factors(self, operands: Sequence[Array]) -> list[tuple[Array, list[int]]]:
        count = max(a.shape[-1] for a in operands)
        return [
            (a, [*labels, POINT]) if a.shape[-1] == count else (a[..., 0], [*labels])
            for a, labels in zip(operands, self.inputs, strict=True)
        ]


def _einsum(factors: list[tuple[Array, list[int]]], output: list[int]) -> Array:
    sizes = {label: n for a, labels in factors for label, n in zip(labels, a.shape, strict=True)}
    large = np.prod(list(sizes.values()), dtype=float) > WORTH_BLAS
    arguments: list[Any] = [item for factor in factors for item in factor]
    return np.einsum(*arguments, output, optimize=bool(large))


class Solve(Operation):
    """`np.linalg.solve` of matrices that have the same leading axes."""

    def value(self, *operands: Array) -> Array:
        A, B = (np.moveaxis(a, -1, 0) for a in operands)
        return _solve(A, B, points_from=0)

    def pull_back(self, i: int, adjoint: Array, y: Array, operands: Sequence[Array]) -> Array:
        transposed = np.moveaxis(operands[0], -1, 0).swapaxes(-1, -2)
        right = _solve(transposed, np.moveaxis(adjoint, -1, 1), points_from=1)
        return right if i == 1 else -np.einsum("...ikp,...jkp->...ijp", right, y)


def _solve(A: Array, B: Array, points_from: int) -> Array:
    try:
        return np.moveaxis(np.linalg.solve(A, B), points_from, -1)
    except np.linalg.LinAlgError:  # such a point then fails to match its plain value
        return np.moveaxis(np.linalg.pinv(np.nan_to_num(A)) @ B, points_from, -1)


@dataclass(frozen=True)
class ByAutograd(Operation):
    """A rarer function, point by point. `item` selects from a result that is a tuple."""

    path: tuple[str, ...]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    item: int | None

    extra_cost = 50_000

    def value(self, *operands: Array) -> Array:
        return np.stack([self._call(*point) for point in _points(operands)], axis=-1)

    def pull_back(self, i: int, adjoint: Array, y: Array, operands: Sequence[Array]) -> Array:
        from autograd import make_vjp

        pulls = (make_vjp(self._call, i)(*point)[0] for point in _points(operands))
        parts = [[pull(seed) for seed in adjoint[..., p]] for p, pull in enumerate(pulls)]
        return np.stack(parts, axis=-1)

    def _call(self, *operands: Array) -> Any:
        result = autograd_twin(self.path)(*operands, *self.args, **self.kwargs)
        return result if self.item is None else result[self.item]


def autograd_twin(path: tuple[str, ...]) -> Callable:
    import autograd.numpy

    return reduce(getattr, path, autograd.numpy)  # type: ignore[return-value]


def _points(operands: Sequence[Array]) -> list[list[Array]]:
    count = max(a.shape[-1] for a in operands)
    return [[a[..., p % a.shape[-1]] for a in operands] for p in range(count)]
