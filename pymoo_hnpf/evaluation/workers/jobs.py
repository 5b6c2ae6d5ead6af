"""What is sent to a worker, and what comes back."""

import os
import threading
import traceback
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from subprocess import CalledProcessError, TimeoutExpired
from typing import Any

import cloudpickle
import numpy as np
from pymoo.core.problem import Problem

from ...task import Space
from ...trials.causes import Cause, without_commands
from .copies import Copy, packed
from .shared_files import Use, Watch, watching

Catch = tuple[type[BaseException], ...]


class Aborted(Exception):
    """An evaluation failed without ending the run. Its arguments are a note and a `Cause`."""

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True)
class Simulator:
    """The variables travel with the problem, so a `Choice` gives the problem's own option."""

    problem: Problem
    space: Space
    catch: Catch


@dataclass(frozen=True)
class Outcome:
    value: Any = None
    error: BaseException | None = None
    trace: str = ""
    files: dict[str, Use] = field(default_factory=dict)

    @classmethod
    def timed_out(cls, seconds: float) -> "Outcome":
        return cls(error=Aborted(f"timed out after {seconds:g} s", Cause.TIMED_OUT))

    def result(self) -> Any:
        if self.error is None:
            return self.value
        if self.trace and self.error.__traceback__ is None:
            self.error.add_note(f"In the worker:\n{self.trace}")
        raise self.error

    def __getstate__(self) -> dict[str, Any]:
        """An exception that cannot be rebuilt would break the pool on its way back."""
        try:
            cloudpickle.loads(cloudpickle.dumps(self.error))
        except Exception:
            return vars(self) | {"error": RuntimeError(reason_of(self.error))}
        return vars(self)


@dataclass(frozen=True, eq=False)
class Job:
    """Runs under the caller's NumPy error state, and returns an exception in place of raising it.

    Dask takes equal calls for one, so each job has a `name` of its own.
    """

    function: Callable[[Simulator], Any]
    error_state: Any
    name: int = field(default_factory=lambda: uuid.uuid4().int)

    def __call__(self, simulator: Simulator) -> Outcome:
        with watching(watch := Watch()):
            outcome = self._outcome(simulator)
        return replace(outcome, files=watch.uses(outcome.error))

    def _outcome(self, simulator: Simulator) -> Outcome:
        try:
            with np.errstate(**self.error_state):
                return Outcome(self.function(simulator))
        except simulator.catch as error:
            return Outcome(error=Aborted(reason_of(error), Cause.RAISED))
        except (Exception, SystemExit) as error:
            return Outcome(error=error, trace=traceback.format_exc())


@dataclass(frozen=True, eq=False)
class Shipped:
    """A job with all that it needs, for an `Executor`.

    The interface cannot end a running call. So the job gets a thread that is left behind at the
    timeout, which frees the worker and does not count the time in the executor's queue.
    """

    job: Job
    simulator: Simulator
    timeout: float | None

    def __call__(self) -> Outcome:
        if self.timeout is None:
            return self.job(self.simulator)
        outcomes: list[Outcome] = []
        thread = threading.Thread(
            target=lambda: outcomes.append(self.job(self.simulator)), daemon=True
        )
        thread.start()
        thread.join(self.timeout)
        return outcomes[0] if outcomes else Outcome.timed_out(self.timeout)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Arrived, (self.job, packed(self.simulator), self.timeout, os.getpid())


_kept = threading.local()  # Each thread of an executor keeps its copy from one job to the next.


@dataclass(frozen=True, eq=False, repr=False)
class _Arrived:
    """What a `Shipped` becomes where it is unpickled."""

    job: Job
    content: bytes
    timeout: float | None
    sender: int

    def __call__(self) -> Outcome:
        copy = earlier = vars(_kept).pop("copy", None)
        if earlier is None or earlier.packed != self.content:
            copy = Copy(self.content, self.job.name, os.getpid() != self.sender)
            # A callback may change the problem before each job, and its draws must still differ.
            if earlier and type(earlier.content.problem) is type(copy.content.problem):
                copy.branch_off(earlier.drawn_from)
        with copy.calling():
            outcome = Shipped(self.job, copy.content, self.timeout)()
        if not isinstance(outcome.error, Aborted) or outcome.error.args[1] != Cause.TIMED_OUT:
            _kept.copy = copy
        return outcome


def reason_of(error: BaseException | None) -> str:
    if isinstance(error, Aborted):
        return str(error)
    text = without_commands(f"{type(error).__name__}: {error}")
    frames = traceback.walk_tb(error.__traceback__ if error else None)
    if (
        isinstance(error, OSError)
        and error.filename
        and any(own.f_globals.get("__name__") == "subprocess" for own, _ in frames)
    ):
        program = str(error.filename).partition(" ")[
            0
        ]  # It may be a whole command, given as one text.
        text = f"{type(error).__name__}: {error.strerror}: {program}"
    if isinstance(error, CalledProcessError | TimeoutExpired):
        said = error.stderr or error.output or ""
        said = said.decode(errors="replace") if isinstance(said, bytes) else said
        if isinstance(error, CalledProcessError):
            text = f"{type(error).__name__}: exit status {error.returncode}"
        text = ", ".join([text, *said.strip().splitlines()[-1:]])
    # A file's name can hold bytes that are no text, and SQLite would refuse those.
    return text.encode(errors="replace").decode()
