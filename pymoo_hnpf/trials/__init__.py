"""What happened, in a log that is only appended to, and what may be believed from it."""

from .causes import Cause
from .evidence import Evidence
from .history import STALE_ORDER, UNKNOWN_ORIGIN, Evaluations, History
from .log import Asked, Further, Origin, Replaced, TrialLog, Trials, TrialState, states_of
from .penalties import SMALLEST_PENALTY, find_ceilings, find_clipped
