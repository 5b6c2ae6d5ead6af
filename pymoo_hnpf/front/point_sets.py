"""What an engine has found: the strong front, the weak front and the first sample."""

from dataclasses import dataclass

from ..arrays import Array
from ..optimality.certificate import Verdicts


@dataclass
class PointSets:
    """The non-dominated feasible points, or the least infeasible point if none is feasible."""

    X: Array
    Y: Array
    verdicts: Verdicts
    weak: tuple[Array, Array]  # X and F before the filter
    sample: tuple[Array, Array]  # X and Y
    notes: tuple[str, ...] = ()
    modelled: bool = False  # whether a model of the evaluations proposed points
    checked: bool = False  # whether some were evaluated again, to see if the problem has changed
    changed: bool = False  # whether it has
