"""Why a trial has no values, or why they are not used. Code reads the code, people the text."""

from enum import IntEnum, auto


class Cause(IntEnum):
    """A study's file holds these names."""

    NONE = 0
    NOT_FINITE = auto()
    RAISED = auto()
    TIMED_OUT = auto()
    WORKER_DIED = auto()
    MARKED_FAILED = auto()
    INTERRUPTED = auto()
    NOT_STARTED = auto()
    PROCESS_ENDED = auto()
    OUTAGE = auto()
    NOT_PLAIN = auto()
    NOT_TOLD = auto()
    BY_THE_USER = auto()
    INCOMPLETE = auto()
    STALE = auto()
    OUTSIDE_BOUNDS = auto()
    OFF_REPAIR = auto()
    BREAKS_KNOWN = auto()
    UNRECORDED = auto()  # An earlier file has only a text for it.


# A trial's own note, such as an exception's message, is shown in place of its cause's text.
TEXTS = {
    Cause.NOT_FINITE: "NaN or inf",
    Cause.RAISED: "it raised an exception",
    Cause.TIMED_OUT: "it timed out",
    Cause.WORKER_DIED: "the worker died",
    Cause.MARKED_FAILED: "marked as failed",
    Cause.INTERRUPTED: "it was interrupted",
    Cause.NOT_STARTED: "not started",
    Cause.PROCESS_ENDED: "its process ended",
    Cause.OUTAGE: "it failed while every call did",
    Cause.NOT_PLAIN: "not a plain call",
    Cause.NOT_TOLD: "not told",
    Cause.BY_THE_USER: "withdrawn by the user",
    Cause.INCOMPLETE: "it lacks a result",
    Cause.STALE: "the problem no longer gives these values",
    Cause.OUTSIDE_BOUNDS: "it lies outside today's bounds",
    Cause.OFF_REPAIR: "the repair would change this point",
    Cause.BREAKS_KNOWN: "it breaks a known constraint",
    Cause.UNRECORDED: "no reason was recorded",
}
