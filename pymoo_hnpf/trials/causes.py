"""Why a trial has no values, or why they are not used. Code reads the code, people the text."""

import re
from enum import IntEnum
from typing import Self

# This is how the errors of `subprocess` begin. A text that was shortened may end within it.
COMMAND = re.compile(
    r"Command '.*?(' (?=returned non-zero|died with|timed out after)|$)", re.DOTALL
)
ARGUMENTS = re.compile(
    r"((?<=CalledProcessError)|(?<=TimeoutExpired))\(.*", re.DOTALL
)  # In a repr.


class Cause(IntEnum):
    """A study's file holds the names. A trial's own note is shown in place of the `text`."""

    text: str

    def __new__(cls, text: str) -> Self:
        cause = int.__new__(cls, len(cls.__members__))
        cause._value_, cause.text = int(cause), text
        return cause

    NONE = ""
    NOT_FINITE = "NaN or inf"
    RAISED = "it raised an exception"
    TIMED_OUT = "it timed out"
    WORKER_DIED = "the worker died"
    MARKED_FAILED = "marked as failed"
    INTERRUPTED = "it was interrupted"
    NOT_STARTED = "not started"
    PROCESS_ENDED = "its process ended"
    OUTAGE = "it failed while every call did"
    NOT_PLAIN = "not a plain call"
    NOT_TOLD = "not told"
    BY_THE_USER = "withdrawn by the user"
    STALE = "the problem no longer gives these values"
    CHANGED = "the problem changed during the run"
    SHARED_FILE = "another evaluation used its file at the same time"
    OUTSIDE_BOUNDS = "it lies outside today's bounds, steps or options"
    OFF_REPAIR = "the repair would change this point"
    BREAKS_KNOWN = "it breaks a known constraint"
    UNRECORDED = "no reason was recorded"  # An earlier file has only a text for it.


def without_commands(text: str) -> str:
    """A command line may hold a key, and reasons end up in messages and pages that are shared."""
    return ARGUMENTS.sub("", COMMAND.sub("the program ", text))
