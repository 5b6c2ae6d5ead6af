"""The baselines as pymoo algorithms."""

from typing import Any

from ..driver import EngineAlgorithm
from ..evaluation.gradients import Gradients
from ..evaluation.variables import Variables
from ..options import DEFAULT_TOL, check_count, check_fraction, check_gradient
from ..sampling import checked_sampling
from ..solution import Engine
from .scalarisations import BoundaryIntersection, Scalarisation, WeightedSum
from .sweep import Sweep

MAX_SUBPROBLEMS = 100_000


class _Baseline(EngineAlgorithm):
    scalarisation: type[Scalarisation]

    def __init__(
        self,
        n_points: int = 100,
        *,
        n_starts: int = 3,
        tol: float = DEFAULT_TOL,
        gradient: str = "auto",
        sampling: Any = None,
        **kwargs: Any,
    ) -> None:
        check_count("n_points", n_points, MAX_SUBPROBLEMS)
        check_count("n_starts", n_starts, 1000)
        check_fraction("tol", tol)
        check_gradient(gradient)
        self.n_points, self.n_starts = n_points, n_starts
        super().__init__(gradient, tol, checked_sampling(sampling), **kwargs)

    def _make_engine(self, gradients: Gradients) -> Engine:
        if len(Variables(self.problem).free) == 0:
            raise ValueError(f"{type(self).__name__} needs a continuous variable. Use HNPF().")
        sizes = self.n_points, self.n_starts
        return Sweep(
            gradients, self.scalarisation, *sizes, self.tol, self.sampling, self.random_state
        )


class WSM(_Baseline):
    """Weighted sums of the normalised objectives. They reach only the front's convex hull.

    Up to `n_points` evenly spread weights are each solved by SLSQP from `n_starts` starts: the best
    point so far, then random ones. `tol`, `gradient` and `sampling` are as for `HNPF`.
    """

    scalarisation = WeightedSum


class NBI(_Baseline):
    """Normal boundary intersection (Das and Dennis, 1998), followed by the exact filter.

    It takes the same options as `WSM`.
    """

    scalarisation = BoundaryIntersection
