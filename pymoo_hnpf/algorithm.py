"""HNPF as a pymoo algorithm."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np

from .checks import DEFAULT_TOL
from .classifier.devices import classifier_device
from .derivatives import Gradients
from .engines.engine import Engine
from .engines.search.engine import Search
from .engines.search.options import Options
from .engines.search.state import Context
from .evaluation.given import checked_evaluations, checked_sampling
from .evaluation.workers import Workers
from .study.limits import time_limit
from .study.pending import StudyAlgorithm, checked_catch
from .surrogate.model import MOST_VARIABLES
from .task.names import Names, checked_names

if TYPE_CHECKING:
    from .tools.others import PaperHNPF


class HNPF(StudyAlgorithm):
    """Finds a dense, even Pareto front, and certifies its points as optimal to first order.

    It stops by itself; a pymoo termination is a cap that it plans within. Under a small cap the
    front is whole, and few of its points or none are certified.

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
        Whether to train the classifier.
    device
        Where the classifier runs. "auto" takes CUDA, then MPS, and else NumPy.
    repair
        A pymoo `Repair`, applied to every point before it is evaluated.
    batch_size
        How many points are evaluated together, or are in flight with `workers`.
    evaluated
        A pandas table, `Population` or `Result` of trusted values. They are not counted.
    storage
        The path of an SQLite file that keeps every evaluation. A run goes on from what it holds.
    workers
        A number of local processes, or a `concurrent.futures.Executor`.
    timeout
        The seconds after which an evaluation is ended and counts as failed.
    catch
        Types of exception that count as a failed evaluation, and do not end the run.
    noisy
        Whether a point gives other values each time. `res.F` then holds estimates.
    names
        A dict such as `{"x1": "Resin (g)", "f1": "Cost"}`, for tables, messages and plots.
    known_constraints
        SciPy's `LinearConstraint` or `NonlinearConstraint`, or a list of them. They are not
        counted, and the problem is never called outside an inequality.
    at_most
        A cap or None for each objective. Only the part of the front within them is sought.
    **kwargs
        pymoo's own, such as `seed`, `callback` or `return_least_infeasible`.
    """

    needs_function = False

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
        batch_size: int | None = None,
        evaluated: Any = None,
        storage: str | os.PathLike[str] | None = None,
        workers: int | Executor | None = None,
        timeout: float | None = None,
        catch: Any = (),
        noisy: bool = False,
        names: Mapping[Any, str] | None = None,
        known_constraints: Any = None,
        at_most: Sequence[float | None] | None = None,
        **kwargs: Any,
    ) -> None:
        sampling = checked_sampling(sampling)
        search = n_points, tol, gradient, sampling, classifier, device, batch_size
        self.options = Options(*search, noisy)
        super().__init__(gradient, tol, sampling, repair, **kwargs)
        self.given, self.catch = checked_evaluations(evaluated), checked_catch(catch)
        self.names, self.at_most = checked_names(names), at_most
        if known_constraints is not None:
            from .task.known import checked_constraints

            self.known_constraints = checked_constraints(known_constraints)
        if storage is not None:
            from .storage.study_file import StudyFile

            self.file = StudyFile(storage)
        if workers is not None or timeout is not None:
            self._workers = Workers(workers, timeout, batch_size)

    @staticmethod
    def paper(**kwargs: Any) -> "PaperHNPF":
        """The published protocol, which has no corrector. See docs/reference.md for its options."""
        from .tools.others import PaperHNPF

        return PaperHNPF(**kwargs)

    def _fill_log(self) -> None:
        self.oracle.noisy, n_var = bool(self.options.noisy), self.oracle.space.n_var
        if self.oracle.noisy and n_var > MOST_VARIABLES:
            raise ValueError(
                f"noisy=True needs a model, which takes at most {MOST_VARIABLES} variables; the"
                f" problem has {n_var}. Average several measurements in the problem instead."
            )
        oracle, inherited = self.oracle, self.given.names if self.given else None
        keys = oracle.names.keys
        names = self.names or {k: name for k, name in (inherited or {}).items() if k in keys}
        oracle.names = Names.of(oracle.space, oracle.added.own, names)
        oracle.constrain(self.known_constraints or (), self.at_most)
        super()._fill_log()

    def _make_engine(self, gradients: Gradients) -> Engine:
        device = classifier_device(self.options.device) if self.options.classifier else None
        gradients.oracle.batch_size, timed = self.options.batch_size, time_limit(self) < np.inf
        earlier = self.inherited, self.inherited_fill
        return Search(Context(gradients, self.options, device, self.random_state, timed, *earlier))
