"""HNPF as a pymoo algorithm."""

from dataclasses import fields
from typing import Any

from .driver import EngineAlgorithm
from .evaluation.gradients import Gradients
from .options import DEFAULT_TOL, Options
from .paper.options import PaperOptions
from .paper.protocol import PaperProtocol
from .sampling import checked_sampling
from .search import Search
from .solution import Engine
from .weak_front.devices import resolve_device


class HNPF(EngineAlgorithm):
    """Finds a dense, even Pareto front with a first-order certificate for each point.

    It stops by itself; a pymoo termination is a cap that it plans within.

    Parameters
    ----------
    n_points
        The most points to return.
    tol
        The largest Fritz-John residual of a certified point. The residual has no unit.
    gradient
        "auto" takes the first of "supplied", "torch", "autograd" and "finite-difference" that
        works and agrees with the function. Naming one forces it.
    sampling
        The first points: an array, a `Population`, a `Result` or a pymoo `Sampling`. Another
        algorithm's front makes a warm start.
    classifier
        Whether to train the classifier. Without it torch is never imported.
    device
        Where the classifier runs. "auto" takes CUDA, then MPS, then the CPU.
    repair
        A pymoo `Repair`, applied to every point before it is evaluated.
    **kwargs
        pymoo's own, such as `seed`, `callback` or `return_least_infeasible`.
    """

    def __init__(
        self,
        n_points: int = 1000,
        *,
        tol: float = DEFAULT_TOL,
        gradient: str = "auto",
        sampling: Any = None,
        classifier: bool = True,
        device: Any = "auto",
        repair: Any = None,
        **kwargs: Any,
    ) -> None:
        sampling = checked_sampling(sampling)
        self.options = Options(n_points, tol, gradient, sampling, classifier, device)
        super().__init__(gradient, tol, sampling, repair, **kwargs)

    @staticmethod
    def paper(**kwargs: Any) -> "PaperHNPF":
        """The published protocol, which has no corrector. See docs/reference.md for its options."""
        return PaperHNPF(**kwargs)

    def _make_engine(self, gradients: Gradients) -> Engine:
        device = resolve_device(self.options.device) if self.options.classifier else None
        return Search(gradients, self.options, device, self.random_state)


class PaperHNPF(EngineAlgorithm):
    """What `HNPF.paper()` returns. Its options are the fields of `PaperOptions`."""

    def __init__(self, **kwargs: Any) -> None:
        own = {f.name: kwargs.pop(f.name) for f in fields(PaperOptions) if f.name in kwargs}
        own["sampling"] = checked_sampling(own.get("sampling"))
        self.options = PaperOptions(**own)
        # The protocol never moves a point, so whole numbers from its sampling need no other kind.
        super().__init__(self.options.gradient, self.options.tol, None, **kwargs)

    def _make_engine(self, gradients: Gradients) -> Engine:
        device = resolve_device(self.options.device)
        return PaperProtocol(gradients, self.options, device, self.random_state)
