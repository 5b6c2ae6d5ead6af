"""The partial derivatives of elementwise functions, by the names of their ufuncs.

An entry has one function for each operand, which takes the result and then the operands. None
stands for an operand in which the result is piecewise constant.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import digamma

from ...arrays import Array

Partials = tuple[Callable[..., Any] | None, ...]


def one(*_: Array) -> float:
    return 1.0


def _larger(a: Array, b: Array) -> Array:
    """A tie is shared, which gives the mean of the slopes on the two sides of the kink."""
    return (a > b) + 0.5 * (a == b)


def _by_base(y: Array, a: Array, b: Array) -> Array:
    return b * a ** np.where(b == 0, 1, b - 1)


def _by_exponent(y: Array, a: Array, b: Array) -> Array:
    return y * np.log(np.where(a == 0, 1, a))


_MAXIMUM: Partials = (lambda y, a, b: _larger(a, b), lambda y, a, b: _larger(b, a))
_MINIMUM: Partials = _MAXIMUM[::-1]

# These pass on one operand and ignore the others, whatever those hold.
SELECTIONS: dict[str, Partials] = {
    **dict.fromkeys(("maximum", "fmax"), _MAXIMUM),
    **dict.fromkeys(("minimum", "fmin"), _MINIMUM),
    "where": (None, lambda y, c, a, b: c != 0, lambda y, c, a, b: c == 0),
    "clip": (
        lambda y, a, low, high: (low <= a) & (a <= high),
        lambda y, a, low, high: (a < low) & (low <= high),
        lambda y, a, low, high: np.maximum(a, low) > high,  # It wins if the limits cross.
    ),
}

_STEPS = (
    "sign floor ceil rint trunc floor_divide signbit isnan isinf isfinite equal not_equal"
    " less less_equal greater greater_equal logical_and logical_or logical_xor logical_not"
)

# At a tie, these may give a slope that belongs to only one side, or to none.
WITH_TIES = {*SELECTIONS, *_STEPS.split()}
WITH_TIES |= {"absolute", "fabs", "copysign", "heaviside", "remainder", "fmod"}

PARTIALS: dict[str, Partials] = {
    **SELECTIONS,
    **dict.fromkeys(_STEPS.split(), (None, None)),
    **dict.fromkeys(("positive", "conjugate"), (one,)),
    **dict.fromkeys(("absolute", "fabs"), (lambda y, a: np.sign(a),)),
    **dict.fromkeys(("power", "float_power"), (_by_base, _by_exponent)),
    **dict.fromkeys(("radians", "deg2rad"), (lambda y, a: np.pi / 180,)),
    **dict.fromkeys(("degrees", "rad2deg"), (lambda y, a: 180 / np.pi,)),
    "add": (one, one),
    "subtract": (one, lambda *_: -1.0),
    "multiply": (lambda y, a, b: b, lambda y, a, b: a),
    "divide": (lambda y, a, b: 1 / b, lambda y, a, b: -y / b),
    "remainder": (one, lambda y, a, b: -np.floor(a / b)),
    "fmod": (one, lambda y, a, b: -np.trunc(a / b)),
    "copysign": (lambda y, a, b: np.sign(a) * np.sign(y), None),
    "heaviside": (None, lambda y, a, b: a == 0),
    "hypot": (lambda y, a, b: a / y, lambda y, a, b: b / y),
    "arctan2": (lambda y, a, b: b / (a * a + b * b), lambda y, a, b: -a / (a * a + b * b)),
    "logaddexp": (lambda y, a, b: np.exp(a - y), lambda y, a, b: np.exp(b - y)),
    "logaddexp2": (lambda y, a, b: np.exp2(a - y), lambda y, a, b: np.exp2(b - y)),
    "negative": (lambda *_: -1.0,),
    "reciprocal": (lambda y, a: -y * y,),
    "square": (lambda y, a: 2 * a,),
    "sqrt": (lambda y, a: 0.5 / y,),
    "cbrt": (lambda y, a: 1 / (3 * y * y),),
    "exp": (lambda y, a: y,),
    "exp2": (lambda y, a: np.log(2) * y,),
    "expm1": (lambda y, a: y + 1,),
    "log": (lambda y, a: 1 / a,),
    "log2": (lambda y, a: 1 / (np.log(2) * a),),
    "log10": (lambda y, a: 1 / (np.log(10) * a),),
    "log1p": (lambda y, a: 1 / (1 + a),),
    "sin": (lambda y, a: np.cos(a),),
    "cos": (lambda y, a: -np.sin(a),),
    "tan": (lambda y, a: 1 + y * y,),
    "arcsin": (lambda y, a: 1 / np.sqrt(1 - a * a),),
    "arccos": (lambda y, a: -1 / np.sqrt(1 - a * a),),
    "arctan": (lambda y, a: 1 / (1 + a * a),),
    "sinh": (lambda y, a: np.cosh(a),),
    "cosh": (lambda y, a: np.sinh(a),),
    "tanh": (lambda y, a: 1 / np.cosh(a) ** 2,),
    "arcsinh": (lambda y, a: 1 / np.sqrt(a * a + 1),),
    "arccosh": (lambda y, a: 1 / np.sqrt(a * a - 1),),
    "arctanh": (lambda y, a: 1 / (1 - a * a),),
    # From scipy.special
    "erf": (lambda y, a: 2 / np.sqrt(np.pi) * np.exp(-a * a),),
    "erfc": (lambda y, a: -2 / np.sqrt(np.pi) * np.exp(-a * a),),
    "ndtr": (lambda y, a: np.exp(-a * a / 2) / np.sqrt(2 * np.pi),),
    "expit": (lambda y, a: y * (1 - y),),
    "gamma": (lambda y, a: y * digamma(a),),
    "gammaln": (lambda y, a: digamma(a),),
}
