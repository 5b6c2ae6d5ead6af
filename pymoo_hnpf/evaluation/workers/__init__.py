"""Who evaluates the gateway's trials: this process, local ones, or the user's `Executor`."""

from .jobs import Aborted, Catch, Job, Outcome, Simulator, reason_of
from .pool import Workers

__all__ = ["Aborted", "Catch", "Job", "Outcome", "Simulator", "Workers", "reason_of"]
