"""Changes of scale under which an output may be easier to model."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array

# asinh((y - centre) / knee) is linear to nine digits if the knee is this many times the range.
LINEAR = 1e4
LOGARITHMIC = 1e-3  # It is a logarithm to six digits if the knee is this share of y - centre.
LARGEST_EXPONENT = 50  # A wild prediction then stays under 1e22 knees, and its square is finite.
NO_RANGE = 1e-100  # This stands in for a range of zero, and its square does not underflow.


@dataclass(frozen=True)
class Warp:
    """t = (asinh((y - centre) / knee) - mean) / deviation, column by column."""

    centre: Array
    knee: Array
    mean: Array
    deviation: Array

    @classmethod
    def candidates(cls, y: Array, is_constraint: bool, clipped: bool) -> "Warp":
        """Several warps of one output, side by side."""
        pairs = _for_clipped(y) if clipped else _for_any(y, is_constraint)
        centre, knee = np.array(pairs).T
        t = np.arcsinh((y[:, None] - centre) / knee)
        return cls(centre, knee, t.mean(axis=0), t.std(axis=0) + NO_RANGE)

    @classmethod
    def chosen(cls, warps: list["Warp"], columns: list[int]) -> "Warp":
        each = (np.array(list(vars(warp).values())) for warp in warps)
        return cls(*np.array([own[:, j] for own, j in zip(each, columns, strict=True)]).T)

    def __call__(self, Y: Array) -> Array:
        return (np.arcsinh((Y - self.centre) / self.knee) - self.mean) / self.deviation

    def inverse(self, T: Array) -> tuple[Array, Array]:
        """The outputs, and their slopes by `T`."""
        t = (T * self.deviation + self.mean).clip(-LARGEST_EXPONENT, LARGEST_EXPONENT)
        return np.sinh(t) * self.knee + self.centre, np.cosh(t) * self.knee * self.deviation


def _for_any(y: Array, is_constraint: bool) -> list[tuple[float, float]]:
    """The candidates are no warp, three logarithms, and those that suit the kind of output."""
    low, high, span = y.min(), y.max(), max(np.ptp(y), NO_RANGE)
    bulk = max(np.median(y) - low, LOGARITHMIC * span)
    # A quantity that is positive by nature, or a ratio less one, has its own zero.
    natural = 0 if low > 0 else -1 if is_constraint and low > -1 else low - 3 * bulk
    centres = [low - 0.05 * bulk, low - 0.5 * bulk, natural]
    if is_constraint:  # a capacity that is subtracted has its long tail below
        centres.append(high + 0.3 * (high - np.median(y)) + LOGARITHMIC * bulk)
        own = [(0.0, float(np.maximum(np.quantile(abs(y), 0.3), LOGARITHMIC**2 * bulk)))]
    else:
        own = [(low, bulk), (low, 0.1 * bulk)]
    logarithms = [(centre, LOGARITHMIC * abs(y - centre).min() + NO_RANGE) for centre in centres]
    return [(low, LINEAR * span), *logarithms, *own]


def _for_clipped(y: Array) -> list[tuple[float, float]]:
    """Those that are odd about zero, so that the output can be continued below it."""
    small, typical = np.quantile(y[y > 0], [0.1, 0.5])
    return [(0, knee) for knee in (LINEAR * y.max(), small, typical, 0.1 * small)]
