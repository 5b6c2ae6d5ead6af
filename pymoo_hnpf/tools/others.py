"""The published protocol and the baselines as pymoo algorithms."""

from dataclasses import fields
from typing import Any

from ..adapter import StudyAlgorithm
from ..checks import DEFAULT_TOL, check_count, check_fraction
from ..classifier.devices import resolve_device
from ..derivatives import Gradients, check_gradient
from ..engines.baselines.scalarisations import BoundaryIntersection, Scalarisation, WeightedSum
from ..engines.baselines.sweep import Sweep
from ..engines.engine import Engine, Inheritance
from ..engines.paper.options import PaperOptions
from ..engines.paper.protocol import PaperProtocol
from ..evaluation.given import checked_sampling
from ..task import Space

MAX_SUBPROBLEMS = 100_000  # Even at 10 ms each, these take a quarter of an hour.


class PaperHNPF(StudyAlgorithm):
    """What `HNPF.paper()` returns. Its options are the fields of `PaperOptions`."""

    def __init__(self, **kwargs: Any) -> None:
        own = {f.name: kwargs.pop(f.name) for f in fields(PaperOptions) if f.name in kwargs}
        own["sampling"] = checked_sampling(own.get("sampling"))
        self.options = PaperOptions(**own)
        # The protocol never moves a point, so whole numbers from its sampling need no other kind.
        super().__init__(self.options.gradient, self.options.tol, None, **kwargs)

    def _make_engine(self, gradients: Gradients, inheritance: Inheritance) -> Engine:
        device = resolve_device(self.options.device)
        return PaperProtocol(gradients, self.options, device, self.random_state)


class _Baseline(StudyAlgorithm):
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

    def _make_engine(self, gradients: Gradients, inheritance: Inheritance) -> Engine:
        if len(Space.of(self.problem).free) == 0:
            raise ValueError(f"{type(self).__name__} needs a continuous variable. Use HNPF().")
        sizes = self.n_points, self.n_starts, self.tol
        return Sweep(gradients, self.scalarisation, *sizes, self.sampling, self.random_state)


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
